"""Whether a value fits a signal."""

import math
from typing import Any

from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.signals.signal import Signal

_ROUNDING = 1e-9
"""A wire integer times its multiplier can land just outside the range."""


def validated(signal: Signal, value: Any) -> Any:
    """The value in the signal's own type."""
    plain = type(value) is signal.type and signal.codec is None and signal.choices is None
    if plain and (type(value) is bool or (type(value) is float and signal.minimum < value < signal.maximum)):
        return value
    try:
        value = _converted(signal, value)
    except (ValueError, TypeError, KeyError, OverflowError) as error:
        raise Refusal(Cause.OUT_OF_RANGE, f"{signal.name}: {error}") from None
    if signal.choices is not None and value not in signal.choices:
        raise Refusal(Cause.OUT_OF_RANGE, f"{signal.name} is one of {', '.join(map(str, signal.choices))}")
    return value


def dumped(signal: Signal, value: Any) -> Any:
    """The value as plain JSON data."""
    return value if signal.codec is None or value is None else signal.codec.dump(value)


def _converted(signal: Signal, value: Any) -> Any:
    if signal.codec is not None:
        return signal.codec.parse(value)
    if signal.type is bool:
        if value not in (0, 1):
            raise ValueError("it is either on (1) or off (0)")
        return bool(value)
    if signal.type is str:
        if not isinstance(value, str):
            raise TypeError("it takes text")
        return value
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise TypeError("it takes a finite number")
    slack = _ROUNDING * max(abs(value), 1)
    if not signal.minimum - slack <= value <= signal.maximum + slack:
        raise ValueError(
            f"{value:.10g} is outside {signal.minimum:.10g} to {signal.maximum:.10g} {signal.unit}".strip()
        )
    if signal.type is int and value != int(value):
        raise ValueError("it takes a whole number")
    return signal.type(min(max(value, signal.minimum), signal.maximum))
