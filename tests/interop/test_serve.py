"""A Python program, opendnp3 and libiec61850 share a slow SunSpec battery, judged by the power that truly flows."""

import pytest
from pytest import approx

from gateway.api import Refusal, Restriction, make_battery, serve
from tests.interop.test_slow_hardware import slow_pair
from tests.support.gateway import eventually
from tools.peers.dnp3_master import Master
from tools.peers.mms_client import MmsClient

LOAD_W = 60_000


def test_a_program_and_two_masters_take_turns(tmp_path, caplog):
    with slow_pair() as ((battery_port, meter_port), tell):

        def comes_to(power_w):
            return eventually(lambda: LOAD_W - float(tell("power").split()[1]) == approx(power_w, abs=1500))

        ess = make_battery("ess", "sunspec", f"127.0.0.1:{battery_port}", max_var=44_000, poll_s=0.2, tick_s=0.2)
        sections = {
            "site": {"initial_state": "normal", "state_dir": tmp_path},
            "meters": {"grid": {"driver": "acuvim2", "host": "127.0.0.1", "port": meter_port}},
            "dnp3": {"listen": 0, "masters": [{"address": 1, "role": "utility_operator"}], "outstations": {"ess": 10}},
            "iec61850": {"listen": 0, "ied_name": "GW", "role": "utility_operator"},
        }
        with serve(ess, **sections) as site:
            dnp3_port, mms_port = (int(site.endpoints[face].rpartition(":")[2]) for face in ("dnp3", "iec61850"))
            with Master(dnp3_port, 10) as master, MmsClient(mms_port) as client:
                ess.set_discharge(power_w=20_000)
                assert (master.value("AI154"), master.value("BI70")) == (200, 1)
                assert client.value("GWess/DWGC1.WSpt") == 20_000
                assert comes_to(20_000)
                master.wait_for("AI537", lambda point: point.value == approx(20_000, abs=1500))

                assert master.write("BO2", 1) == "SUCCESS"
                ess.set_charge(power_w=20_000)
                with pytest.raises(Refusal, match="outranks aggregator"):
                    site.write("ess", {"run.start": True})
                assert comes_to(0)
                assert site.read("ess", "control.decided_by")[0] == "stop"
                assert master.write("BO1", 1) == "SUCCESS"
                assert comes_to(-20_000)

                assert client.operate("GWess/DWGC1.WSpt", 30_000.0).succeeded
                eventually(lambda: "the program's charge_discharge target was replaced by" in caplog.text)
                ess.restrict(Restriction(max_discharge_w=10_000))
                assert comes_to(10_000)
                eventually(lambda: ess.get_status().power_w == approx(10_000, abs=1500))
        assert comes_to(0)

        with serve(ess, site={"initial_state": "normal", "state_dir": tmp_path / "dry", "dry_run": True}):
            ess.set_discharge(power_w=50_000)
            asked_s = ess.get_status().measured_to_s
            eventually(lambda: ess.get_status().measured_to_s > asked_s + 2)  # twice its dead time
            assert float(tell("power").split()[1]) == approx(LOAD_W, abs=1500)
