"""Makes offers by the paper's procedure: find the dependent locations, then plan for fractions of each request."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

from gateway.offers.bounds import Bounds, Situation, bounds_for, dependent_locations
from gateway.offers.causes import request_notes, shortfall_note
from gateway.offers.model import Asset, Offer, Options, Row, Tender
from gateway.offers.programme import Plan, Programme

_SAME_COVER_PCT = 0.01
_SAME_PRICE = 1e-6  # as a share of the price


def make_offers(
    situation: Situation, rows: Sequence[Row], options: Options, progress: Callable[[float], None] = lambda _: None
) -> Tender:
    """The offers for each location, cheapest first, and the reason wherever they fall short of the request."""
    usable = [asset for asset in situation.assets if not asset.unavailable]
    asking = list(dict.fromkeys(row.location for row in sorted(rows, key=lambda row: row.line) if row.asked_kw))
    groups: list[tuple[str, ...]] = [(location,) for location in asking]
    if options.joint:
        served = [location for location in asking if any(asset.is_in(location) for asset in usable)]
        related = (dependent_locations(usable, [location]) for location in served)
        groups = list(dict.fromkeys(groups + [tuple(name for name in served if name in names) for names in related]))

    offers, notes = [], list(request_notes(situation, rows))
    for done, group in enumerate(groups):
        planner = _Planner(situation, usable, rows, group, options)
        found = []
        for offer in planner.candidates():
            found.append(offer)
            progress((done + min(len(found) / (options.fractions + 1), 1)) / len(groups))
        found = undominated(found)
        offers += found
        if len(group) == 1 and (note := shortfall_note(situation, rows, group[0], found)):
            notes.append(note)
        if found and planner.shortfall_pct > _SAME_COVER_PCT:
            notes.append(
                f"{found[-1].location}: the search for the greatest cover was cut short; "
                f"it may be up to {planner.shortfall_pct:.2f} points above {found[-1].cover_pct:.2f} %"
            )
    progress(1.0)
    return Tender(offers, notes)


def undominated(offers: Iterable[Offer]) -> list[Offer]:
    """Drop each offer that another matches or beats in both cover and price. Of duplicates, the first stays."""
    kept: list[Offer] = []
    for offer in offers:
        if offer.cover_pct > _SAME_COVER_PCT and not any(_as_good(other, offer) for other in kept):
            kept = [other for other in kept if not _as_good(offer, other)] + [offer]
    return sorted(kept, key=lambda offer: offer.cover_pct)


def _as_good(one: Offer, other: Offer) -> bool:
    return one.cover_pct >= other.cover_pct - _SAME_COVER_PCT and one.price <= other.price * (1 + _SAME_PRICE)


class _Planner:
    """Plans for one location's request, or for those of several dependent locations together."""

    def __init__(
        self, situation: Situation, usable: Sequence[Asset], rows: Sequence[Row], group: Sequence[str], options: Options
    ) -> None:
        self._situation, self._usable, self._group, self._options = situation, usable, group, options
        self._own_rows = [row for row in rows if row.location in group]
        # Of the other locations' rows, only the limits bind.
        self._rows = self._own_rows + [replace(row, asked_kw=0.0) for row in rows if row.location not in group]
        self._members = [asset for asset in usable if not asset.locations.isdisjoint(group)]
        self.shortfall_pct = 0.0

    def candidates(self) -> Iterator[Offer]:
        if not self._members:
            return
        bounds = self._bounds(self._members)
        programme = Programme(bounds, self._asked_kw(bounds), in_concert=True)
        whole = self._offer(bounds, programme.solve(1.0))
        for part in range(1, self._options.fractions):
            offer = self._offer(bounds, programme.solve(part / self._options.fractions))
            yield offer
            if offer.cover_pct >= whole.cover_pct - _SAME_COVER_PCT and offer.price <= whole.price * (1 + _SAME_PRICE):
                break
        yield whole
        if whole.cover_pct < self._ceiling_pct(bounds) - _SAME_COVER_PCT:
            yield self._utmost(whole)

    def _utmost(self, whole: Offer) -> Offer:
        """A last try: batteries may pass energy to each other, and others may make way under a shared limit."""
        limited = {row.location for row in self._rows} | {
            r.location for o in self._situation.accepted for r in o.limits
        }
        locations, assets = set(self._group), self._members
        while (wider := dependent_locations(assets, locations) & limited) != locations:
            locations = wider
            assets = [asset for asset in self._usable if not asset.locations.isdisjoint(locations)]
        bounds = self._bounds(assets)
        asked_kw = self._asked_kw(bounds)
        plan = Programme(bounds, asked_kw, in_concert=False).solve(1.0)
        offer = self._offer(bounds, plan)
        possible_pct = offer.cover_pct + 100 * plan.shortfall_kwh / offer.asked_kwh
        self.shortfall_pct = possible_pct - max(offer.cover_pct, whole.cover_pct)
        return offer

    def _bounds(self, assets: Sequence[Asset]) -> Bounds:
        bounds = bounds_for(self._situation, assets, (row.span for row in self._own_rows), self._rows)
        if self._options.prepare:
            return bounds
        asks = [any(step) for step in zip(*self._asked_kw(bounds).values(), strict=True)]
        power_kw = {
            name: [limits if asked else (0.0, 0.0) for limits, asked in zip(ranges, asks, strict=True)]
            for name, ranges in bounds.power_kw.items()
        }
        return replace(bounds, power_kw=power_kw)

    def _asked_kw(self, bounds: Bounds) -> dict[str, tuple[float, ...]]:
        asked = {location: [0.0] * len(bounds.steps) for location in self._group}
        for row in self._own_rows:
            for index in bounds.during(row.span):
                asked[row.location][index] = row.asked_kw
        return {location: tuple(series) for location, series in asked.items()}

    def _ceiling_pct(self, bounds: Bounds) -> float:
        """The cover that the locations' own limits and their batteries' power allow, if energy were no object."""
        possible_kwh = asked_kwh = 0.0
        for location, series in self._asked_kw(bounds).items():
            powers = [bounds.power_kw[asset.name] for asset in bounds.assets if asset.is_in(location)]
            for index, (step, asked) in enumerate(zip(bounds.steps, series, strict=True)):
                if asked:
                    side = int(asked > 0)
                    batteries_kw = sum(abs(power[index][side]) for power in powers)
                    possible_kwh += min(abs(bounds.total_kw[location][index][side]), batteries_kw) * step.hours
                    asked_kwh += abs(asked) * step.hours
        return 100 * possible_kwh / asked_kwh

    def _offer(self, bounds: Bounds, plan: Plan) -> Offer:
        plans_kw = {
            asset.name: tuple(power_kw.tolist())
            for asset, power_kw in zip(bounds.assets, plan.power_kw, strict=True)
            if power_kw.any() or not asset.locations.isdisjoint(self._group)
        }
        totals_kw = {
            location: tuple((plan.power_kw[[a.is_in(location) for a in bounds.assets]].sum(0).round(5) + 0.0).tolist())
            for location in self._group
        }
        price = sum(
            asset.wear_per_kwh * abs(asset.gained_kwh(power_kw, step.hours))
            for asset in bounds.assets
            for step, power_kw in zip(bounds.steps, plans_kw.get(asset.name, ()), strict=False)
        )
        touched = set().union(*(asset.locations for asset in bounds.assets if asset.name in plans_kw))
        limits = tuple(row for row in self._rows if row.location in touched)
        return Offer(
            steps=tuple(bounds.steps),
            asked_kw=self._asked_kw(bounds),
            totals_kw=totals_kw,
            plans_kw=plans_kw,
            price=price,
            limits=limits,
        )
