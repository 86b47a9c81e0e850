"""What a new plan may do, given the batteries' state, the request's limits and the offers already accepted.

The optimisation plans inside these bounds, and acceptance checks against them. Doing nothing is always inside.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from gateway.base.errors import BadInput
from gateway.offers.model import SITE, Asset, Offer, Row, Span, iso

Range = tuple[float, float]

MAX_BATTERY_STEPS = 100_000
_LIMIT_TOLERANCE_KW = 1e-3
# A battery's readings wander between offer and acceptance. The battery itself still keeps to its limits.
_DRIFT_TOLERANCE = 0.005


@dataclass(frozen=True)
class Situation:
    """All that an offer depends on, apart from the request."""

    assets: Sequence[Asset]
    accepted: Sequence[Offer] = ()
    now_s: float = -math.inf
    """Steps that began before this cannot be used."""
    site_import_kw: float = math.inf
    site_export_kw: float = math.inf
    """What the site's own limits leave for the batteries."""


@dataclass(frozen=True)
class Bounds:
    steps: Sequence[Span]
    assets: Sequence[Asset]
    power_kw: Mapping[str, Sequence[Range]]
    """For each battery and step."""
    gained_kwh: Mapping[str, Sequence[Range]]
    """What the new plan may have added to each battery's cells by the end of each step."""
    total_kw: Mapping[str, Sequence[Range]]
    """For each location and step."""

    def during(self, span: Span) -> range:
        """The indexes of the steps that start within the span."""
        first, end = (bisect_left(self.steps, at_s, key=lambda s: s.start_s) for at_s in (span.start_s, span.end_s))
        return range(first, end)


def bounds_for(situation: Situation, assets: Sequence[Asset], spans: Iterable[Span], rows: Sequence[Row]) -> Bounds:
    """The bounds on `assets` during `spans`, which are cut into steps wherever a bound changes.

    A row that asks for power also keeps its location's total between zero and what it asks.
    """
    locations = {SITE}.union(*(asset.locations for asset in assets))
    accepted = situation.accepted
    rows = [row for row in (*rows, *(r for offer in accepted for r in offer.limits)) if row.location in locations]
    flows = {location: _accepted_flows(situation, location) for location in locations}
    if math.isinf(min(situation.site_import_kw, situation.site_export_kw)):
        flows[SITE] = []
    changes = [row.span for row in rows] + [span for flow in flows.values() for span, _ in flow]
    steps = _cut(spans, changes + [span for asset in assets for span in asset.busy])
    if (size := len(assets) * len(steps)) > MAX_BATTERY_STEPS:
        raise BadInput(
            f"one offer would plan {size} battery steps, above the limit of {MAX_BATTERY_STEPS}; "
            "ask for fewer or longer steps, or aggregate the batteries"
        )

    totals: dict[str, list[Range]] = {}
    whole = Row(SITE, Span(-math.inf, math.inf), situation.site_import_kw, situation.site_export_kw)
    starts = [step.start_s for step in steps]
    taken = {location: _taken_kw(starts, flow) for location, flow in flows.items()}
    for row in (*rows, whole):
        ranges = totals.setdefault(row.location, [(-math.inf, math.inf)] * len(steps))
        for index in _within(starts, row.span):
            low, high = _left_by(row, *taken[row.location][index])
            ranges[index] = max(ranges[index][0], low), min(ranges[index][1], high)
    power_kw = {asset.name: _power_kw(situation, asset, steps) for asset in assets}
    return Bounds(
        steps=steps,
        assets=assets,
        power_kw=power_kw,
        gained_kwh={a.name: _gained_kwh(situation, a, steps) for a in assets},
        total_kw=totals,
    )


def conflicts(situation: Situation, offer: Offer) -> Iterator[str]:
    """Each reason why the offer cannot be carried out now."""
    known = {asset.name: asset for asset in situation.assets}
    moving = [name for name in offer.plans_kw if offer.hold(name)]
    if missing := [name for name in moving if name not in known]:
        yield f"{missing[0]} is no longer offered"
        return
    bounds = bounds_for(situation, [known[name] for name in moving], offer.steps, offer.limits)
    starts = [step.start_s for step in offer.steps]
    sources = [bisect_right(starts, step.start_s) - 1 for step in bounds.steps]
    plans = {name: [offer.plans_kw[name][source] for source in sources] for name in moving}
    for asset in bounds.assets:
        if reason := _battery_conflict(situation, bounds, asset, plans[asset.name]):
            yield f"{asset.name} {reason}"
    for location, ranges in bounds.total_kw.items():
        members = [plans[asset.name] for asset in bounds.assets if asset.is_in(location)]
        for index, (low, high) in enumerate(ranges):
            total = sum(plan[index] for plan in members)
            if not low - _LIMIT_TOLERANCE_KW <= total <= high + _LIMIT_TOLERANCE_KW:
                yield (
                    f"it needs {total:g} kW at {location} from {iso(bounds.steps[index].start_s)}, "
                    f"where limits and accepted offers leave {low:g} to {high:g} kW"
                )
                break


def dependent_locations(assets: Iterable[Asset], locations: Collection[str]) -> set[str]:
    """These locations, and those that share a battery with one of them."""
    return set(locations).union(*(asset.locations for asset in assets if not asset.locations.isdisjoint(locations)))


def _battery_conflict(situation: Situation, bounds: Bounds, asset: Asset, plan_kw: Sequence[float]) -> str | None:
    if asset.unavailable:
        return asset.unavailable
    gained_kwh = moved_kwh = 0.0
    for index, (step, power_kw) in enumerate(zip(bounds.steps, plan_kw, strict=True)):
        when = iso(step.start_s)
        low, high = bounds.power_kw[asset.name][index]
        if power_kw and step.start_s < situation.now_s:
            return f"would have had to start at {when}, which has passed"
        if power_kw and any(step.overlaps(span) for span in _reserved(situation, asset)):
            return f"is already held at {when} by an accepted offer or another schedule"
        if not low <= power_kw * (1 - _DRIFT_TOLERANCE) <= high:
            return f"would run at {power_kw:g} kW from {when}, and can now do {low:g} to {high:g} kW"
        change_kwh = asset.gained_kwh(power_kw, step.hours)
        gained_kwh, moved_kwh = gained_kwh + change_kwh, moved_kwh + abs(change_kwh)
        low, high = bounds.gained_kwh[asset.name][index]
        if (excess_kwh := max(low - gained_kwh, gained_kwh - high)) > _DRIFT_TOLERANCE * moved_kwh + 1e-6:
            lacks = "charge" if gained_kwh < low else "room"
            return f"lacks {excess_kwh:.3g} kWh of {lacks} for the step from {when}, counting accepted offers"
    return None


def _cut(spans: Iterable[Span], changes: Iterable[Span]) -> list[Span]:
    spans = list(spans)
    edges = sorted({edge for span in (*spans, *changes) for edge in (span.start_s, span.end_s)})
    covered = {index for span in spans for index in _within(edges, span)}
    return [Span(*pair) for index, pair in enumerate(pairwise(edges)) if index in covered]


def _within(starts: Sequence[float], span: Span) -> range:
    return range(bisect_left(starts, span.start_s), bisect_left(starts, span.end_s))


def _accepted_flows(situation: Situation, location: str) -> list[tuple[Span, float]]:
    """What each accepted offer moves at the location, step by step."""
    members = {asset.name for asset in situation.assets if asset.is_in(location)}
    flows = []
    for offer in situation.accepted:
        plans = [plan for name, plan in offer.plans_kw.items() if name in members]
        for step, powers in zip(offer.steps, zip(*plans, strict=True), strict=False):
            if any(powers):
                flows.append((step, sum(powers)))
    return flows


def _taken_kw(starts: Sequence[float], flows: Iterable[tuple[Span, float]]) -> list[list[float]]:
    """Import and export are summed apart, so that withdrawing one offer cannot put the others over a limit."""
    taken = [[0.0, 0.0] for _ in starts]
    for span, power_kw in flows:
        for index in _within(starts, span):
            if abs(power_kw) > _LIMIT_TOLERANCE_KW:
                taken[index][power_kw > 0] += abs(power_kw)
    return taken


def _left_by(row: Row, imported_kw: float, exported_kw: float) -> Range:
    import_kw, export_kw = row.import_limit_kw, row.export_limit_kw
    if row.asked_kw > 0:
        import_kw, export_kw = 0.0, 0.0 if imported_kw else row.allowed_kw
    elif row.asked_kw < 0:
        import_kw, export_kw = 0.0 if exported_kw else -row.allowed_kw, 0.0
    return min(imported_kw - import_kw, 0.0), max(export_kw - exported_kw, 0.0)


def _reserved(situation: Situation, asset: Asset) -> list[Span]:
    return [*asset.busy, *(hold for offer in situation.accepted if (hold := offer.hold(asset.name)))]


def _power_kw(situation: Situation, asset: Asset, steps: Sequence[Span]) -> list[Range]:
    closed = [Span(-math.inf, situation.now_s), *_reserved(situation, asset)]
    free = (-asset.max_charge_kw, asset.max_discharge_kw)
    return [(0.0, 0.0) if any(step.overlaps(span) for span in closed) else free for step in steps]


def _gained_kwh(situation: Situation, asset: Asset, steps: Sequence[Span]) -> list[Range]:
    """Whatever a step leaves in the battery must also suit the accepted plans that run before the next step ends."""
    moves = sorted(
        (step.end_s, asset.gained_kwh(power_kw, (step.end_s - max(step.start_s, situation.now_s)) / 3600))
        for offer in situation.accepted
        for step, power_kw in zip(offer.steps, offer.plans_kw.get(asset.name, ()), strict=False)
        if power_kw and step.end_s > situation.now_s
    )
    ends, path = [end_s for end_s, _ in moves], [0.0]
    for _, change_kwh in moves:
        path.append(path[-1] + change_kwh)
    ranges = []
    for step, next_end_s in zip(steps, [*(step.end_s for step in steps[1:]), math.inf], strict=True):
        ahead = path[bisect_right(ends, step.end_s) : bisect_right(ends, next_end_s) + 1]
        ranges.append((min(-asset.stored_kwh - min(ahead), 0.0), max(asset.room_kwh - max(ahead), 0.0)))
    return ranges
