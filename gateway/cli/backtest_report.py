"""Shows a backtest: as a table, as JSON, or as a picture."""

import dataclasses
import json
import math
from collections.abc import Sequence
from datetime import datetime, tzinfo
from pathlib import Path
from typing import Any

from gateway.cli.plotting import plot_to
from gateway.runtime.simulation.backtest import Summary, TracePoint

_BILL_ROWS = (
    ("Import, kWh", "import_kwh", 1),
    ("Export, kWh", "export_kwh", 1),
    ("Peak import, kW", "peak_import_kw", 1),
    ("Cost", "cost", 2),
)
_OWN_ROWS = (
    ("Saving", "saving", 2),
    ("Charged, kWh", "charged_kwh", 1),
    ("Discharged, kWh", "discharged_kwh", 1),
    ("Change in store, kWh", "stored_change_kwh", 1),
    ("Cycles", "cycles", 2),
)


def as_text(summary: Summary) -> str:
    def line(label: str, key: str, decimals: int, *holders: object) -> str:
        figures = (round(getattr(holder, key), decimals) + 0.0 for holder in holders)
        return f"{label:<22}" + "".join(f"{figure:>14.{decimals}f}" for figure in figures)

    lines = [f"{f'{summary.hours:.1f} hours':<22}{'with battery':>14}{'no battery':>14}"]
    lines += [line(*row, summary.with_battery, summary.no_battery) for row in _BILL_ROWS]
    lines += [line(*row, summary) for row in _OWN_ROWS]
    if summary.unpriced_hours:
        lines.append(f"{summary.unpriced_hours:.3g} hours had no market price; their cost is the tariff's rates alone.")
    return "\n".join(lines) + "\n"


def as_json(summary: Summary) -> str:
    def rounded(items: list[tuple[str, Any]]) -> dict[str, Any]:
        return {key: round(value, 4) + 0.0 if isinstance(value, float) else value for key, value in items}

    return json.dumps(dataclasses.asdict(summary, dict_factory=rounded), indent=2) + "\n"


def plot(path: Path, trace: Sequence[TracePoint], zone: tzinfo) -> None:
    times: Any = [datetime.fromtimestamp(point.utc_s, zone) for point in trace]
    style: dict[str, Any] = {"drawstyle": "steps-post", "linewidth": 0.9}
    has_prices = any(point.price_per_mwh is not None for point in trace)
    with plot_to(path, 3 if has_prices else 2, share_x=True) as (*prices, power, charge):
        for price in prices:
            price.plot(times, [math.nan if p.price_per_mwh is None else p.price_per_mwh for p in trace], **style)
            price.set_ylabel("Price per MWh")
        power.plot(times, [(p.load_w - p.battery_w) / 1000 for p in trace], label="with battery", **style)
        power.plot(times, [p.load_w / 1000 for p in trace], label="no battery", color="black", **style)
        power.set_ylabel("Import at the meter, kW")
        power.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
        charge.plot(times, [p.soc_pct for p in trace], linewidth=0.9)
        charge.set(ylabel="State of charge, %", ylim=(0, 100), xlabel=f"Time in {zone}")
