"""One battery, 1,000 and 10,000, on both protocols, in a real process.

Every battery is on a slow ramp, so its power, current and charge change every second. A second process holds a DNP3
master for each outstation, with unsolicited responses on, and an IEC 61850 client with a report block for each device.
The time to `ready` is the median of five starts.
"""

import multiprocessing
import shutil
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from multiprocessing.synchronize import Event
from pathlib import Path
from typing import NamedTuple

import httpx
import psutil

from gateway.der.basics.roles import Origin, Role
from gateway.der.commands.request import Write
from gateway.runtime.assembly import parse_site_file
from gateway.runtime.restoring import last_alive
from gateway.runtime.site import Site
from gateway.store.folder import StateFolder
from tools.bench.figure import Figure
from tools.gateway_process import GatewayProcess

FIRST_ADDRESS = 10
STARTS = 5
SETTLE_S = 6
"""After `ready`, 1,000 outstations take about four seconds to read their first values."""
WINDOW_S = 20
_CONNECTIONS = 10
_RAMP = {"charge_discharge.ramp_s": 900, "charge_discharge.target_pct": 100, "charge_discharge.enabled": True}
_SLOW_SYNC_C = """
#include <sys/syscall.h>
#include <unistd.h>
int fsync(int file) { usleep(50000); return syscall(SYS_fsync, file); }
int fdatasync(int file) { usleep(50000); return syscall(SYS_fdatasync, file); }
"""


class Load(NamedTuple):
    ready_s: float
    core_pct: float
    memory_mb: float
    command_p99_ms: float
    console_s: float
    """From the start until the console has answered."""


def site_text(batteries: int, console: bool = False) -> str:
    ratings = "driver: simulated, voltage_v: 48, capacity_ah: 200, soc_pct: 95, max_charge_a: 100, max_discharge_a: 100"
    lines = ["site: {initial_state: normal}", "batteries:", *(f"  b{n}: {{{ratings}}}" for n in range(batteries))]
    lines += [
        "dnp3:",
        "  listen: 0",
        "  masters: [{address: 1}, {address: 2, role: utility_operator}]",
        "  outstations:",
    ]
    lines += [f"    b{n}: {FIRST_ADDRESS + n}" for n in range(batteries)]
    return "\n".join([*lines, "iec61850: {listen: 0, ied_name: GW}", "web: {listen: 0}" * console])


def measure(batteries: int, peers: bool, console: bool = False, environment: Mapping[str, str] | None = None) -> Load:
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        text = site_text(batteries, console)
        _start_ramps(Path(name), text)
        gateway, starts_s = GatewayProcess(Path(name), text, environment), []
        for number in range(STARTS):
            if number:
                gateway.stop()
            started_s = time.perf_counter()
            gateway.start()
            starts_s.append(time.perf_counter() - started_s)
        stack.callback(gateway.stop)
        if console:
            httpx.get(f"http://127.0.0.1:{gateway.port('web')}/healthz", timeout=60, trust_env=False)
        console_s = time.perf_counter() - started_s
        if peers:
            stack.enter_context(_peers(gateway.port("dnp3"), gateway.port("iec61850"), batteries))
        time.sleep(SETTLE_S)
        process = psutil.Process(gateway.process.pid)
        core_pct = process.cpu_percent(WINDOW_S)
        p99_ms = _command_p99_ms(gateway.port("dnp3")) if peers else 0.0
        return Load(statistics.median(starts_s), core_pct, process.memory_info().rss / 1e6, p99_ms, console_s)


def run() -> list[Figure]:
    one, console = measure(1, peers=True), measure(1, peers=True, console=True)
    busy, alone, huge = measure(1000, peers=True), measure(1000, peers=False), measure(10_000, peers=False)
    figures = [
        Figure("1 battery: memory", one.memory_mb, "MB", 65),
        Figure("1 battery: ready", one.ready_s, "s"),
        Figure("1 battery with the console: memory", console.memory_mb, "MB"),
        Figure("1 battery with the console: ready", console.ready_s, "s"),
        Figure("1 battery with the console: its first answer", console.console_s, "s"),
        Figure("1,000 batteries: ready", busy.ready_s, "s", 2),
        Figure("1,000 batteries, peers attached: processor", busy.core_pct, "% of a core", 60),
        Figure("1,000 batteries, peers attached: memory", busy.memory_mb, "MB", 150),
        Figure("1,000 batteries, peers attached: command, 99th percentile", busy.command_p99_ms, "ms", 15),
        Figure("1,000 batteries, masters absent: processor", alone.core_pct, "% of a core", 60),
        Figure("1,000 batteries, masters absent: memory", alone.memory_mb, "MB", 150),
        Figure("10,000 batteries, masters absent: ready", huge.ready_s / alone.ready_s, "x 1,000", 12),
        Figure("10,000 batteries, masters absent: memory", huge.memory_mb / alone.memory_mb, "x 1,000", 12),
        Figure("10,000 batteries: a control pass over all", _pass_s(10_000) / _pass_s(1000), "x 1,000", 12),
    ]
    if compiler := shutil.which("cc"):
        with tempfile.TemporaryDirectory() as folder:
            library = str(Path(folder, "slow_sync.so"))
            subprocess.run(
                [compiler, "-shared", "-fPIC", "-xc", "-", "-o", library], input=_SLOW_SYNC_C.encode(), check=True
            )
            slow = measure(1000, peers=True, environment={"LD_PRELOAD": library})
        figures.append(
            Figure("1,000 batteries, 50 ms disk syncs: command, 99th percentile", slow.command_p99_ms, "ms", 15)
        )
    return figures


def _ramping_site(folder: Path, text: str, state: StateFolder | None) -> Site:
    site = Site(parse_site_file(text, folder / "site.yaml"), state=state)
    site.start()
    writes = [Write(name, *write) for name in site.batteries for write in _RAMP.items()]
    site.plant.apply(writes, Origin(Role.UTILITY_OPERATOR, "benchmark", "benchmark"))
    return site


def _start_ramps(folder: Path, text: str) -> None:
    with closing(StateFolder(folder / "state")) as state:
        site = _ramping_site(folder, text, state)
        state.ledger.save(last_alive.mark(site.plant))  # or the targets would be too old to resume


def _pass_s(batteries: int) -> float:
    """In this process, because 10,000 batteries would saturate a core and so hide their true cost."""
    plant = _ramping_site(Path(), site_text(batteries), None).plant
    for der in plant.ders.values():
        der.watch(lambda change: None)
    times_s = []
    for _ in range(5):
        started_s = time.process_time()
        for start in range(0, batteries, 10):
            plant.run_pass(plant.branches[start : start + 10])
        times_s.append(time.process_time() - started_s)
    return min(times_s)


def _command_p99_ms(port: int) -> float:
    """The round trip of a DNP3 operate. The pass that moves the setpoint follows the answer at once.

    This master takes its events too. If they overflowed, it would hold its commands back for an integrity poll.
    """
    from tools.peers.dnp3_master import Master

    times_ms = []
    with Master(port, FIRST_ADDRESS, address=2) as master:
        for number in range(500):
            started_s = time.perf_counter()
            if (status := master.write("AO93", number)) != "SUCCESS":
                raise RuntimeError(f"the command was answered with {status}")
            times_ms.append(1000 * (time.perf_counter() - started_s))
            time.sleep(0.0113)
    return statistics.quantiles(times_ms, n=100)[98]


@contextmanager
def _peers(dnp3_port: int, mms_port: int, batteries: int) -> Iterator[None]:
    context = multiprocessing.get_context("spawn")
    attached, finished = context.Event(), context.Event()
    process = context.Process(target=_run_peers, args=(dnp3_port, mms_port, batteries, attached, finished))
    process.start()
    try:
        if not attached.wait(600):
            raise RuntimeError("the peers could not attach")
        yield
    finally:
        finished.set()
        process.join(60)
        process.kill()
    if process.exitcode:
        raise RuntimeError("the peers did not get their events and reports")


def _run_peers(dnp3_port: int, mms_port: int, batteries: int, attached: Event, finished: Event) -> None:
    from tools.peers.dnp3_master import Channel, Master
    from tools.peers.mms_client import MmsClient

    with ExitStack() as stack:
        channels = [stack.enter_context(Channel(dnp3_port)) for _ in range(_CONNECTIONS)]
        masters = [
            Master(channels[n * _CONNECTIONS // batteries], FIRST_ADDRESS + n, timeout_s=600) for n in range(batteries)
        ]
        # Only the last battery's values are decoded in Python, which would otherwise need a core of its own.
        for master in masters[:-1]:
            master.discard_values()
        for master in masters:
            master.native.Enable()
        for master in masters:
            master.wait_until_started()
        client = stack.enter_context(MmsClient(mms_port))
        *blocks, last_block = (f"GWb{n}/LLN0.RP.urcbMeas01" for n in range(batteries))
        for block in blocks:
            client.set_block(block, RptEna=True)
        reports = client.subscribe(last_block)
        masters[-1].events.clear()
        attached.set()
        finished.wait()
        if min(len(masters[-1].events), reports.qsize()) < WINDOW_S:
            raise SystemExit(1)
