"""What 20 open consoles add to the time of a DNP3 command."""

import asyncio
import multiprocessing
import tempfile
import time
from multiprocessing.synchronize import Barrier
from pathlib import Path
from statistics import quantiles

import httpx

from tools.bench.dnp3 import SITE
from tools.bench.figure import Figure
from tools.gateway_process import GatewayProcess
from tools.peers.dnp3_master import Master

CONSOLES, ROUNDS, ROUND_S, GAP_S = 20, 3, 10.0, 0.003
TOKEN = "for-this-benchmark-only"
_BATTERY = "{driver: simulated, voltage_v: 48, capacity_ah: 100, max_charge_a: 50, max_discharge_a: 50}"
_OVERVIEW = [(5, "/upcoming?limit=1")]
_BATTERY_PAGE = [
    (5, "/upcoming?battery=container&limit=1"),
    (3, "/batteries/container/modes"),
    (3, "/units/container/signals?prefix=charge_discharge&prefix=battery.voltage_v&prefix=battery.current_a"),
    (10, "/units/container/history?steps=900&join=true&from_s={hour_ago_s}"),
]
"""What each page asks for beside the stream, and after how many seconds."""


def run() -> list[Figure]:
    figures = []
    for batteries in (1, 1000):
        with tempfile.TemporaryDirectory() as folder:
            alone_ms, watched_ms = _percentiles_ms(Path(folder), batteries)
        size = "one battery" if batteries == 1 else f"{batteries:,} batteries"
        figures += [
            Figure(f"DNP3 operate with no console, 99th percentile, {size}", alone_ms, "ms"),
            Figure(f"Added to it by {CONSOLES} open consoles, {size}", watched_ms - alone_ms, "ms", at_most=2),
        ]
    return figures


def _percentiles_ms(folder: Path, batteries: int) -> tuple[float, float]:
    """Rounds with and without consoles take turns, so that both meet the same machine."""
    others = "".join(f"  rack{number}: {_BATTERY}\n" for number in range(batteries - 1))
    text = SITE.replace("dnp3:", f"{others}web: {{listen: 0, tokens: [{{name: console, token: {TOKEN}}}]}}\ndnp3:")
    alone_ms: list[float] = []
    watched_ms: list[float] = []
    processes = multiprocessing.get_context("spawn")
    with GatewayProcess(folder, text) as gateway, Master(gateway.port("dnp3"), 10) as master:
        master.set_unsolicited(False)
        master.write("BO18", 1)
        for _ in range(ROUNDS):
            alone_ms += _operate_ms(master)
            watching = processes.Barrier(2)
            consoles = processes.Process(target=_open_consoles, args=(gateway.endpoints["web"], watching))
            consoles.start()
            try:
                watching.wait(120)
                watched_ms += _operate_ms(master)
                if not consoles.is_alive():
                    raise RuntimeError("a console failed")
            finally:
                consoles.terminate()
                consoles.join()
            time.sleep(1.5)  # the gateway's stream winds down
    return quantiles(alone_ms, n=100)[-1], quantiles(watched_ms, n=100)[-1]


def _operate_ms(master: Master) -> list[float]:
    times_ms: list[float] = []
    end_s = time.perf_counter() + ROUND_S
    while (start_s := time.perf_counter()) < end_s:
        master.write("AO93", len(times_ms) % 997)
        times_ms.append(1000 * (time.perf_counter() - start_s))
        time.sleep(GAP_S)
    return times_ms


def _open_consoles(address: str, watching: Barrier) -> None:
    """They make a browser's requests, and draw nothing: real browsers would run on other machines."""

    async def poll(client: httpx.AsyncClient, period_s: int, path: str, phase: float) -> None:
        await asyncio.sleep(phase * period_s)
        while True:
            (await client.get(path.format(hour_ago_s=time.time() - 3600))).raise_for_status()
            await asyncio.sleep(period_s)

    async def stream(client: httpx.AsyncClient, opened: asyncio.Event) -> None:
        async with client.stream("GET", "/stream") as response:
            async for _ in response.raise_for_status().aiter_raw():
                opened.set()
        raise RuntimeError("the stream ended")

    async def watch() -> None:
        url, headers = f"http://{address}/api/v1", {"Authorization": f"Bearer {TOKEN}"}
        client = httpx.AsyncClient(base_url=url, headers=headers, timeout=60, trust_env=False)
        async with client, asyncio.TaskGroup() as tasks:
            for number in range(CONSOLES):
                tasks.create_task(stream(client, opened := asyncio.Event()))
                await opened.wait()
                for period_s, path in _BATTERY_PAGE if number % 2 else _OVERVIEW:
                    tasks.create_task(poll(client, period_s, path, number / CONSOLES))
            await asyncio.to_thread(watching.wait)

    asyncio.run(watch())
