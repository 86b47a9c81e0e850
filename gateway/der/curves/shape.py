"""Following a curve: straight lines between its points, its end values beyond them, and hysteresis."""

from bisect import bisect_right
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

from gateway.der.curves.curve import UNITS, Curve, CurveType, X, Y


class Line:
    """Points in order of X. Where two share an X, the later one holds from there on."""

    __slots__ = ("xs", "ys")

    def __init__(self, points: Sequence[tuple[float, float]]) -> None:
        ordered = points if points[0][0] <= points[-1][0] else points[::-1]
        self.xs, self.ys = [x for x, _ in ordered], [y for _, y in ordered]

    def at(self, x: float) -> float:
        xs, ys = self.xs, self.ys
        right = bisect_right(xs, x)
        if right == 0:
            return ys[0]
        if right == len(xs):
            return ys[-1]
        left = right - 1
        return ys[left] + (ys[right] - ys[left]) * (x - xs[left]) / (xs[right] - xs[left])


class Shape:
    """A usable curve in engineering units. If its X turns back, the points from there on are the way back."""

    def __init__(self, curve: Curve) -> None:
        self.x_units, self.y_units = curve.x_units, curve.y_units
        self.x_in_pct = curve.x_units in (X.VOLTAGE_PCT, X.FREQUENCY_PCT, X.WATTS_PCT)
        self.y_in_watts = curve.y_units == Y.WATTS
        self.points = points = curve.engineering_points()
        if curve.y_units == Y.POWER_FACTOR:  # 0.9 and -0.9 lie either side of unity, not of zero
            points = [(x, 1 - y if y >= 0 else -1 - y) for x, y in points]
        turn = next(iter(turns(points)), None)
        self._out = Line(points if turn is None else points[: turn + 1])
        self._back = None if turn is None else Line(points[turn:])

    def at(self, x: float, previous: float | None = None) -> float:
        """Between the way out and the way back, the output stays at `previous`."""
        y, back = self._out.at(x), self._back
        if back is None or previous is None or not back.xs[0] <= x <= back.xs[-1]:
            return y
        return held_between(previous, y, back.at(x))


def held_between(previous: float, one: float, other: float) -> float:
    return min(max(previous, min(one, other)), max(one, other))


@lru_cache(maxsize=256)
def flaw(curve: Curve, wanted: CurveType) -> str | None:
    """Why a mode that takes this type cannot follow the curve."""
    if curve.type != wanted:
        return f"has type {curve.type}, not {wanted.value} ({wanted.name.lower().replace('_', ' ')})"
    for axis, units, allowed in zip("XY", (curve.x_units, curve.y_units), UNITS[wanted], strict=True):
        if units not in allowed:
            return f"has {axis} units {units}, not {' or '.join(str(each.value) for each in allowed)}"
    if not curve.length:
        return "has no points"
    points = curve.engineering_points()
    if curve.y_units == Y.POWER_FACTOR and any(abs(y) > 1 for _, y in points):
        return "has a power factor beyond 1"
    if curve.x_units != X.MILLISECONDS and len(turns(points)) > 1:
        return "turns back on X more than once"
    return None


@lru_cache(maxsize=256)
def shape_of(curve: Curve) -> Shape:
    return Shape(curve)


def turns(points: Sequence[tuple[float, float]]) -> list[int]:
    """The indexes of the points at which X changes direction."""
    steps = [(index, b[0] > a[0]) for index, (a, b) in enumerate(pairwise(points)) if a[0] != b[0]]
    return [index for (_, rose), (index, rises) in pairwise(steps) if rose != rises]
