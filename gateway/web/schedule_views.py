"""Schedules as the API shows them: what each holds, whether it acts, and what it changes."""

import asyncio
import math
from collections.abc import Mapping
from typing import Literal

from typing_extensions import TypedDict

from gateway.der.der import Der
from gateway.der.functions.lease import lease_of
from gateway.der.modes.mode import MODES
from gateway.der.modes.timetable import mode_of
from gateway.der.schedules.checks import Validation, verdict
from gateway.der.schedules.effects import Overlap, effects_of
from gateway.der.schedules.schedule import (
    ACTIVE_POWER_TYPES,
    READY,
    SET_BY,
    TYPES,
    Repeat,
    Schedule,
    ready_schedules,
    schedule_signal,
)
from gateway.der.schedules.spans import in_force, span_from
from gateway.der.signals.signal import SIGNALS, Access
from gateway.der.why import outlook, wording
from gateway.der.why.reason import Factor, Reason
from gateway.offers.contract import Contract
from gateway.web.revisions import revision_of
from gateway.web.why import Link, links


class ScheduleKind(TypedDict):
    type: int
    title: str
    signal: str
    unit: str
    whole: bool
    minimum: float | None
    maximum: float | None
    gives_target: bool
    operators_only: bool


class ListedEntry(TypedDict):
    offset_s: float
    value: float


class ScheduledOffer(TypedDict):
    """An accepted offer that a schedule delivers."""

    id: str
    location: str
    energy_kwh: float
    accepted_by: str
    end_s: float


class ListedSchedule(TypedDict):
    slot: int
    identity: int
    type: int
    start_s: float
    entries: list[ListedEntry]
    priority: int
    repeat_interval: int
    repeat_unit: str
    weekdays: list[int]
    timezone: str | None
    ready: bool
    status: Literal["invalid", "stored", "waiting", "due", "finished"]
    problem: str
    run_start_s: float | None
    """Of the run in force, or else of the next."""
    next_step_s: float | None
    """When it next gives a value, if it gives none now."""
    set_by: str | None
    acts: bool
    """Whether it has an effect; before its time, whether it would have one as things stand."""
    why: str
    chain: list[Link]
    offer: ScheduledOffer | None
    revision: str


class Stretch(TypedDict):
    start_s: float
    end_s: float | None
    """None if it holds until the schedule is withdrawn."""
    value: float


class Rival(TypedDict):
    """The first stretch in which another schedule of the type runs too."""

    slot: int
    start_s: float
    end_s: float
    again: bool
    set_by: str | None
    offer: ScheduledOffer | None


class DirectSetting(TypedDict):
    value: float
    set_by: str | None


class ScheduleEffects(TypedDict):
    run: list[Stretch]
    """What is left of the run in force, or else the next run."""
    displaces: list[Rival]
    yields_to: list[Rival]
    direct: DirectSetting | None
    """The command that holds outside the schedule's times."""
    displaces_controller: bool
    """Whether the battery has a strategy or a lease, which the schedule outranks."""
    may_run: bool
    """False while the battery's state suspends such schedules."""


def schedule_kind(number: int) -> ScheduleKind:
    signal, mode = SIGNALS[TYPES[number].signals[0]], MODES[TYPES[number].enabled]
    is_flag, setting = signal.type is bool, signal.description.removesuffix(": zero is none")
    return {
        "type": number,
        "title": mode.title if is_flag else f"{mode.title}: {setting[0].lower()}{setting[1:]}",
        "signal": signal.name,
        "unit": signal.unit,
        "whole": signal.type is not float,
        "minimum": 0 if is_flag else signal.minimum,
        "maximum": 1 if is_flag else signal.maximum,
        "gives_target": mode.gives_target,
        "operators_only": SIGNALS[mode.enabled].access is Access.OPERATOR,
    }


def revision_in(der: Der, slot: int) -> str:
    """Running or withdrawing a schedule changes its revision too."""
    schedule = der[schedule_signal(slot)]
    return revision_of(None if schedule == Schedule() else (schedule, der[READY[slot]]))


def author_of(der: Der, slot: int) -> str | None:
    return origin.name if (origin := der[SET_BY[slot]]) else None


def listed(der: Der, slot: int, offers: Mapping[int, Contract]) -> ListedSchedule:
    schedule: Schedule = der[schedule_signal(slot)]
    judged, ready, now_s = verdict(schedule), der[READY[slot]], der.context.now.utc_s
    valid = judged.validation is Validation.VALID
    span = span_from(schedule, now_s) if valid else None
    acts, reasons = outlook.of_schedule(der, slot) if ready else (False, [])
    if span is not None and not ready and mode_of(schedule).gives_target and der.battery.owned:
        reasons = [Reason(battery=der.name, factor=Factor.OWNER, text="it cannot run while the battery has an owner")]
    shown: ListedSchedule = {
        "slot": slot,
        "identity": schedule.identity,
        "type": schedule.type,
        "start_s": schedule.start_s,
        "entries": [{"offset_s": offset_s, "value": value} for offset_s, value in schedule.engineering_entries()],
        "priority": schedule.priority,
        "repeat_interval": schedule.repeat_interval,
        "repeat_unit": Repeat(schedule.repeat_unit).name.lower(),
        "weekdays": list(schedule.weekdays),
        "timezone": schedule.timezone or None,
        "ready": ready,
        "status": "finished" if valid else "invalid",
        "problem": judged.why,
        "run_start_s": None if span is None else span.run_start_s,
        "next_step_s": None if span is None or in_force(span, now_s) else span.start_s,
        "set_by": author_of(der, slot),
        "acts": acts,
        "why": wording.sentence(wording.summary(reasons, der.name)),
        "chain": links("decides", reasons),
        "offer": _offer(offers.get(slot)),
        "revision": revision_in(der, slot),
    }
    if span is not None:
        shown["status"] = "stored" if not ready else "due" if in_force(span, now_s) else "waiting"
    return shown


async def effects(der: Der, slot: int, schedule: Schedule, offers: Mapping[int, Contract]) -> ScheduleEffects:
    """For a valid schedule, as if it were ready in this slot."""
    found = await asyncio.to_thread(effects_of, schedule, slot, ready_schedules(der), der.context.clock.utc_s())
    mode, signal = mode_of(schedule), TYPES[schedule.type].signals[0]

    def rival(overlap: Overlap) -> Rival:
        return {
            "slot": overlap.slot,
            "start_s": overlap.start_s,
            "end_s": overlap.end_s,
            "again": overlap.again,
            "set_by": author_of(der, overlap.slot),
            "offer": _offer(offers.get(overlap.slot)),
        }

    direct: DirectSetting = {"value": float(der[signal]), "set_by": by.name if (by := der[mode.set_by]) else None}
    return {
        "run": [
            {"start_s": span.start_s, "end_s": None if math.isinf(span.end_s) else span.end_s, "value": span.value}
            for span in found.run
        ],
        "displaces": list(map(rival, found.displaces)),
        "yields_to": list(map(rival, found.yields_to)),
        "direct": direct if der[mode.enabled] else None,
        "displaces_controller": schedule.type in ACTIVE_POWER_TYPES and _has_controller(der),
        "may_run": der.schedules.may_run(mode),
    }


def _has_controller(der: Der) -> bool:
    return bool(lease_of(der)) or bool(der.controllers)


def _offer(contract: Contract | None) -> ScheduledOffer | None:
    if contract is None:
        return None
    return {
        "id": contract.id,
        "location": contract.offer.location,
        "energy_kwh": contract.offer.energy_kwh,
        "accepted_by": contract.accepted_by,
        "end_s": contract.span.end_s,
    }
