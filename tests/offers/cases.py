"""Builders for small cases, and a judge of plans that shares no code with the optimisation."""

from gateway.offers.bounds import Situation
from gateway.offers.model import Asset, Options, Row, Span
from gateway.offers.procedure import make_offers

START_S = 1_799_064_000  # 2027-01-04T12:00:00Z


def asset(name, locations="A", charge=10, discharge=10, stored=10, room=10, efficiency=1.0, wear=0.1, **more):
    return Asset(name, frozenset(locations.split()), charge, discharge, stored, room, efficiency, 1.0, wear, **more)


def request(location, asked_kw, limit=100, step_s=3600, first=0):
    """Negative asks for consumption."""
    starts = [START_S + (first + index) * step_s for index in range(len(asked_kw))]
    return [
        Row(location, Span(start, start + step_s), limit, limit, asked, line)
        for line, (start, asked) in enumerate(zip(starts, asked_kw, strict=True), 2)
    ]


def tender(assets, rows, options=None, **situation):
    return make_offers(Situation(assets, **situation), rows, options or Options())


def judge(assets, rows, location, plans_kw):
    """The energy covered and the wear, or None if the plans break a rule. All locations share the same steps."""
    slack = 1e-4
    steps = sorted({row.span for row in rows}, key=lambda span: span.start_s)
    wear = covered = 0.0
    for battery in assets:
        level = 0.0
        for step, power in zip(steps, plans_kw.get(battery.name, ()), strict=False):
            factor = battery.charge_efficiency if power < 0 else 1 / battery.discharge_efficiency
            level -= power * factor * step.hours
            wear += abs(power) * factor * step.hours * battery.wear_per_kwh
            if not -battery.max_charge_kw - slack <= power <= battery.max_discharge_kw + slack:
                return None
            if not -battery.stored_kwh - slack <= level <= battery.room_kwh + slack:
                return None
    for row in rows:
        there = [b.name for b in assets if row.location in b.locations and b.name in plans_kw]
        total = sum(plans_kw[name][steps.index(row.span)] for name in there)
        if not -row.import_limit_kw - slack <= total <= row.export_limit_kw + slack:
            return None
        if row.location == location and row.asked_kw:
            if not min(row.asked_kw, 0) - slack <= total <= max(row.asked_kw, 0) + slack:
                return None
            covered += abs(total) * row.span.hours
    return covered, wear
