"""Offers and identification at full size, each as the real command in a process of its own."""

import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from gateway.base.tables import write_table
from gateway.offers.model import iso
from gateway.offers.requests import COLUMNS
from tools.bench.figure import Figure
from tools.bench.thermal_loads import air_conditioners, wandering_signal, water_heaters
from tools.gateway_process import COMMAND

_MIDNIGHT_S = 1_906_675_200
_DEVICE_COLUMNS = (
    *("name", "kind", "power_kw", "cop", "resistance_k_per_kw", "capacitance_kwh_per_k"),
    *("setpoint_c", "band_k", "ambient_c", "initial_c"),
)


def run() -> list[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _write_portfolio(folder)
        _write_ensemble(folder)
        offers_s, offers_mb = _measure(folder, "offers", "site.yaml", "requests.csv", "--json")
        identify_s, identify_mb = _measure(folder, "identify", "ensemble.csv", "signals.csv")
    return [
        Figure("Offers for 100 batteries, 10 locations and 48 steps", offers_s, "s", at_most=30),
        Figure("Offers, peak memory", offers_mb, "MB", at_most=1000),
        Figure("Identifying 220 devices on 200 two-hour signals, and 200 held out", identify_s, "s", at_most=120),
        Figure("Identification, peak memory", identify_mb, "MB", at_most=1000),
    ]


def _measure(folder: Path, *arguments: str) -> tuple[float, float]:
    began_s = time.perf_counter()
    with (folder / "log").open("w") as log:
        process = subprocess.Popen([COMMAND, *arguments], cwd=folder, stdout=subprocess.DEVNULL, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise RuntimeError(f"{arguments[0]} failed:\n{(folder / 'log').read_text()}")
    return time.perf_counter() - began_s, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def _write_portfolio(folder: Path) -> None:
    """A town of three feeders and six streets. Each asks for more than its lossy batteries or its limits allow."""
    between = random.Random(1).uniform
    lines, counts = ["batteries:"], dict[str, int]()
    for index in range(100):
        locations = ["town", f"feeder{index % 6 // 2}", f"street{index % 6}"]
        counts |= {location: counts.get(location, 0) + 1 for location in locations}
        wh = between(50_000, 200_000)
        lines.append(
            f"  b{index}: {{driver: simulated, voltage_v: 700, capacity_wh: {wh:.0f}, soc_pct: {between(30, 80):.0f}, "
            f"max_charge_w: {wh * between(0.3, 0.5):.0f}, max_discharge_w: {wh * between(0.5, 1):.0f}, "
            f"min_soc_pct: 20, max_soc_pct: 90, charge_efficiency_pct: {between(90, 97):.1f}, "
            f"discharge_efficiency_pct: {between(90, 97):.1f}, cost: {wh * between(0.5, 1):.0f}, "
            f"lifetime_cycles: 5000, locations: [{', '.join(locations)}]}}"
        )
    (folder / "site.yaml").write_text("\n".join(lines))
    rows = []
    for location, count in counts.items():
        noon, evening = int(between(18, 26)), int(between(33, 38))
        for step in range(48):
            times = [iso(_MIDNIGHT_S + 1800 * edge) for edge in (step, step + 1)]
            limits = [round(count * between(18, 30)) for _ in range(2)]
            asked = [round(count * between(19, 29)) * (first <= step < first + 8) for first in (noon, evening)]
            rows.append([location, *times, *limits, *asked])
    with (folder / "requests.csv").open("w") as file:
        write_table(file, COLUMNS, rows)


def _write_ensemble(folder: Path) -> None:
    """The signals are synthetic, with the length and the two-second step of PJM's."""
    devices = air_conditioners(100) + water_heaters(120)
    with (folder / "ensemble.csv").open("w") as file:
        rows = ([*(getattr(d, column) for column in _DEVICE_COLUMNS), d.draw_l_per_h[0]] for d in devices)
        write_table(file, [*_DEVICE_COLUMNS, "draw_l_per_h"], rows)
    with (folder / "signals.csv").open("w") as file:
        days = [wandering_signal(14_400, 2, seed) for seed in (1, 2)]
        write_table(file, ["time", "first", "second"], list(zip(range(0, 28_800, 2), *days, strict=True)))
