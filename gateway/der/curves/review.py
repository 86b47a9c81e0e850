"""Help for a person who edits a curve: the same curve in other units, and what in it looks like a slip."""

from typing import NamedTuple

from gateway.der.curves.curve import Curve, X, Y
from gateway.der.curves.shape import turns

_PLAUSIBLE_X = {"V": (70, 130), "Hz": (90, 110), "W": (-100, 100)}
_PLAUSIBLE_Y = {"V": (0, 150), "Hz": (80, 120), "W": (-100, 100), "var": (-100, 100)}
"""In per cent of the base. A voltage or a frequency on Y is a ride-through level, which lies further out."""
_BASE_NAMES = {"V": "reference voltage", "Hz": "nominal frequency", "W": "rated power", "var": "rated vars"}


class Bases(NamedTuple):
    """What one battery's percentages are of."""

    voltage_v: float
    frequency_hz: float
    charge_w: float
    discharge_w: float
    reactive_var: float
    apparent_va: float = 0.0


class _Scale(NamedTuple):
    """A figure on an axis stands for `figure * step + zero` of the quantity."""

    quantity: str
    step: float
    zero: float = 0.0


def _base(quantity: str, figure: float, bases: Bases) -> float:
    rated_w = bases.discharge_w if figure > 0 else bases.charge_w
    return {"V": bases.voltage_v, "Hz": bases.frequency_hz, "W": rated_w, "var": bases.reactive_var}[quantity]


def _scale(units: X | Y, figure: float, bases: Bases) -> _Scale | None:
    """None where the figure depends on the power of the moment: a power factor, or a share of a snapshot."""

    def per_cent(quantity: str) -> _Scale:
        return _Scale(quantity, _base(quantity, figure, bases) / 100)

    return {
        "VOLTS": _Scale("V", 1),
        "VOLTAGE_PCT": per_cent("V"),
        "HERTZ": _Scale("Hz", 1),
        "HERTZ_FROM_NOMINAL": _Scale("Hz", 1, bases.frequency_hz),
        "FREQUENCY_PCT": per_cent("Hz"),
        "WATTS": _Scale("W", 1),
        "WATTS_PCT": per_cent("W"),
        "MAX_WATTS_PCT": per_cent("W"),
        "MAX_VAR_PCT": per_cent("var"),
        "AVAILABLE_VAR_PCT": per_cent("var"),
        "VAR_AS_MAX_WATTS_PCT": _Scale("var", bases.discharge_w / 100),
        "VAR_AS_MAX_VA_PCT": _Scale("var", (bases.apparent_va or bases.discharge_w) / 100),
    }.get(units.name)


def converted(figures: list[float], old: X | Y, new: X | Y, bases: Bases) -> list[float] | None:
    """The same voltages, frequencies or powers in the new units, or None if they cannot be said in them."""
    if old is new:
        return figures
    results = []
    for figure in figures:
        before, after = _scale(old, figure, bases), _scale(new, figure, bases)
        if before is None or after is None or not after.step:
            return None
        results.append((figure * before.step + before.zero - after.zero) / after.step)
    return results


def doubts(curve: Curve, bases: Bases) -> list[str]:
    """For a curve that a mode can follow. None of them is a reason to refuse it."""
    points, found = curve.engineering_points(), []
    if curve.x_units != X.MILLISECONDS:
        found += [
            f"X turns back at point {index + 1}, so the points from there on are taken as the way back (hysteresis)"
            for index in turns(points)
        ]
    for number, (x, y) in enumerate(points, 1):
        if why := _implausible(x, X(curve.x_units), _PLAUSIBLE_X, bases):
            found.append(f"X of point {number} is {why}")
        if why := _implausible(y, Y(curve.y_units), _PLAUSIBLE_Y, bases):
            found.append(f"Y of point {number} is {why}")
    return found


def _implausible(figure: float, units: X | Y, plausible: dict[str, tuple[int, int]], bases: Bases) -> str | None:
    if units is Y.SNAPSHOT_PCT:
        return f"{figure:g} % of the power at the event's start" if abs(figure) > 200 else None
    scale = _scale(units, figure, bases)
    if scale is None or not (base := _base(scale.quantity, figure, bases)):
        return None
    (lowest, highest), pct = plausible[scale.quantity], round(100 * (figure * scale.step + scale.zero) / base, 1)
    return None if lowest <= pct <= highest else f"{pct:g} % of the {_BASE_NAMES[scale.quantity]}"
