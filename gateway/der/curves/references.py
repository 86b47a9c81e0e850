"""The curves of a DER, and the rules for naming and changing them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.basics.roles import OPERATORS
from gateway.der.curves.curve import CURVE_CODEC, Curve, CurveType
from gateway.der.curves.shape import flaw
from gateway.der.schedules.schedule import TYPES, ready_schedules
from gateway.der.signals.draft import Draft
from gateway.der.signals.signal import SIGNALS, Access, Group, Settings
from gateway.der.signals.writable import setting

CURVES = range(1, 21)


class Reference(NamedTuple):
    """A setting that names a curve by its number. Zero is none."""

    type: CurveType
    enabled: str
    """The setting that enables its mode."""


REFERENCES: dict[str, Reference] = {}


def curve_signal(number: int) -> str:
    return f"curve.{number}"


def curve_flaw(settings: Settings, reference: str, number: int) -> str | None:
    why = flaw(settings[curve_signal(number)], REFERENCES[reference].type)
    return why and f"curve {number} {why}"


def check_reference(draft: Draft, reference: str, number: int) -> None:
    """A curve needs its type before it is named. Its units and points may follow."""
    if number and draft[curve_signal(number)].type != REFERENCES[reference].type:
        raise Refusal(Cause.NOT_SUPPORTED, f"{reference}: {curve_flaw(draft, reference, number)}")


def referenced_curves(settings: Settings) -> frozenset[int]:
    named = {settings[reference] for reference in REFERENCES}
    return frozenset(named.union(number for _, number in scheduled_curves(settings)) - {0})


def scheduled_curves(settings: Settings) -> Iterator[tuple[int, int]]:
    """Each ready schedule's slot, with each curve that it names."""
    for slot, schedule in ready_schedules(settings).items():
        if TYPES[schedule.type].signals[0] in REFERENCES:
            yield from ((slot, int(number)) for _, number in schedule.engineering_entries())


def _check_edit(number: int, draft: Draft, curve: Curve) -> None:
    for slot, scheduled in scheduled_curves(draft):
        if scheduled == number:
            raise Refusal(Cause.IN_USE, f"schedule {slot} is ready and names curve {number}; withdraw it first")
    naming = {name: reference for name, reference in REFERENCES.items() if draft[name] == number}
    for name, reference in naming.items():
        mode = name.partition(".")[0]
        if draft[reference.enabled] or (draft.unit.value(f"{mode}.active") and not draft.unit[reference.enabled]):
            raise Refusal(Cause.IN_USE, f"{mode} follows curve {number}; fill another curve, or disable the mode")
    for name, reference in naming.items():
        if SIGNALS[name].access is Access.OPERATOR and draft.origin.role not in OPERATORS:
            raise Refusal(Cause.NOT_AUTHORIZED, f"{name} names curve {number}, so only an operator may change it")
        if curve.type != reference.type:
            raise Refusal(Cause.NOT_SUPPORTED, f"{name} names curve {number}, and cannot follow type {curve.type}")


def guarding(mode: str, name: str) -> Callable[[Draft, float], None]:
    """The `on_write` of a setting that the curves of this operators' mode are measured against."""

    def check(draft: Draft, value: float) -> None:
        if draft.origin.role in OPERATORS or value == draft[name]:
            return
        named = [reference for reference in REFERENCES if draft[reference]]
        named += [TYPES[schedule.type].signals[0] for schedule in ready_schedules(draft).values()]
        if any(reference.startswith(f"{mode}.") for reference in named):
            raise Refusal(Cause.NOT_AUTHORIZED, f"{name} moves the curves of {mode}, so only an operator may change it")

    return check


def _is_among(number: int, numbers: frozenset[int]) -> bool:
    return number in numbers


_REFERENCED = Group(lambda der: der.modes.referenced_curves, steady=True)
for _number in CURVES:
    _name = curve_signal(_number)
    setting(_name, "", f"Curve {_number}", Curve(), codec=CURVE_CODEC, on_write=partial(_check_edit, _number))
    _REFERENCED.flag(f"{_name}.referenced", "A mode or a ready schedule names it", partial(_is_among, _number))
