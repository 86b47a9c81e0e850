"""For the parts of the gateway that make schedules of their own."""

from gateway.der.commands.request import Write
from gateway.der.schedules.checks import Validation, verdict
from gateway.der.schedules.schedule import (
    ACTIVE_POWER_TYPES,
    READY,
    SLOTS,
    TYPES,
    Schedule,
    ready_schedules,
    schedule_signal,
)
from gateway.der.schedules.spans import Span, plan, span_from
from gateway.der.signals.unit import Unit


def free_slots(der: Unit) -> list[int]:
    """The empty slots, highest first because masters count up from 1, then those whose schedule has run its course."""
    empty = [slot for slot in reversed(SLOTS) if der[schedule_signal(slot)] == Schedule()]
    return empty + [slot for slot in reversed(SLOTS) if _is_spent(der, slot)]


def _is_spent(der: Unit, slot: int) -> bool:
    if der[READY[slot]] or verdict(der[schedule_signal(slot)]).validation is not Validation.VALID:
        return False
    return span_from(der[schedule_signal(slot)], der.context.now.utc_s) is None


def submit(battery: str, slot: int, schedule: Schedule) -> list[Write]:
    """Store the schedule and make it ready. Refused if the slot holds one that is ready."""
    return [Write(battery, schedule_signal(slot), schedule), Write(battery, READY[slot], True)]


def withdraw(battery: str, slot: int, erase: bool = False) -> list[Write]:
    erasure = [Write(battery, schedule_signal(slot), Schedule())] if erase else []
    return [Write(battery, READY[slot], False), *erasure]


def active_power_spans(der: Unit, from_s: float, to_s: float) -> list[Span]:
    """When the ready schedules give the battery watts to deliver, or tell it to rest."""
    ready = {slot: schedule for slot, schedule in ready_schedules(der).items() if schedule.type in ACTIVE_POWER_TYPES}
    spans = plan(ready, from_s, to_s)
    return [span for span in spans if span.value or not TYPES[span.type].signals[0].endswith(".enabled")]
