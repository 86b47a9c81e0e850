"""The soak runs in brief. Each raises SoakFailure when what it watches goes wrong."""

import resource
import subprocess
import time

import psutil

from tests.support.gateway import GatewayProcess, eventually
from tests.support.needs import program
from tools.gateway_process import COMMAND
from tools.peers.dnp3_master import Master
from tools.soak import churn, kills, year
from tools.soak.site import FACES, SITE


def test_nothing_acknowledged_is_lost_to_a_kill(tmp_path):
    assert "none was lost" in kills.run(tmp_path, 5, seed=1)


def test_the_ledger_does_not_drift_across_a_clock_change(tmp_path):
    assert year.run(tmp_path, 4, seed=1).startswith("4 days")


def test_the_master_is_answered_among_misbehaving_clients(tmp_path):
    assert "commands were answered" in churn.run(tmp_path, 8, seed=1)


def test_what_expired_while_the_gateway_was_dead_is_off(tmp_path):
    with GatewayProcess(tmp_path, SITE + FACES) as gateway:
        for outstation, reversion_s in ((11, 3600), (10, 1)):
            with Master(gateway.port("dnp3"), outstation) as master:
                assert {master.write(*each) for each in (("AO92", reversion_s), ("AO93", 500), ("BO18", 1))} == {
                    "SUCCESS"
                }
                if reversion_s == 1:
                    gateway.kill()
        time.sleep(1)  # another process's clock cannot be moved
        gateway.start()
        for outstation, running in ((11, True), (10, False)):
            with Master(gateway.port("dnp3"), outstation) as master:
                assert (master.value("BI70"), master.value("AI537") > 0, master.value("AI154")) == (
                    running,
                    running,
                    500,
                )


def test_on_a_full_disk_a_target_is_refused_but_a_stop_works_and_is_stored_later(tmp_path):
    with GatewayProcess(tmp_path, SITE + FACES) as gateway:
        process = psutil.Process(gateway.process.pid)
        with Master(gateway.port("dnp3"), 10) as master:
            assert {master.write("AO93", 500), master.write("BO18", 1)} == {"SUCCESS"}
            process.rlimit(resource.RLIMIT_FSIZE, (4096, resource.RLIM_INFINITY))  # no file can grow past this
            assert master.write("AO93", 900) == "HARDWARE_ERROR"
            assert master.write("BO2", 1) == "SUCCESS"
            assert (master.value("AI537"), master.value("BI1")) == (0, 1)
            process.rlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
            eventually(lambda: master.value("BI1") == 0)
        assert "cannot be stored" in gateway.log
        gateway.kill()
        with Master(gateway.start().port("dnp3"), 10) as master:
            assert (master.value("BI15"), master.value("AI154")) == (1, 500)


def test_a_read_only_state_folder_gets_a_message_and_is_left_alone(tmp_path):
    with GatewayProcess(tmp_path, SITE) as gateway:
        pass
    files = {path: path.read_bytes() for path in (tmp_path / "state").iterdir()}
    for path in (*files, tmp_path / "state"):
        path.chmod(0o500)
    # Root writes anywhere, unless it gives that power up.
    as_a_user = [program("setpriv"), "--bounding-set=-dac_override"] if psutil.Process().uids().effective == 0 else []
    result = subprocess.run([*as_a_user, COMMAND, "run", gateway.site_file], capture_output=True, text=True, timeout=60)
    (tmp_path / "state").chmod(0o700)
    assert (result.returncode, "write access" in result.stderr, "Traceback" in result.stderr) == (1, True, False)
    assert {path: path.read_bytes() for path in (tmp_path / "state").iterdir()} == files
