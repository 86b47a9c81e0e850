"""A real process and a SunSpec device, through signals, pauses, failed starts and changes of the site file."""

import asyncio
import re
import signal
import socket
import sqlite3
import subprocess
import time
from contextlib import closing, suppress
from pathlib import Path

import httpx
import pytest

from gateway.bal.device import Setpoint
from gateway.base.errors import GatewayError
from gateway.cli.main import main
from gateway.runtime.assembly import load_site_file, parse_site_file
from gateway.runtime.devices import running_devices
from gateway.runtime.ending_signals import ending_signals
from gateway.runtime.reconfiguring.site_change import PREVIOUS_FILE, SiteChange
from gateway.runtime.site import Site
from gateway.simulators.sunspec import SunSpecBattery
from gateway.store.folder import StateFolder
from gateway.store.ledger import LAST_ALIVE
from tests.drivers.rigs import served
from tests.support.gateway import GatewayProcess, eventually, free_port
from tools.gateway_process import COMMAND
from tools.peers.dnp3_master import Master

TOKEN = "0123456789abcdef"
DNP3 = "dnp3: {listen: %d, masters: [{address: 1, role: utility_operator}], outstations: {unit: 10}}\n"
WEB = f"web: {{listen: %d, tokens: [{{name: admin, token: {TOKEN}, role: facility_operator, local: true}}]}}\n"
SIMULATED = """site: {initial_state: normal}
batteries:
  unit: {driver: simulated, voltage_v: 800, capacity_wh: 200000, max_charge_w: 100000, max_discharge_w: 100000}
"""


@pytest.fixture
def taken_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield listener.getsockname()[1]


def test_no_signal_that_can_be_caught_is_left_to_end_the_process():
    harmless = {"CHLD", "CONT", "URG", "WINCH", "STOP", "TSTP", "TTIN", "TTOU"}
    beyond_help = {"KILL", "SEGV", "BUS", "FPE", "ILL"}
    left = {each for each in signal.valid_signals() - set(ending_signals()) if signal.getsignal(each) != signal.SIG_IGN}
    assert {signal.Signals(each).name[3:] for each in left} <= harmless | beyond_help


@pytest.fixture(autouse=True)
def hangups_reach_the_gateway():
    """Under `nohup`, a gateway would inherit an ignored SIGHUP, and leave it so. A handler is not inherited."""
    before = signal.getsignal(signal.SIGHUP)
    if before == signal.SIG_IGN:
        signal.signal(signal.SIGHUP, lambda *_: None)
    yield
    signal.signal(signal.SIGHUP, before)


def on_hardware(scenario):
    """Makes a test of `scenario(gateway, device)`. The gateway has yet to start."""

    async def test(tmp_path, taken_port):
        device = SunSpecBattery("watts", 200_000, 100_000)
        async with served(device) as server:
            link = f"host: 127.0.0.1, port: {server.port}, unit: 1, poll_s: 0.3, timeout_s: 3"
            text = f"site: {{initial_state: normal}}\nbatteries:\n  unit: {{driver: sunspec, {link}}}\n"
            await asyncio.to_thread(scenario, GatewayProcess(tmp_path, text + DNP3 % 0), device, taken_port)

    return test


def discharge(gateway, device, *writes):
    with Master(gateway.port("dnp3"), 10) as master:
        for point, value in (*writes, ("AO93", 800), ("BO18", 1)):
            assert master.write(point, value) == "SUCCESS"
    eventually(lambda: targets_written(device))


def targets_written(device):
    at = device.address(704, "WSet")
    covering = (words[at - first :][:2] for first, words in list(device.writes) if first <= at < first + len(words))
    return [words for words in covering if any(words)]


@on_hardware
def test_sighup_ends_at_zero_and_neither_a_failed_nor_an_interrupted_start_writes_the_target(gateway, device, port):
    with gateway:
        discharge(gateway, device)
        gateway.process.send_signal(signal.SIGHUP)
        assert (gateway.process.wait(60), device.value(704, "WSet")) == (0, 0)
    with gateway:
        eventually(lambda: device.value(704, "WSet") > 0)
        gateway.kill()

    device.writes.clear()
    with subprocess.Popen([COMMAND, "run", gateway.site_file], stdout=subprocess.PIPE) as starting:
        eventually(lambda: catches(starting.pid, signal.SIGUSR1))
        starting.send_signal(signal.SIGUSR1)
        assert (starting.stdout.read(), starting.wait(60)) == (b"", 0)
    assert (device.value(704, "WSet"), bool(device.writes)) == (0, True)

    def last_alive_s():
        with closing(sqlite3.connect(gateway.site_file.with_name("state") / "ledger.db")) as ledger:
            return ledger.execute("SELECT value FROM snapshots WHERE key = 'last_alive_utc_s'").fetchone()

    before = last_alive_s()
    gateway.site_file.write_text(gateway.site_file.read_text() + WEB % port)
    with pytest.raises(RuntimeError, match="already in use"):
        gateway.start()
    assert (targets_written(device), last_alive_s()) == ([], before)


def catches(pid, number):
    caught = re.search(r"SigCgt:\s*(\w+)", Path(f"/proc/{pid}/status").read_text())[1]
    return int(caught, 16) >> (number - 1) & 1


@on_hardware
def test_a_target_that_lapses_in_a_pause_is_not_written_again(gateway, device, _):
    often_rewritten = gateway.site_file.read_text().replace(
        "timeout_s: 3", "timeout_s: 1.4, retries: 0, reversion_s: 3"
    )
    gateway.site_file.write_text(often_rewritten)
    with gateway:
        discharge(gateway, device, ("AO92", 3))
        gateway.process.send_signal(signal.SIGSTOP)
        time.sleep(3.2)  # the pause itself
        was_half_written = device.writes[-1][0] != device.address(704, "WSetEna")
        device.writes.clear()
        gateway.process.send_signal(signal.SIGCONT)
        eventually(lambda: device.writes and "its time is up" in gateway.log)
    assert len(targets_written(device)) <= was_half_written


@pytest.mark.parametrize(
    ("faces", "words"),
    [
        (DNP3 % 20_001 + WEB % 20_001, "line 5: web.listen: dnp3 listens on port 20001 too"),
        (DNP3 % 20_001 + "iec61850: {listen: 'localhost:20001'}", "dnp3 listens on port 20001 too"),
        (WEB % 10_102 + "iec61850: {}", "iec61850 listens on port 10102 too"),
        (DNP3.replace("listen", "capture: none/a.pcap, listen") % 0, "there is no folder"),
    ],
)
def test_check_refuses_what_cannot_start(tmp_path, capsys, faces, words):
    (tmp_path / "site.yaml").write_text(SIMULATED + faces)
    assert main(["check", str(tmp_path / "site.yaml")]) == 2
    assert words in capsys.readouterr().err


def test_check_warns_of_a_taken_port_and_allows_a_capture_in_the_state_folder(tmp_path, capsys, taken_port):
    (tmp_path / "site.yaml").write_text(
        SIMULATED + DNP3.replace("listen", "capture: state/a.pcap, listen") % taken_port
    )
    assert main(["check", str(tmp_path / "site.yaml")]) == 0
    assert "already in use" in capsys.readouterr().err


def test_a_file_that_cannot_start_changes_nothing_and_the_result_is_kept(tmp_path, taken_port):
    port = free_port()
    first = SIMULATED + WEB % port
    second = first + DNP3 % 0
    api = httpx.Client(
        base_url=f"http://127.0.0.1:{port}/api/v1", headers={"Authorization": f"Bearer {TOKEN}"}, timeout=60
    )

    def apply(text):
        return api.put("/site-file", json={"text": text, "replaces_sha256": api.get("/site-file").json()["sha256"]})

    def result():
        with suppress(httpx.TransportError):
            last = api.get("/site-file").json()["last_apply"]
            return last["state"] != "applying" and last

    def files():
        return gateway.site_file.read_text(), (tmp_path / "state" / PREVIOUS_FILE).read_text()

    with GatewayProcess(tmp_path, first) as gateway, api:
        assert apply(second).status_code == 202
        assert (eventually(result, 60)["state"], files()) == ("applied", (second, first))

        for bad_port, words in ((taken_port, "already in use"), (port, "listens on port")):
            assert words in api.post("/site-file/preview", json={"text": first + DNP3 % bad_port}).json()["message"]
            assert words in apply(first + DNP3 % bad_port).json()["message"]

        (tmp_path / "a.pcap").symlink_to(tmp_path / "none" / "a.pcap")  # a fault that only the start finds
        assert apply(second.replace("dnp3: {", "dnp3: {capture: a.pcap, ")).status_code == 202
        last = eventually(result, 60)
        assert (last["state"], last["by"], "capture" in last["message"]) == ("failed", "admin", True)
        assert files() == (second, first)

        assert api.post("/site-file/rollback").status_code == 202
        assert (eventually(result, 60)["action"], files()) == ("site_file.rollback", (first, second))


def test_the_site_file_is_put_back_if_the_roll_back_copy_cannot_be_written(tmp_path):
    path = tmp_path / "site.yaml"
    path.write_text(SIMULATED, encoding="utf-16")
    before = path.read_bytes()
    with pytest.raises(GatewayError, match=f"{PREVIOUS_FILE} cannot be written"):  # there is no state folder
        SiteChange(load_site_file(path), SIMULATED + "# new\n", SIMULATED).write()
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (before, [path])


def test_an_operator_accepts_the_time_from_the_command_line(tmp_path, capsys):
    with closing(StateFolder(tmp_path / "state")) as state:
        state.ledger.save({LAST_ALIVE: time.time() + 365 * 86_400})
    with GatewayProcess(tmp_path, SIMULATED + WEB % 0) as gateway:
        for flags, in_doubt in (([], True), (["--accept"], False)):
            assert main(["clock", str(gateway.site_file), *flags]) == 0
            assert ("In doubt" in capsys.readouterr().out) == in_doubt


async def test_a_driver_lets_an_overdue_pass_change_the_setpoint_before_it_writes(tmp_path):
    device = SunSpecBattery("watts", 200_000, 100_000)
    async with served(device) as server:
        text = f"batteries:\n  unit: {{driver: sunspec, host: 127.0.0.1, port: {server.port}, unit: 1, timeout_s: 3}}"
        site = Site(parse_site_file(text, tmp_path / "site.yaml", {}))
        driver = site.devices["unit"]
        site.catch_up = lambda: driver.command(Setpoint(commanded=True))
        async with running_devices(site.devices):
            driver.command(Setpoint(80_000, commanded=True))
            await asyncio.to_thread(eventually, lambda: device.value(704, "WSetEna") == 1)
    assert targets_written(device) == []
