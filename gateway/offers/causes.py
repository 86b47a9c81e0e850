"""Says why a request cannot be met in full."""

from collections.abc import Iterator, Sequence

from gateway.base.errors import BadInput, nearest
from gateway.offers.bounds import Situation, bounds_for
from gateway.offers.model import SITE, Asset, Offer, Row, iso

_ROUNDING_KW = 1e-3


def check_locations(assets: Sequence[Asset], rows: Sequence[Row], file: object) -> None:
    """Refuse a request that asks nothing of any location that a battery is at."""
    asking = [row for row in rows if row.asked_kw]
    if not any(asset.is_in(row.location) for row in asking for asset in assets):
        raise BadInput(_unknown(assets, asking[0].location), file=str(file), line=asking[0].line)


def request_notes(situation: Situation, rows: Sequence[Row]) -> Iterator[str]:
    named = dict.fromkeys(row.location for row in rows)
    for location in named:
        if not any(asset.is_in(location) for asset in situation.assets):
            yield _unknown(situation.assets, location)
    for asset in situation.assets:
        if asset.locations.isdisjoint(named):
            continue
        if asset.unavailable:
            yield f"{asset.name} is not offered: it {asset.unavailable}"
        elif not asset.wear_per_kwh:
            yield f"{asset.name} is offered for nothing; give it cost and lifetime_cycles to price its wear"


def shortfall_note(situation: Situation, rows: Sequence[Row], location: str, offers: Sequence[Offer]) -> str | None:
    """What keeps the location's best offer from covering its request."""
    if not any(asset.is_in(location) for asset in situation.assets) or (offers and offers[-1].cover_pct > 99.99):
        return None
    members = [asset for asset in situation.assets if asset.is_in(location) and not asset.unavailable]
    if not members:
        return f"{location}: no offer, because none of its batteries is available"
    outcome = f"at most {offers[-1].cover_pct:.1f} % can be covered" if offers else "no offer"
    causes = _causes(situation, rows, location, members, offers[-1] if offers else None)
    return f"{location}: {outcome}, because " + "; and ".join(causes)


def _unknown(assets: Sequence[Asset], location: str) -> str:
    known = {name.lower(): name for asset in assets for name in sorted(asset.locations)}
    remedy = "add it to a battery's locations"
    if known:
        hint = f"did you mean '{known[location.lower()]}'?" if location.lower() in known else None
        remedy += f", or correct it: {hint or nearest(location, known.values())}"
    return f"no battery is at location '{location}'; {remedy}"


def _causes(
    situation: Situation, rows: Sequence[Row], location: str, members: Sequence[Asset], best: Offer | None
) -> list[str]:
    """One example of each kind of cause, from the steps that the best offer leaves short."""
    own = [row for row in rows if row.location == location and row.asked_kw]
    others = [Row(r.location, r.span, r.import_limit_kw, r.export_limit_kw) for r in rows if r.location != location]
    bounds = bounds_for(situation, members, (row.span for row in own), own + others)
    given = dict(zip((step.start_s for step in best.steps), best.totals_kw[location], strict=True)) if best else {}
    causes: dict[str, str] = {}
    for row in own:
        side, asked_kw = int(row.asked_kw > 0), abs(row.asked_kw)
        limit, verb, lack = (("import", "charge", "room"), ("export", "discharge", "charge"))[side]
        for index in bounds.during(row.span):
            start_s = bounds.steps[index].start_s
            given_kw = abs(given.get(start_s, 0.0)) + _ROUNDING_KW
            if given_kw >= asked_kw:
                continue
            power_kw = {asset.name: abs(bounds.power_kw[asset.name][index][side]) for asset in members}
            left_kw = {name: abs(ranges[index][side]) for name, ranges in bounds.total_kw.items()}
            through_kw = {
                name: left + sum(power_kw[asset.name] for asset in members if not asset.is_in(name))
                for name, left in left_kw.items()
            }
            tightest = min(through_kw, key=through_kw.__getitem__)
            if start_s < situation.now_s:
                causes.setdefault("past", f"the step from {iso(start_s)} has begun or is over")
            elif abs(row.allowed_kw) <= given_kw:
                allowed = f"its own {limit} limit is {abs(row.allowed_kw):g} kW"
                causes.setdefault("own", f"line {row.line} asks for {asked_kw:g} kW where {allowed}")
            elif left_kw[location] <= given_kw:
                causes.setdefault("accepted", f"accepted offers already bind it at {iso(start_s)}")
            elif (free_kw := sum(power_kw.values())) <= given_kw:
                causes.setdefault("power", f"its free batteries can {verb} at {free_kw:g} kW at {iso(start_s)}")
            elif through_kw[tightest] <= given_kw:
                whose = "the site" if tightest == SITE else tightest
                causes.setdefault("limit", f"the {limit} limit of {whose} leaves {left_kw[tightest]:g} kW")
            else:
                causes.setdefault(lack, f"its batteries run out of {lack}")
    return list(causes.values()) or ["what is asked is too small to plan"]
