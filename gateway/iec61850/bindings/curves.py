"""Curves, as objects of the class CSG."""

from collections.abc import Mapping, Sequence
from typing import Any

from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.curves import curve as mesa
from gateway.der.curves.references import CURVES, REFERENCES, curve_signal, referenced_curves
from gateway.iec61850.bindings.binding import Binding, Subject, Writes, view
from gateway.iec61850.model.classes import CURVE_POINTS, NO_UNIT, UNITS
from gateway.iec61850.model.datatypes import QualityBits

Axis = tuple[str, str]
"""A unit, and words for it."""
Points = Sequence[tuple[float, float]]

_UNITS_BY_NAME = {"MILLISECONDS": "ms", "VOLTS": "V", "HERTZ": "Hz", "HERTZ_FROM_NOMINAL": "Hz", "WATTS": "W"}
_EVERY_CURVE = tuple(map(curve_signal, CURVES))


def shape(points: Points, count: int, x: Axis, y: Axis) -> tuple[dict[str, Any], int]:
    """The value of a CSG object, and its quality."""
    value = {
        "numPts": count,
        "crvPts": (*points, *[(0.0, 0.0)] * (CURVE_POINTS - len(points))),
        "xUnits": UNITS.get(x[0], NO_UNIT),
        "yUnits": UNITS.get(y[0], NO_UNIT),
        "xD": x[1],
        "yD": y[1],
    }
    return value, QualityBits.GOOD


def written(changes: Mapping[str, Any], present: Mapping[str, Any]) -> tuple[Points, int]:
    """The points and their count after a write. Those beyond the count are kept, since either may be written first."""
    merged = {**present, **changes}
    if merged["numPts"] > CURVE_POINTS:
        raise Refusal(Cause.OUT_OF_RANGE, f"{CURVE_POINTS} points are the most")
    points = list(merged["crvPts"])
    while len(points) > merged["numPts"] and not any(points[-1]):
        points.pop()
    return points, merged["numPts"]


@view("curve")
class ModeCurve(Binding):
    """The curve that a mode's setting names by number. If it names none, the first write takes a free one."""

    def __init__(self, reference: str) -> None:
        self._reference, self._type = reference, REFERENCES[reference].type
        self.signals, self.targets = (reference, *_EVERY_CURVE), (reference,)

    def _curve(self, subject: Subject) -> mesa.Curve:
        """Units that the mode could not follow give way to its usual ones."""
        number, (x_units, y_units) = subject.der[self._reference], mesa.UNITS[self._type]
        curve: mesa.Curve = subject.der[curve_signal(number)] if number in CURVES else mesa.Curve()
        return curve._replace(
            x_units=curve.x_units if curve.x_units in x_units else x_units[0],
            y_units=curve.y_units if curve.y_units in y_units else y_units[0],
        )

    def read(self, subject: Subject) -> tuple[Any, int]:
        curve = self._curve(subject)
        points = curve._replace(length=len(curve.points)).engineering_points()
        return shape(points, curve.length, _axis(mesa.X(curve.x_units).name), _axis(mesa.Y(curve.y_units).name))

    def writes(self, subject: Subject, value: Any) -> Writes:
        der, present = subject.der, self._curve(subject)
        points, count = written(value, self.read(subject)[0])
        curve = mesa.Curve.of(self._type, present.x_units, present.y_units, points)._replace(length=count)
        if (number := der[self._reference]) in CURVES:
            return [(curve_signal(number), curve)]
        taken = referenced_curves(der)
        for number in reversed(CURVES):  # DNP3 masters count up from 1
            if number not in taken and der[curve_signal(number)] == mesa.Curve():
                return [(curve_signal(number), curve), (self._reference, number)]
        raise Refusal(Cause.IN_USE, "no curve is free; name the one to overwrite")


def _axis(name: str) -> Axis:
    return _UNITS_BY_NAME.get(name, "%"), name.lower().replace("_pct", ", %").replace("_", " ")


@view("discharge_curve")
class DischargeCurve(Binding):
    nameplate = True

    def __init__(self, _: str) -> None:
        pass

    def read(self, subject: Subject) -> tuple[Any, int]:
        points = subject.discharge_curve
        return shape(points, len(points), ("%", "State of charge, %"), ("V", "Voltage"))
