"""A curve as it is stored. Its numbers are AN2018-001's wire values, because a master may write the units last."""

from __future__ import annotations

from collections.abc import Iterable
from enum import IntEnum
from typing import Any, NamedTuple

from gateway.der.basics import pairs
from gateway.der.basics.codec import Codec
from gateway.der.basics.pairs import MAX_PAIRS, Pairs


class CurveType(IntEnum):
    UNDEFINED = 0
    VOLT_VAR = 2
    FREQUENCY_WATT = 3
    WATT_VAR = 4
    VOLT_WATT = 5
    HIGH_VOLTAGE_TRIP = 9
    HIGH_VOLTAGE_CESSATION = 10
    LOW_VOLTAGE_TRIP = 11
    LOW_VOLTAGE_CESSATION = 12
    HIGH_FREQUENCY_TRIP = 13
    HIGH_FREQUENCY_CESSATION = 14
    LOW_FREQUENCY_TRIP = 15
    LOW_FREQUENCY_CESSATION = 16


class X(IntEnum):
    MILLISECONDS = 4
    VOLTS = 29
    HERTZ = 33
    WATTS = 38
    VOLTAGE_PCT = 129
    FREQUENCY_PCT = 133
    WATTS_PCT = 138
    HERTZ_FROM_NOMINAL = 233


class Y(IntEnum):
    MAX_VAR_PCT = 2
    AVAILABLE_VAR_PCT = 3
    VAR_AS_MAX_WATTS_PCT = 4
    MAX_WATTS_PCT = 5
    SNAPSHOT_PCT = 6
    POWER_FACTOR = 7
    VOLTAGE_PCT = 8
    FREQUENCY_PCT = 9
    VOLTS = 29
    HERTZ = 33
    WATTS = 38
    VAR_AS_MAX_VA_PCT = 240
    """What IEEE 1815.2 means by 4. The code is our own."""


_X_COUNTS: dict[int, int] = {
    X.HERTZ: 100,
    X.VOLTAGE_PCT: 10,
    X.FREQUENCY_PCT: 10,
    X.WATTS_PCT: 10,
    X.HERTZ_FROM_NOMINAL: 10_000,
}
_Y_COUNTS: dict[int, int] = {
    Y.MAX_VAR_PCT: 10,
    Y.AVAILABLE_VAR_PCT: 10,
    Y.VAR_AS_MAX_WATTS_PCT: 10,
    Y.VAR_AS_MAX_VA_PCT: 10,
    Y.MAX_WATTS_PCT: 10,
    Y.POWER_FACTOR: 100,
    Y.VOLTAGE_PCT: 10,
    Y.FREQUENCY_PCT: 10,
    Y.HERTZ: 100,
}
"""Wire counts in one engineering unit, where that is not 1."""

_VAR_UNITS = (Y.MAX_VAR_PCT, Y.AVAILABLE_VAR_PCT, Y.VAR_AS_MAX_WATTS_PCT, Y.VAR_AS_MAX_VA_PCT)
_VOLTAGE_UNITS = (X.VOLTAGE_PCT, X.VOLTS)
UNITS: dict[int, tuple[tuple[X, ...], tuple[Y, ...]]] = {
    CurveType.VOLT_VAR: (_VOLTAGE_UNITS, _VAR_UNITS),
    CurveType.FREQUENCY_WATT: (
        (X.HERTZ, X.FREQUENCY_PCT, X.HERTZ_FROM_NOMINAL),
        (Y.MAX_WATTS_PCT, Y.SNAPSHOT_PCT, Y.WATTS),
    ),
    CurveType.WATT_VAR: ((X.WATTS_PCT, X.WATTS), (*_VAR_UNITS, Y.POWER_FACTOR)),
    CurveType.VOLT_WATT: (_VOLTAGE_UNITS, (Y.MAX_WATTS_PCT, Y.WATTS)),
    **{t: ((X.MILLISECONDS,), (Y.VOLTAGE_PCT, Y.VOLTS)) for t in CurveType if "_VOLTAGE_" in t.name},
    **{t: ((X.MILLISECONDS,), (Y.HERTZ, Y.FREQUENCY_PCT)) for t in CurveType if "_FREQUENCY_" in t.name},
}
"""The X and Y units that a mode can follow, for each type. The usual one comes first."""


class Curve(NamedTuple):
    type: int = 0
    x_units: int = 0
    y_units: int = 0
    length: int = 0
    """How many of the points count."""
    points: Pairs = ()

    @classmethod
    def of(cls, curve_type: int, x_units: int, y_units: int, points: Iterable[tuple[float, float]]) -> Curve:
        """From engineering values, rounded to what the wire can carry."""
        x_counts, y_counts = _X_COUNTS.get(x_units, 1), _Y_COUNTS.get(y_units, 1)
        wire = tuple((round(x * x_counts), round(y * y_counts)) for x, y in points)
        return cls(type=int(curve_type), x_units=int(x_units), y_units=int(y_units), length=len(wire), points=wire)

    def engineering_points(self) -> list[tuple[float, float]]:
        x_counts, y_counts = _X_COUNTS.get(self.x_units, 1), _Y_COUNTS.get(self.y_units, 1)
        return [(x / x_counts, y / y_counts) for x, y in pairs.padded(self.points, self.length)]

    def number(self, position: int) -> float:
        """Position 0 is the first X, 1 the first Y, and so on."""
        return pairs.number_at(self.points, position)

    def with_number(self, position: int, number: float) -> Curve:
        return self._replace(points=pairs.with_number(self.points, position, number))


def _parse(given: Any) -> Curve:
    fields = pairs.parse_fields(given._asdict() if isinstance(given, Curve) else given, Curve._fields)
    points = pairs.parse_pairs("points", fields.get("points", ()))
    return Curve(
        type=pairs.parse_whole("type", fields.get("type", 0), 20),
        x_units=pairs.parse_whole("x_units", fields.get("x_units", 0), 255),
        y_units=pairs.parse_whole("y_units", fields.get("y_units", 0), 255),
        length=pairs.parse_whole("length", fields.get("length", len(points)), MAX_PAIRS),
        points=points,
    )


CURVE_CODEC = Codec(_parse, lambda curve: {**curve._asdict(), "points": [list(point) for point in curve.points]})
