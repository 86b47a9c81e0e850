"""The curve and schedule windows, which show one field of the selected curve or schedule at each point."""

from collections.abc import Callable
from operator import attrgetter, methodcaller
from typing import Any

from gateway.der.curves.curve import Y
from gateway.der.curves.references import CURVES
from gateway.der.schedules import schedule

SLOTS = {"curve": len(CURVES), "schedule": len(schedule.SLOTS)}

_PLACE_IN_PAIR = {"x": 0, "y": 1}
_WEEKDAY = "weekday"
_TIMELESS_FIELDS = ("identity", "priority", "type", "type_with_responses_swapped", "y")
_SWAPPED = {
    "y_units_of_va": ("y_units", Y.VAR_AS_MAX_WATTS_PCT.value, Y.VAR_AS_MAX_VA_PCT.value),
    "type_with_responses_swapped": ("type", 17, 18),
}
"""Fields as an IEEE 1815.2 master sees them: the stored field, and two of its codes that change places."""


def window_of(template: str) -> str | None:
    """The window whose selector completes a signal name such as `curve.{curve}`."""
    if "{" not in template:
        return None
    return next((window for window in SLOTS if f"{{{window}}}" in template), None)


def field_getter(field: str, pair: int) -> Callable[[Any], Any]:
    """`pair` counts a curve's points, or a schedule's entries, from 1."""
    if field in _PLACE_IN_PAIR:
        return methodcaller("number", 2 * (pair - 1) + _PLACE_IN_PAIR[field])
    if field.startswith(_WEEKDAY):
        return methodcaller("weekday", int(field.removeprefix(_WEEKDAY)))
    if field in _SWAPPED:
        stored = attrgetter(_SWAPPED[field][0])
        return lambda whole: _swapped(field, stored(whole))
    return attrgetter(field)


def sets_times(field: str) -> bool:
    """Whether a master that writes this field of a schedule says when it runs, and so means UTC."""
    return field not in _TIMELESS_FIELDS


def with_field(field: str, pair: int, whole: Any, value: int) -> Any:
    if field in _PLACE_IN_PAIR:
        return whole.with_number(2 * (pair - 1) + _PLACE_IN_PAIR[field], value)
    if field.startswith(_WEEKDAY):
        return whole.with_weekday(int(field.removeprefix(_WEEKDAY)), bool(value))
    if field in _SWAPPED:
        field, value = _SWAPPED[field][0], _swapped(field, value)
    return whole._replace(**{field: value})


def _swapped(field: str, code: int) -> int:
    _, one, other = _SWAPPED[field]
    return other if code == one else one if code == other else code
