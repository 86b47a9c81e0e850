"""An offer as JSON: as its buyer sees it, as its seller does, and as it is stored."""

from collections.abc import Mapping
from typing import Any

from gateway.offers.model import Offer, Row, Span, iso


def shown(offer: Offer, *, with_plans: bool) -> dict[str, Any]:
    view = {
        "location": offer.location,
        "cover_pct": round(offer.cover_pct, 4),
        "price": round(offer.price, 6),
        "energy_kwh": round(offer.energy_kwh, 4),
        "steps": [iso(step.start_s) for step in offer.steps],
        "ends": [iso(step.end_s) for step in offer.steps],
        "asked_kw": offer.asked_kw,
        "totals_kw": offer.totals_kw,
    }
    return {**view, "plans_kw": offer.plans_kw} if with_plans else view


def stored(offer: Offer) -> dict[str, Any]:
    return {
        "steps": [(step.start_s, step.end_s) for step in offer.steps],
        "asked_kw": offer.asked_kw,
        "totals_kw": offer.totals_kw,
        "plans_kw": offer.plans_kw,
        "price": offer.price,
        "limits": [
            (row.location, row.span.start_s, row.span.end_s, row.import_limit_kw, row.export_limit_kw, row.asked_kw)
            for row in offer.limits
        ],
    }


def restored(record: Mapping[str, Any]) -> Offer:
    asked_kw, totals_kw, plans_kw = (
        {name: tuple(series) for name, series in record[key].items()} for key in ("asked_kw", "totals_kw", "plans_kw")
    )
    steps = tuple(Span(*step) for step in record["steps"])
    limits = tuple(Row(location, Span(start_s, end_s), *kw) for location, start_s, end_s, *kw in record["limits"])
    return Offer(
        steps=steps, asked_kw=asked_kw, totals_kw=totals_kw, plans_kw=plans_kw, price=record["price"], limits=limits
    )
