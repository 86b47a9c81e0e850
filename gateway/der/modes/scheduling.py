"""The schedules of a DER as signals, and the rules for editing them, making them ready and withdrawing them."""

from __future__ import annotations

from collections.abc import Callable
from enum import IntEnum
from functools import partial
from typing import Any

from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.basics.roles import OPERATORS, ORIGIN_CODEC
from gateway.der.commands import access
from gateway.der.commands.battery_unit import BatteryUnit
from gateway.der.commands.states import COMMISSIONED, staged_state
from gateway.der.curves.references import REFERENCES, curve_flaw
from gateway.der.modes.timetable import Overview, mode_of
from gateway.der.schedules import overrides
from gateway.der.schedules.checks import Validation, verdict
from gateway.der.schedules.schedule import (
    READY,
    SCHEDULE_CODEC,
    SET_BY,
    SLOTS,
    TYPES,
    Schedule,
    ready_schedules,
    schedule_signal,
)
from gateway.der.schedules.spans import span_from
from gateway.der.signals.draft import Draft
from gateway.der.signals.signal import SIGNALS, Access, Group, internal
from gateway.der.signals.writable import setting


class ScheduleStatus(IntEnum):
    NOT_AVAILABLE = 1
    INACTIVE = 2
    READY = 3
    RUNNING = 4


def _check_edit(slot: int, draft: Draft, schedule: Schedule) -> None:
    if draft[READY[slot]]:
        raise Refusal(Cause.IN_USE, f"schedule {slot} is ready; withdraw it before changing it")


def _set_ready(slot: int, draft: Draft, ready: bool) -> None:
    if ready == draft[READY[slot]]:
        return
    schedule: Schedule = draft[schedule_signal(slot)]
    _check_direct_limit(draft, schedule)
    if not ready:
        if mode_of(schedule).is_limit:
            access.check_scheduled_limit(draft, slot)
        draft[SET_BY[slot]] = None
        return
    if why := _flaw(draft, schedule):
        raise Refusal(Cause.OUT_OF_RANGE, f"schedule {slot} cannot run: {why}")
    _check_mode(draft, schedule)
    draft[SET_BY[slot]] = draft.origin
    driven = TYPES[schedule.type].signals
    overrides.clear(draft, driven)
    if SIGNALS[driven[0]].hold is not None:
        access.drop_weaker_presets(draft, SIGNALS[driven[0]])


def _check_direct_limit(draft: Draft, schedule: Schedule) -> None:
    """A limit that was written over a scheduled one, without the enable, would end with that schedule's entry."""
    if schedule.type in TYPES and (enabled := SIGNALS[TYPES[schedule.type].enabled]).hold and not draft[enabled.name]:
        access.next_holder(draft, enabled, False)


def _flaw(draft: Draft, schedule: Schedule) -> str | None:
    if why := verdict(schedule).why:
        return why
    if span_from(schedule, draft.now_s) is None:
        return "it has nothing left to run"
    for slot, other in ready_schedules(draft).items():
        if schedule.identity and other.identity == schedule.identity:
            return f"schedule {slot} has the same identity"
    if (signal := TYPES[schedule.type].signals[0]) in REFERENCES:
        for _, number in schedule.engineering_entries():
            if number and (curve_why := curve_flaw(draft, signal, int(number))):
                return curve_why
    return None


def _check_mode(draft: Draft, schedule: Schedule) -> None:
    """A schedule may do only what its author could do directly to this battery."""
    mode, der = mode_of(schedule), draft.unit
    assert isinstance(der, BatteryUnit)
    if not der.supports(mode.enabled):
        raise Refusal(Cause.NOT_SUPPORTED, f"{der.name} cannot carry out {mode.name}")
    if SIGNALS[mode.enabled].access is Access.OPERATOR and draft.origin.role not in OPERATORS:
        raise Refusal(Cause.NOT_AUTHORIZED, f"only an operator may schedule {mode.name}")
    if mode.gives_target:
        access.check_owner(der.battery, staged_state(draft))
        if not der.commissioned:
            draft[COMMISSIONED] = True


def _validation(slot: int, overview: Overview) -> int:
    return overview.validations.get(slot, Validation.EMPTY).value


def _status(slot: int, overview: Overview) -> int:
    if slot in overview.ready:
        return (ScheduleStatus.RUNNING if slot in overview.entries else ScheduleStatus.READY).value
    valid = _validation(slot, overview) == Validation.VALID
    return (ScheduleStatus.INACTIVE if valid else ScheduleStatus.NOT_AVAILABLE).value


def _choices(values: type[IntEnum]) -> dict[int, str]:
    return {each.value: each.name.lower().replace("_", " ") for each in values}


_OVERVIEW: Group[Overview] = Group(lambda der: der.schedules.overview, steady=True)
_OVERVIEW.add("schedule.running", "", "The running schedule with the best priority, or 0", "leader", type=int)
_READINGS: dict[str, tuple[str, Callable[[int, Overview], Any], dict[str, Any]]] = {
    "status": ("Status", _status, {"type": int, "choices": _choices(ScheduleStatus)}),
    "entry": ("The entry in force, or 0", lambda slot, overview: overview.entries.get(slot, 0), {"type": int}),
    "validated": ("Passed its checks when made ready", lambda slot, overview: slot in overview.ready, {"type": bool}),
    "validation": ("What is wrong with it, if anything", _validation, {"type": int, "choices": _choices(Validation)}),
}
for _slot in SLOTS:
    _name = schedule_signal(_slot)
    _edit, _ready = partial(_check_edit, _slot), partial(_set_ready, _slot)
    setting(_name, "", f"Schedule {_slot}", Schedule(), codec=SCHEDULE_CODEC, access=Access.SCHEDULE, on_write=_edit)
    setting(READY[_slot], "", f"Schedule {_slot} is ready to run", False, access=Access.SCHEDULE, on_write=_ready)
    internal(SET_BY[_slot], codec=ORIGIN_CODEC)
    for _suffix, (_description, _get, _options) in _READINGS.items():
        _OVERVIEW.add(f"{_name}.{_suffix}", "", _description, partial(_get, _slot), **_options)
