"""opendnp3 commands a utility's list on a slow site, in a real gateway process, and tshark reads the traffic."""

import itertools
import subprocess

import httpx
import opendnp3
import pytest

from tests.dnp3.lists.sample import LIST
from tests.support.gateway import GatewayProcess, eventually
from tests.support.needs import program
from tools.peers.dnp3_master import LOCAL_FORCED, ONLINE, Master

SITE = """
site: {initial_state: normal, tick_s: 0.1}
meters:
  grid: {driver: simulated, load_w: 3000, poll_s: 0.2, reading_age_s: 0.1}
batteries:
  container: {driver: simulated, voltage_v: 800, capacity_wh: 200000, max_charge_w: 100000, max_discharge_w: 100000,
              delay_s: 0.2, lag_s: 0.1, poll_s: 0.2, response_s: 0.6}
dnp3:
  listen: 127.0.0.1:0
  capture: dnp3.pcap
  masters: [{address: 1, role: utility_operator}]
  point_lists:
    rtu: {address: 20, file: list.csv, heartbeat_timeout_s: 3, on_loss: {"@site.limits.export_w": 5000}}
web:
  listen: 127.0.0.1:0
  tokens: [{name: engineer, token: engineer-token, role: facility_operator, local: true}]
"""


def test_opendnp3_commands_a_list_and_loses_and_regains_its_heartbeat(tmp_path):
    (tmp_path / "list.csv").write_text(LIST)
    beats = itertools.count(1)
    with (
        GatewayProcess(tmp_path, SITE) as gateway,
        Master(gateway.port("dnp3"), 20) as master,
        httpx.Client(
            base_url=f"http://127.0.0.1:{gateway.port('web')}/api/v1",
            headers={"Authorization": "Bearer engineer-token"},
            timeout=30,
        ) as web,
    ):

        def value(name):
            return master.read(name, variation=0).value

        def is_lost():
            return value("AO1") == 5 and "heartbeat_lost.rtu: " in gateway.log

        def holds(export_kw, limit_kw=90):
            """As a control centre does, it repeats its commands with each beat."""
            beat = next(beats)
            commands = [
                (opendnp3.AnalogOutputInt16(beat), 2),
                (opendnp3.AnalogOutputInt16(limit_kw), 1),
                (opendnp3.AnalogOutputFloat32(export_kw), 0),
            ]
            assert [master.operate(*each, select=beat % 2 == 0) for each in commands] == ["SUCCESS"] * 3
            assert value("AI6") == beat
            return value("AI3") == pytest.approx(min(export_kw, limit_kw) + 3, abs=0.2)

        eventually(lambda: holds(40.25) and value("AI0") == 40 and value("AI5") == 40.25)
        eventually(lambda: holds(40.25, limit_kw=20) and value("AI0") == 20)
        eventually(lambda: is_lost() and abs(value("AI3")) < 0.1 and value("AI0") == -3)
        assert not master.read("AI5", variation=0).online
        eventually(lambda: holds(-12.25) and value("AI0") == -12)
        assert "alarm heartbeat_lost.rtu cleared" in gateway.log

        assert web.put("/units/grid/forced/meter.power_w", json={"value": 77_000, "lasts_s": 60}).is_success
        master.wait_for("AI0", lambda point: point == (-77, ONLINE | LOCAL_FORCED))
        served = master.integrity()
        assert [served[name] for name in ("AI1", "AI7", "AI9", "BI0", "DBI0")] == [
            (50, 1),
            (0, 0),
            (5, 1),
            (1, 1),
            (2, 1),
        ]
        assert master.write("BO0", 1) == "SUCCESS"
        switch = {"unit": "container", "signal": "switch.close", "value": False}
        assert web.post("/commands", json={"writes": [switch]}).is_success
        wanted = {("AI5", 40.25), ("AI5", -12.25), ("AI0", -77), ("BI2", 1), ("DBI0", 1)}
        eventually(lambda: wanted <= {(event.name, event.value) for event in master.events})
    assert "Traceback" not in gateway.log

    def objects(shown):
        command = [program("tshark"), "-r", tmp_path / "dnp3.pcap", "-Y", shown, "-T", "fields", "-e", "dnp3.al.obj"]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    assert not objects(
        "_ws.malformed || dnp3.hdr.CRC.incorrect || dnp3.data_chunk.CRC.incorrect || _ws.expert.severity == error"
    )
    seen = {divmod(int(each, 0), 256) for each in objects("dnp3.al.obj").replace(",", " ").split()}
    assert {(3, 2), (4, 2), (30, 2), (30, 5), (32, 4), (32, 7), (40, 2), (40, 3), (41, 2), (41, 3)} <= seen
