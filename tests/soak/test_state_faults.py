"""A real gateway whose state folder is full, read-only, damaged or taken."""

import resource
import sqlite3
import subprocess
from contextlib import closing

import psutil
import pytest

from tests.support.gateway import GatewayProcess, cli, eventually
from tests.support.needs import program
from tools.gateway_process import COMMAND
from tools.peers.dnp3_master import Master
from tools.soak.site import FACES, SITE

SPOILT = b"\xa5"


def contents(folder):
    return {path.name: path.read_bytes() for path in (folder / "state").iterdir()}


def check_refused(result, words):
    assert (result.returncode, words in result.stderr, "Traceback" in result.stderr) == (1, True, False), result.stderr


def check_stop(master):
    assert master.value("AI537") > 0
    assert master.write("BO2", 1) == "SUCCESS"
    assert master.value("AI537") == 0


def discharge(master):
    assert {master.write("AO93", 500), master.write("BO18", 1)} == {"SUCCESS"}


def spoil_table(path, table):
    with closing(sqlite3.connect(path)) as database:
        (page,) = database.execute("SELECT rootpage FROM sqlite_master WHERE name = ?", (table,)).fetchone()
        (page_bytes,) = database.execute("PRAGMA page_size").fetchone()
    with path.open("r+b") as file:
        file.seek((page - 1) * page_bytes)
        file.write(SPOILT * page_bytes)


def test_on_a_full_disk_a_target_is_refused_but_a_stop_works_and_is_stored_later(tmp_path):
    with GatewayProcess(tmp_path, SITE + FACES) as gateway:
        process = psutil.Process(gateway.process.pid)
        with Master(gateway.port("dnp3"), 10) as master:
            discharge(master)
            assert master.value("AI537") > 0  # by now the gateway has nothing left to store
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


@pytest.mark.parametrize(("room_bytes", "flag"), [(4096, "BI15"), (0, "BI11")], ids=["stopped", "locked out"])
def test_a_stop_on_a_full_disk_outlasts_a_restart(tmp_path, room_bytes, flag):
    with GatewayProcess(tmp_path, SITE + FACES) as gateway, Master(gateway.port("dnp3"), 10) as master:
        discharge(master)
        psutil.Process(gateway.process.pid).rlimit(resource.RLIMIT_FSIZE, (room_bytes, resource.RLIM_INFINITY))
        check_stop(master)
    with gateway, Master(gateway.port("dnp3"), 10) as master:
        assert (master.value("AI537"), master.value(flag)) == (0, 1)


def test_a_read_only_state_folder_gets_a_message_and_is_left_alone(tmp_path):
    with GatewayProcess(tmp_path, SITE) as gateway:
        pass
    before = contents(tmp_path)
    for path in (*(tmp_path / "state").iterdir(), tmp_path / "state"):
        path.chmod(0o500)
    # Root writes anywhere, unless it gives that power up.
    as_a_user = [program("setpriv"), "--bounding-set=-dac_override"] if psutil.Process().uids().effective == 0 else []
    result = subprocess.run([*as_a_user, COMMAND, "run", gateway.site_file], capture_output=True, text=True, timeout=60)
    (tmp_path / "state").chmod(0o700)
    check_refused(result, "write access")
    assert contents(tmp_path) == before


def test_a_second_gateway_is_refused_and_the_first_goes_on(tmp_path):
    with GatewayProcess(tmp_path, SITE + FACES) as gateway, Master(gateway.port("dnp3"), 10) as master:
        discharge(master)
        log = (tmp_path / "state/settings.db-wal").read_bytes()
        check_refused(cli("run", gateway.site_file), "is in use by another gateway; stop that one first")
        assert (tmp_path / "state/settings.db-wal").read_bytes().startswith(log)
        check_stop(master)


def test_with_a_damaged_database_a_stop_works_and_a_start_is_refused(tmp_path):
    settings = tmp_path / "state/settings.db"
    with GatewayProcess(tmp_path, SITE + FACES) as gateway, Master(gateway.port("dnp3"), 10) as master:
        discharge(master)
    spoil_table(settings, "refusals")  # a start does not read it, so the damage shows only while the gateway runs
    with gateway, Master(gateway.port("dnp3"), 10) as master:
        assert master.write("AO93", 30_000) == "OUT_OF_RANGE"
        eventually(lambda: "settings.db: it is damaged" in gateway.log)
        check_stop(master)
    assert SPOILT * 4096 in settings.read_bytes()

    spoil_table(settings, "settings")
    before = contents(tmp_path)
    check_refused(cli("run", gateway.site_file), "settings.db: it is damaged, and was left as it is")
    assert contents(tmp_path) == before
