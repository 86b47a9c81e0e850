"""Curves, as objects of the class CSG."""

from collections.abc import Sequence
from typing import Any

from gateway.iec61850.bindings.binding import Binding, Subject, view
from gateway.iec61850.model.classes import CURVE_POINTS, NO_UNIT, UNITS
from gateway.iec61850.model.datatypes import QualityBits

Axis = tuple[str, str]
"""A unit, and words for it."""


def shape(points: Sequence[tuple[float, float]], count: int, x: Axis, y: Axis) -> tuple[dict[str, Any], int]:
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


@view("discharge_curve")
class DischargeCurve(Binding):
    nameplate = True

    def __init__(self, _: str) -> None:
        pass

    def read(self, subject: Subject) -> tuple[Any, int]:
        points = subject.discharge_curve
        return shape(points, len(points), ("%", "State of charge, %"), ("V", "Voltage"))
