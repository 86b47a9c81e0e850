"""The site's limits and the grid target on every face of a real process, with a slow battery behind a slow meter."""

import json

import httpx
import pytest

from gateway.dnp3.profile import vendor_points
from tests.support.gateway import GatewayProcess, cli, eventually
from tests.web.rig import command
from tools.peers.dnp3_master import Master
from tools.peers.mms_client import MmsClient

TOKENS = [{"name": "control room", "token": "utility_operator-token", "role": "utility_operator"}]
SITE = f"""
site: {{initial_state: normal, tick_s: 0.1, import_limit_w: 90000}}
meters:
  grid: {{driver: simulated, load_w: 20000, load_var: 5000, poll_s: 0.1, averaging_s: 0.1}}
batteries:
  ess: {{driver: simulated, voltage_v: 800, capacity_wh: 2000000, max_charge_w: 100000, max_discharge_w: 100000,
         max_va: 120000, max_var: 44000, delay_s: 0.1, lag_s: 0.1, poll_s: 0.1}}
  spare: {{driver: simulated, voltage_v: 48, capacity_ah: 100, max_charge_a: 50, max_discharge_a: 50}}
iec61850: {{listen: "127.0.0.1:0", ied_name: GW, role: utility_operator}}
dnp3:
  listen: 127.0.0.1:0
  masters: [{{address: 1, role: utility_operator}}, {{address: 2, role: utility_operator, batteries: [spare]}}]
  outstations: {{ess: 10, spare: 11}}
web: {json.dumps({"listen": "127.0.0.1:0", "tokens": TOKENS})}
"""
NONE_W = 2_000_000_000
POINTS = {(point.kind, point.signal): point.name for point in vendor_points()}


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with GatewayProcess(tmp_path_factory.mktemp("grid"), SITE) as running:
        yield running
    assert "Traceback" not in running.log


@pytest.fixture
def api(gateway):
    url, headers = f"http://127.0.0.1:{gateway.port('web')}/api/v1", {"Authorization": "Bearer utility_operator-token"}
    with httpx.Client(base_url=url, headers=headers, timeout=60, trust_env=False) as client:
        yield client
        lifted = {"limits.export_w": NONE_W, "limits.import_w": NONE_W, "limits.export_reversion_s": 0}
        client.post("/commands", json=command("@site", lifted)).raise_for_status()
        ended = {"grid_target.enabled": False, "grid_target.hold_var": False}
        client.post("/commands", json=command("ess", ended)).raise_for_status()


def settles_at(api, import_value, signal="meter.power_w"):
    eventually(
        lambda: api.get(f"/units/grid/signals/{signal}").json()["value"] == pytest.approx(import_value, abs=1500)
    )


def test_over_dnp3(gateway, api):
    with Master(gateway.port("dnp3"), 10) as master, Master(gateway.port("dnp3"), 11) as other:
        in_force = POINTS["AI", "limits.export_in_force_w"]
        assert not master.read(in_force).online and master.value(POINTS["AI", "limits.import_in_force_w"]) == 90000
        for kind, name, value in [("AO", "export_w", 50000), ("AO", "export_var", -3000), ("BO", "hold_var", 1)]:
            assert master.write(POINTS[kind, f"grid_target.{name}"], value) == "SUCCESS"
        assert master.write(POINTS["BO", "grid_target.enabled"], 1, select=True) == "SUCCESS"
        settles_at(api, -50000)
        settles_at(api, 3000, "meter.reactive_var")
        assert (master.value("AI50005"), master.value(POINTS["BI", "grid_target.active"])) == (121, 1)

        other.poll_events()
        assert master.write(POINTS["AO", "limits.export_w"], 15000) == "SUCCESS"
        settles_at(api, -15000)
        other.poll_events()
        assert (in_force, 15000) in [(event.name, event.value) for event in other.events]
        assert master.write(POINTS["AO", "limits.export_w"], -1) == "OUT_OF_RANGE"
        assert master.write(POINTS["AO", "limits.export_w"], NONE_W) == "SUCCESS"
        settles_at(api, -50000)
        assert not other.read(in_force).online
        assert other.write(POINTS["AO", "grid_target.export_var"], 1) == "NOT_SUPPORTED"


def test_a_master_of_some_batteries_may_not_limit_the_site(gateway, api):
    with Master(gateway.port("dnp3"), 11, address=2) as master:
        assert master.write(POINTS["AO", "limits.export_w"], 0) == "NOT_AUTHORIZED"
    assert api.get("/grid").json()["limits"][0]["in_force_w"] is None


def test_over_iec_61850(gateway, api):
    with MmsClient(gateway.port("iec61850")) as client:
        assert client.read("GWess/DWGC2.InEcpRef.setSrcRef", "SP") == "GWess/DECP2"
        for name, value in [("WSpt", -80000.0), ("VArSpt", 2000.0), ("VArEna", True), ("Mod", 1)]:
            assert client.operate(f"GWess/DWGC2.{name}", value).succeeded
        settles_at(api, 80000)
        settles_at(api, -2000, "meter.reactive_var")

        client.create_data_set("GWspare/LLN0.Limit", ["GWspare/DWMN2.ReqWMin[MX]"])
        reports = client.subscribe("GWspare/LLN0.RP.urcbMeas01", DatSet="GWspare/LLN0$Limit")
        assert [client.value(f"GWess/DWMN2.{name}") for name in ("Beh", "Mod", "ReqWMin")] == [1, 5, -90000]
        assert not client.operate("GWess/DWMN2.Mod", 1).succeeded
        assert not client.operate("GWess/DWMN2.WMinSpt", 30000.0).succeeded
        assert client.operate("GWess/DWMN2.WMinSpt", -30000.0).succeeded
        settles_at(api, 30000)
        assert "-30000" in repr(reports.get(timeout=30))
        assert client.operate("GWspare/DWMN2.Mod", 5).succeeded
        settles_at(api, 80000)

        client.write("GWess/DWMX2.RvrtTms.setVal", "SP", 600)
        assert client.quality("GWess/DWMX2.ReqWMax").validity == "invalid"
        assert client.operate("GWess/DWMX2.WMaxSpt", 1000.0).succeeded
        assert (client.value("GWspare/DWMX2.ReqWMax"), client.read("GWspare/DWMX2.RvrtTms.setVal", "SP")) == (1000, 600)
        assert api.get("/grid").json()["limits"][0]["ends_s"]


def test_from_the_command_line_and_over_http(gateway, api):
    target = cli("set", gateway.site_file, "ess", "grid_target.export_w=0", "grid_target.enabled=on", "--for", 600)
    limit = cli("set", gateway.site_file, "@site", "limits.import_w=95000", "--for", 600)
    assert (target.stdout, limit.stdout) == ("Accepted.\n",) * 2
    settles_at(api, 0)
    grid = api.get("/grid").json()
    (held,), imports = grid["targets"], grid["limits"][1]
    assert (held["battery"], held["meter"], held["export_w"], held["export_var"]) == ("ess", "grid", 0, None)
    assert (imports["side"], imports["written_w"], imports["in_force_w"]) == ("import", 95000, 90000)
    assert imports["ends_s"] == pytest.approx(held["ends_s"], abs=120)
