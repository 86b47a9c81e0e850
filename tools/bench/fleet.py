"""A fleet on a real broker: how soon every site acknowledges a dispatch, and what the head-end needs as it grows.

The sites are whole gateways' plants and faces with simulated batteries, but share a few processes. They tick slowly,
so that the machine's time goes to what is measured. Each still reports all its batteries every `REPORT_S`.

A site acknowledges once it has checked its leases and put them in force. Its control pass follows that.
"""

import asyncio
import gc
import multiprocessing
import os
import statistics
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import httpx
import psutil

from gateway.runtime.assembly import attach_services, load_site_file
from gateway.runtime.realtime import run_loop
from gateway.runtime.site import Site
from tools.bench.figure import Figure
from tools.fleet_rig import BrokerProcess
from tools.gateway_process import GatewayProcess

BATTERIES_PER_SITE = 100
REPORT_S = 5
DISPATCHES = 7
STEADY_S = 2 * REPORT_S
WAIT_S = 120
_CELL = "driver: simulated, voltage_v: 48, capacity_wh: 13500, max_charge_w: 5000, max_discharge_w: 5000"
_HEAD_END = """
site: {{initial_state: normal}}
batteries: {{fleet: {{driver: fleet}}}}
fleet: {{url: "{url}", password_file: fleet.password, roster: ../roster.csv}}
web: {{listen: "127.0.0.1:0", tokens: [{{name: bench, token: bench, role: aggregator}}]}}
"""


class Result(NamedTuple):
    acknowledged_s: list[float]
    cpu_pct: float
    memory_mb: float
    broker_cpu_pct: float
    bytes_per_battery: float


def _run_sites(files: list[Path]) -> None:
    async def run() -> None:
        sites = [Site(load_site_file(file)) for file in files]
        for site in sites:
            attach_services(site)
            site.start()
        gc.freeze()
        gc.set_threshold(50_000, 20, 100)
        for site in sites:
            await site.services["fleet"].start()
        while True:
            for site in sites:
                await asyncio.sleep(site.config.site.tick_s / len(sites))
                site.plant.tick()

    run_loop(run())


def measure(site_count: int) -> Result:
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        folder = Path(name)
        broker = BrokerProcess(folder)
        cells = "".join(f"  b{i}: {{{_CELL}, soc_pct: {30 + i % 50}}}\n" for i in range(BATTERIES_PER_SITE))
        fleet = f"fleet: {{url: '{broker.url}', report_s: {REPORT_S}}}"
        template = f"site: {{initial_state: normal, tick_s: 20}}\nbatteries:\n{cells}{fleet}"
        broker.enrol(template, ["site"], ([f"s{i}"] for i in range(site_count)))
        stack.enter_context(broker)
        files, workers = sorted(folder.glob("sites/*/site.yaml")), min(os.cpu_count() or 1, 4)
        for first in range(workers):
            worker = multiprocessing.get_context("spawn").Process(target=_run_sites, args=(files[first::workers],))
            worker.start()
            stack.callback(worker.join)
            stack.callback(worker.kill)
        head_end = stack.enter_context(GatewayProcess(folder / "head-end", _HEAD_END.format(url=broker.url)))
        url, headers = f"http://127.0.0.1:{head_end.port('web')}/api/v1", {"Authorization": "Bearer bench"}
        api = stack.enter_context(httpx.Client(base_url=url, headers=headers, timeout=60, trust_env=False))
        count = site_count * BATTERIES_PER_SITE
        _wait(lambda: api.get("/batteries/fleet").json()["max_discharge_w"] == 5000 * count)
        times_s = [_dispatch(api, (-1) ** i * (1000 + i) * count, site_count) for i in range(DISPATCHES)]

        processes = psutil.Process(head_end.process.pid), psutil.Process(broker.process.pid)
        before_s, read_before = [sum(each.cpu_times()[:2]) for each in processes], processes[0].io_counters().read_chars
        time.sleep(STEADY_S)
        cpu_pct = [100 * (sum(p.cpu_times()[:2]) - s) / STEADY_S for p, s in zip(processes, before_s, strict=True)]
        received = (processes[0].io_counters().read_chars - read_before) * REPORT_S / STEADY_S
        return Result(times_s, cpu_pct[0], processes[0].memory_info().rss / 1e6, cpu_pct[1], received / count)


def _dispatch(api: httpx.Client, power_w: float, site_count: int) -> float:
    """From sending the command to the head-end until the head-end has the last site's acknowledgement."""
    settings = {"charge_discharge.target_w": power_w, "charge_discharge.enabled": True}
    writes = [{"unit": "fleet", "signal": name, "value": value} for name, value in settings.items()]
    sent_s = time.time()
    api.post("/commands", json={"writes": writes}).raise_for_status()
    time.sleep(1.3)

    def acknowledged() -> Any:
        latest = api.get("/fleet/dispatches").json()[:1]
        return [d for d in latest if d["issued_s"] >= sent_s and d["sites_acknowledged"] == site_count]

    (dispatch,) = _wait(acknowledged)
    if dispatch["sites_refusing"]:
        raise RuntimeError(f"sites refused the dispatch: {dispatch}")
    return float(dispatch["issued_s"] + dispatch["acknowledged_within_s"] - sent_s)


def _wait(condition: Callable[[], Any]) -> Any:
    deadline_s = time.monotonic() + WAIT_S
    while not (result := condition()):
        if time.monotonic() > deadline_s:
            raise TimeoutError(f"the fleet did not settle in {WAIT_S} s")
        time.sleep(0.5)
    return result


def run() -> list[Figure]:
    small, large = measure(10), measure(100)
    figures = []
    for label, result, target_ms in (("1,000 at 10 sites", small, None), ("10,000 at 100 sites", large, 1000)):
        figures += [
            Figure(
                f"Fleet of {label}: dispatch acknowledged, median",
                1000 * statistics.median(result.acknowledged_s),
                "ms",
                target_ms,
            ),
            Figure(
                f"Fleet of {label}: dispatch acknowledged, slowest", 1000 * max(result.acknowledged_s), "ms", target_ms
            ),
            Figure(f"Fleet of {label}: head-end CPU, reports every {REPORT_S} s", result.cpu_pct, "% of a core"),
            Figure(f"Fleet of {label}: head-end memory", result.memory_mb, "MB"),
        ]
    growth = statistics.median(large.acknowledged_s) / statistics.median(small.acknowledged_s)
    return [
        *figures,
        Figure("Fleet of 10,000: time to acknowledge", growth, "x 1,000", 12),
        Figure("Fleet of 10,000: head-end CPU", large.cpu_pct / small.cpu_pct, "x 1,000", 12),
        Figure("Fleet of 10,000: head-end memory", large.memory_mb / small.memory_mb, "x 1,000", 12),
        Figure("Fleet: head-end memory for each further battery", (large.memory_mb - small.memory_mb) / 9, "kB"),
        Figure("Fleet of 10,000: broker CPU", large.broker_cpu_pct, "% of a core"),
        Figure("Fleet: report size for each battery", large.bytes_per_battery, "bytes"),
    ]
