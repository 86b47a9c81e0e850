"""Turns plans into ordinary MESA charge/discharge schedules."""

import math
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from gateway.der.basics.pairs import MAX_PAIRS
from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.commands.booking import free_slots
from gateway.der.der import Der
from gateway.der.schedules.schedule import (
    ACTIVE_POWER_TYPES,
    CHARGE_DISCHARGE,
    READY,
    Schedule,
    ready_schedules,
    schedule_signal,
)
from gateway.der.schedules.spans import span_from
from gateway.offers.model import Offer, Span

_Run = list[tuple[Span, float]]


class Booking(NamedTuple):
    """One schedule that an accepted offer put in a slot."""

    battery: str
    slot: int
    identity: int
    end_s: float

    def is_ready(self, der: Der | None) -> bool:
        """False once someone has withdrawn the schedule, or put another in its slot."""
        return der is not None and der[READY[self.slot]] and der[schedule_signal(self.slot)].identity == self.identity


def book(
    der: Der, offer: Offer, taken: Sequence[Span], identities: Iterator[int], priority: int
) -> list[tuple[Booking, Schedule]]:
    """The battery's plan as schedules in free slots. They leave alone the times that other offers have `taken`."""
    runs = list(_runs(offer.steps, offer.plans_kw[der.name], taken))
    slots = free_slots(der)
    if len(slots) < len(runs):
        problem = f"{der.name} has {len(slots)} free schedule slots, and this offer needs {len(runs)}"
        raise Refusal(Cause.IN_USE, f"{problem}; erase a schedule that is no longer needed")
    booked = []
    for slot, run, identity in zip(slots, runs, identities, strict=False):
        start_s, (last, last_kw) = run[0][0].start_s, run[-1]
        entries = [(span.start_s - start_s, _percent(der, power_kw)) for span, power_kw in run]
        # A last entry lasts as long as the one before it, so one in the middle of the last step ends it on time.
        entries.append(((last.start_s + last.end_s) / 2 - start_s, _percent(der, last_kw)))
        schedule = Schedule.of(CHARGE_DISCHARGE, start_s, entries, identity=identity, priority=priority)
        booked.append((Booking(der.name, slot, identity, last.end_s), schedule))
    return booked


def held_by_others(der: Der, ours: Collection[Booking], now_s: float) -> list[Span]:
    """Once someone else's schedule starts to move the battery its charge is unknown, so it is theirs from then on."""
    own = {booking.slot for booking in ours if booking.battery == der.name and booking.is_ready(der)}
    starts_s = [
        span.start_s
        for slot, schedule in ready_schedules(der).items()
        if slot not in own and schedule.type in ACTIVE_POWER_TYPES and (span := span_from(schedule, now_s))
    ]
    return [Span(min(starts_s), math.inf)] if starts_s else []


def _runs(steps: Sequence[Span], plan_kw: Sequence[float], taken: Sequence[Span]) -> Iterator[_Run]:
    """Stretches of constant power, as many to a schedule as fit. Between moves the battery is held at rest."""
    run: _Run = []
    for step, power_kw in zip(steps, plan_kw, strict=True):
        if not power_kw:
            continue
        if run:
            last, last_kw = run[-1]
            rest = Span(last.end_s, step.start_s)
            if not rest.hours and power_kw == last_kw:
                run[-1] = Span(last.start_s, step.end_s), power_kw
                continue
            if len(run) + 3 > MAX_PAIRS or any(rest.overlaps(span) for span in taken):
                yield run
                run = []
            elif rest.hours:
                run.append((rest, 0.0))
        run.append((step, power_kw))
    if run:
        yield run


def _percent(der: Der, power_kw: float) -> float:
    rated = der.battery.status.expected
    rating_w = rated.max_discharge_w if power_kw > 0 else rated.max_charge_w
    return min(max(100_000 * power_kw / rating_w, -100.0), 100.0) if power_kw else 0.0
