"""The picture that `offers --plot` draws: for each location, its offers over time and their price against cover."""

from collections.abc import Sequence
from datetime import datetime, tzinfo
from pathlib import Path
from typing import Any

from gateway.cli.plotting import plot_to
from gateway.offers.model import Offer

MAX_PLOTTED_LOCATIONS = 20


def draw(offers: Sequence[Offer], path: Path, zone: tzinfo) -> None:
    by_location: dict[str, list[Offer]] = {}
    for offer in offers:
        by_location.setdefault(offer.location, []).append(offer)
    groups = list(by_location.values())[:MAX_PLOTTED_LOCATIONS]
    with plot_to(path, rows=len(groups), columns=2) as panels:
        for group, power, price in zip(groups, panels[::2], panels[1::2], strict=True):
            best = group[-1]
            for offer in group[:-1]:
                for totals_kw in offer.totals_kw.values():
                    power.plot(*_outline(offer, totals_kw, zone), color="0.75", linewidth=0.7)
            for location, asked_kw in best.asked_kw.items():
                power.fill_between(*_outline(best, asked_kw, zone), alpha=0.2, label=f"asked at {location}")
                power.plot(*_outline(best, best.totals_kw[location], zone), label=f"largest offer at {location}")
            power.xaxis.axis_date(zone)  # type: ignore[arg-type, unused-ignore]
            power.set(title=best.location, xlabel=str(zone), ylabel="kW, positive is injection")
            power.legend(fontsize="small")
            price.plot([offer.cover_pct for offer in group], [offer.price for offer in group], "o-")
            price.set(title=f"{best.location}: price", xlabel="cover, %", xlim=(0, 105), ylim=(0, None))


def _outline(offer: Offer, powers_kw: Sequence[float], zone: tzinfo) -> tuple[list[Any], list[float]]:
    """A stepped line, which is at zero between steps that do not meet."""
    points: list[tuple[float, float]] = []
    for step, power_kw in zip(offer.steps, powers_kw, strict=True):
        if points and points[-1][0] < step.start_s:
            points += [(points[-1][0], 0.0), (step.start_s, 0.0)]
        points += [(step.start_s, power_kw), (step.end_s, power_kw)]
    return [datetime.fromtimestamp(time_s, zone) for time_s, _ in points], [power_kw for _, power_kw in points]
