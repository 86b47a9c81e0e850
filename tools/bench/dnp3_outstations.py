"""1,000 level 3 outstations on one port, all changing every second, with opendnp3 taking their events."""

import json
import random
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from statistics import quantiles

import psutil

from tools.bench.figure import Figure
from tools.gateway_process import GatewayProcess
from tools.peers.dnp3_master import Channel, Master

OUTSTATIONS, CONNECTIONS = 1000, 10
MEASURE_S = 10

# At full power its charge moves by 0.1 % each second, which is an event on three points.
_BATTERY = {"driver": "simulated", "voltage_v": 48, "capacity_wh": 1400, "soc_pct": 100}
_BATTERY |= {"max_charge_w": 5000, "max_discharge_w": 5000}


def run() -> list[Figure]:
    addresses = {f"b{number}": 10 + number for number in range(OUTSTATIONS)}
    site = {
        "site": {"initial_state": "normal"},
        "batteries": dict.fromkeys(addresses, _BATTERY),
        "dnp3": {
            "listen": "127.0.0.1:0",
            "masters": [{"address": 1, "role": "utility_operator"}],
            "outstations": addresses,
        },
    }
    started = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder, GatewayProcess(Path(folder), json.dumps(site)) as gateway:
        ready_s = time.perf_counter() - started
        process = psutil.Process(gateway.process.pid)
        with ExitStack() as stack:
            channels = [stack.enter_context(Channel(gateway.port("dnp3"))) for _ in range(CONNECTIONS)]
            masters = [Master(channels[address % CONNECTIONS], address) for address in addresses.values()]
            for master in masters:
                master.native.Enable()
                master.wait_until_started()
            for master in masters:
                master.write("AO93", 1000)
                master.write("BO18", 1)
            attached_pct, answers_ms = _load(process, masters)
            attached_mb = process.memory_info().rss / 1e6
        absent_pct, _ = _load(process, [])
        time.sleep(2 * MEASURE_S)  # until the buffers of the class that changes are full
        absent_mb = process.memory_info().rss / 1e6
    name = f"{OUTSTATIONS} DNP3 outstations"
    return [
        Figure(f"{name}: ready", ready_s, "s", at_most=2),
        Figure(f"{name}: load, with unsolicited events", attached_pct, "% of a core", at_most=60),
        Figure(f"{name}: load, master absent", absent_pct, "% of a core", at_most=60),
        Figure(f"{name}: operate answered, 99th percentile", quantiles(answers_ms, n=100)[98], "ms", at_most=15),
        Figure(f"{name}: memory", attached_mb, "MB", at_most=150),
        Figure(f"{name}: memory, master absent", absent_mb, "MB", at_most=150),
    ]


def _load(process: psutil.Process, masters: list[Master]) -> tuple[float, list[float]]:
    """The share of a core that the gateway takes, and how long each of 30 operates a second took."""
    chance, answers_ms = random.Random(1), []
    process.cpu_percent()
    until_s = time.monotonic() + MEASURE_S
    while time.monotonic() < until_s:
        time.sleep(1 / 30)
        if masters:
            started = time.perf_counter()
            chance.choice(masters).write("AO93", chance.randint(900, 1000))
            answers_ms.append((time.perf_counter() - started) * 1000)
    return process.cpu_percent(), answers_ms
