"""DNP3 beside opendnp3's own outstation, with the same master and as many points; and operate to setpoint.

opendnp3's binding cannot be given MESA's mix of points, so its answer is a fifth shorter than ours. A point list then
serves exactly its points.
"""

import asyncio
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from itertools import count
from pathlib import Path
from statistics import median

from py1815 import link

from gateway.bal.device import Setpoint
from gateway.der.basics.roles import GATEWAY
from gateway.der.commands.request import Write
from gateway.runtime.assembly import parse_site_file
from gateway.runtime.realtime import running_site
from tools.bench.figure import Figure
from tools.gateway_process import GatewayProcess, free_port
from tools.peers import dnp3_outstation
from tools.peers.dnp3_master import Master

SITE = """
site: {initial_state: normal}
meters:
  grid: {driver: simulated}
batteries:
  container: {driver: simulated, voltage_v: 800, capacity_wh: 200000, max_charge_w: 100000, max_discharge_w: 100000,
              max_va: 100000, max_var: 44000}
dnp3:
  listen: 127.0.0.1:0
  masters: [{address: 1, role: utility_operator}]
  outstations: {container: 10}
"""
POLLS, OPERATES = 50, 500
PAUSE_S = 0.002
LISTED_OF_EACH_KIND = 666
_LISTED = {"BI": "run.stopped", "AI": "battery.power_w", "AO": "charge_discharge.target_w"}


def run() -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        figures = _beside_opendnp3(Path(folder))
    with tempfile.TemporaryDirectory() as folder:
        figures += _with_the_same_points(Path(folder))
    with tempfile.TemporaryDirectory() as folder:
        delay_ms = asyncio.run(_operate_to_setpoint_ms(Path(folder)))
    return [*figures, Figure("DNP3 operate to the driver's setpoint, median", delay_ms, "ms", at_most=1)]


def _beside_opendnp3(folder: Path) -> list[Figure]:
    with GatewayProcess(folder, SITE) as gateway, Master(gateway.port("dnp3"), 10) as ours:
        ours.set_unsolicited(False)
        points, port = len(ours.integrity()), free_port()
        command = [sys.executable, "-m", dnp3_outstation.__name__, str(port), str(points // 3)]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE), Master(port, 10) as theirs:
            poll_ms = _in_turns(Master.integrity, ours, theirs, POLLS)
            ours.discard_values()
            theirs.discard_values()
            bare_ms = _in_turns(Master.integrity, ours, theirs, POLLS)
            targets = count()

            def operate(master: Master) -> None:
                master.write("AO93", next(targets) % 997)

            setting_ms = _in_turns(operate, ours, theirs, OPERATES)
            ours.write("BO18", 1)
            moving_ms = _in_turns(operate, ours, theirs, OPERATES)
            burst_ms = [_in_turns(operate, master, master, OPERATES, pause_s=0)[0] for master in (ours, theirs)]
    return [
        Figure(f"DNP3 integrity poll of {points} points", poll_ms[0], "ms"),
        Figure("DNP3 integrity poll", poll_ms[0] / poll_ms[1], "x opendnp3", at_most=1),
        Figure(
            "DNP3 integrity poll, when the master discards the values", bare_ms[0] / bare_ms[1], "x opendnp3", at_most=1
        ),
        Figure("DNP3 operate, with its commit", moving_ms[0], "ms"),
        Figure("DNP3 operate of a setting", setting_ms[0] / setting_ms[1], "x opendnp3", at_most=1.5),
        Figure("DNP3 operate that moves power", moving_ms[0] / moving_ms[1], "x opendnp3", at_most=1.5),
        Figure("DNP3 operates back to back, each behind the last one's pass", burst_ms[0] / burst_ms[1], "x opendnp3"),
    ]


def _with_the_same_points(folder: Path) -> list[Figure]:
    rows = [f"{kind}{n},container.{name}" for kind, name in _LISTED.items() for n in range(LISTED_OF_EACH_KIND)]
    (folder / "list.csv").write_text("\n".join(["point,signal", *rows]))
    site = SITE.replace("outstations: {container: 10}", "point_lists: {rtu: {address: 10, file: list.csv}}")
    port = free_port()
    command = [sys.executable, "-m", dnp3_outstation.__name__, str(port), str(LISTED_OF_EACH_KIND)]
    with (
        GatewayProcess(folder, site) as gateway,
        Master(gateway.port("dnp3"), 10) as ours,
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE),
        Master(port, 10) as theirs,
    ):
        ours.set_unsolicited(False)
        poll_ms = _in_turns(Master.integrity, ours, theirs, POLLS)
        ours.discard_values()
        theirs.discard_values()
        bare_ms = _in_turns(Master.integrity, ours, theirs, POLLS)
    return [
        Figure("DNP3 integrity poll of the same points", poll_ms[0] / poll_ms[1], "x opendnp3", at_most=1),
        Figure("The same, when the master discards the values", bare_ms[0] / bare_ms[1], "x opendnp3", at_most=1),
    ]


def _in_turns(
    action: Callable[[Master], object], ours: Master, theirs: Master, rounds: int, pause_s: float = PAUSE_S
) -> tuple[float, float]:
    """Median milliseconds. Taking turns puts any other load on both alike, and the pause lets both come to rest."""
    times: dict[Master, list[float]] = {ours: [], theirs: []}
    for _ in range(rounds):
        for master, taken in times.items():
            time.sleep(pause_s)
            started = time.perf_counter()
            action(master)
            taken.append((time.perf_counter() - started) * 1000)
    return median(times[ours]), median(times[theirs])


async def _operate_to_setpoint_ms(folder: Path) -> float:
    """From the master's write to its socket until the driver has the setpoint, with the commit in between."""
    async with running_site(parse_site_file(SITE, folder / "site.yaml", {})) as site:
        device, commanded_at = site.devices["container"], [0.0]
        command = device.command

        def timed(setpoint: Setpoint) -> None:
            commanded_at[0] = time.perf_counter()
            command(setpoint)

        device.command = timed  # type: ignore[method-assign]
        reader, writer = await asyncio.open_connection("127.0.0.1", int(site.endpoints["dnp3"].rpartition(":")[2]))
        site.plant.apply([Write("container", "charge_discharge.enabled", True)], GATEWAY)
        delays_ms = []
        for number in range(1, OPERATES):
            frame = operate_frame(10, number, number)
            started = time.perf_counter()
            writer.write(frame)
            await reader.read(1024)
            await asyncio.sleep(PAUSE_S)
            delays_ms.append((commanded_at[0] - started) * 1000)
        writer.close()
    return median(delays_ms)


def operate_frame(outstation: int, sequence: int, target: int) -> bytes:
    """A direct operate of AO93, from master 1."""
    control = struct.pack("<BBBBBiB", 41, 1, 0x17, 1, 93, target, 0)
    return link.build(0xC4, outstation, 1, bytes([0xC0, 0xC0 | sequence % 16, 5]) + control)
