"""1,000 level 3 outstations on one port, all changing every second, with opendnp3 taking their events."""

import json
import random
import socket
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from multiprocessing import get_context
from pathlib import Path
from statistics import quantiles

import psutil

from tools.bench.dnp3 import operate_frame
from tools.bench.figure import Figure
from tools.gateway_process import GatewayProcess
from tools.peers.dnp3_master import Channel, Master

OUTSTATIONS, CONNECTIONS, PROBED = 1000, 10, 20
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
            masters = [
                Master(channels[address % CONNECTIONS], address, timeout_s=600) for address in addresses.values()
            ]
            for master in masters:
                master.discard_values()
                master.native.Enable()
            for master in masters:
                master.wait_until_started()
            with ThreadPoolExecutor(CONNECTIONS) as threads:
                list(threads.map(_start_discharging, masters))
            for master in masters[:PROBED]:
                master.set_unsolicited(False)
                master.native.Disable()
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                process.cpu_percent()
                answers_ms = pool.submit(
                    _operate_for_a_while, gateway.port("dnp3"), list(addresses.values())[:PROBED]
                ).result()
                attached_pct = process.cpu_percent()
            attached_mb = process.memory_info().rss / 1e6
        absent_pct = process.cpu_percent(2 * MEASURE_S)  # by then the buffers of the class that changes are full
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


def _start_discharging(master: Master) -> None:
    statuses = {master.write("AO93", 1000), master.write("BO18", 1)}
    if statuses != {"SUCCESS"}:
        raise RuntimeError(f"an outstation answered {statuses}")


def _operate_for_a_while(port: int, addresses: list[int]) -> list[float]:
    """How long each of 30 operates a second takes. It has its own process, away from the decoding of events."""
    chance, answers_ms = random.Random(1), []
    with socket.create_connection(("127.0.0.1", port)) as connection:
        for number in range(30 * MEASURE_S):
            time.sleep(1 / 30)
            request = operate_frame(chance.choice(addresses), number, chance.randint(900, 1000))
            started = time.perf_counter()
            connection.sendall(request)
            connection.recv(1024)
            answers_ms.append((time.perf_counter() - started) * 1000)
    return answers_ms
