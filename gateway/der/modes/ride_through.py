"""Voltage and frequency ride-through (MESA-ESS Table 11, rows 4 and 5).

A curve gives, for each time, the level that the grid may not stay beyond for that long. Crossing a must-trip curve
stops the battery until it returns to service. Crossing a cessation curve holds it at zero until the grid is back.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

from gateway.bal.status import Ratings
from gateway.der.curves.curve import CurveType, Y
from gateway.der.curves.shape import Line, Shape
from gateway.der.functions.sequence import Excursion
from gateway.der.functions.start_stop import TRIPPED
from gateway.der.modes.mode import Mode, Stage
from gateway.der.modes.run import Run
from gateway.der.signals.signal import Access

_SIDES = {"high": 1, "low": -1}
_MAX_LEVELS = 64


class Element:
    """One curve's timers. Levels are multiplied by the side's sign, so that higher is always worse."""

    def __init__(self, shape: Shape, sign: int) -> None:
        self.shape, self._sign = shape, sign
        self._line = Line(sorted(((ms / 1000, sign * y) for ms, y in shape.points), key=lambda p: (p[0], -p[1])))
        self._mildest = min(self._line.ys) + 1e-9
        self._levels: list[tuple[float, float]] = []
        """Since when the grid has been at or beyond each level, the mildest and oldest first."""
        self.crossed = False

    @property
    def started(self) -> bool:
        return bool(self._levels)

    def step(self, value: float | None, now_s: float) -> None:
        levels = self._levels
        if value is None or (level := self._sign * value) <= self._mildest:
            levels.clear()
            self.crossed = False
            return
        since_s = now_s
        while levels and levels[-1][1] >= level:
            since_s = levels.pop()[0]
        if len(levels) == _MAX_LEVELS:  # merge the two closest levels, erring toward a trip
            index = min(range(1, len(levels)), key=lambda i: levels[i][1] - levels[i - 1][1])
            levels[index - 1 : index + 1] = [(levels[index - 1][0], levels[index][1])]
        levels.append((since_s, level))
        line, after_s = self._line, now_s + 1e-9
        self.crossed = any(after_s - s >= line.xs[0] and worst > line.at(after_s - s) + 1e-9 for s, worst in levels)


class RideThrough(Run):
    def begin(self) -> None:
        self._elements: dict[tuple[str, str], Element] = {}
        self._operated: set[str] = set()

    def load(self, values: Mapping[str, Any]) -> None:
        super().load(values)
        before, self._elements = self._elements, {}
        for side, sign in _SIDES.items():
            for action in ("trip", "cessation"):
                if (shape := self.shape(f"{side}_{action}_curve", required=False)) is not None:
                    old = before.get((side, action))
                    unchanged = old is not None and (old.shape.points, old.shape.y_units) == (
                        shape.points,
                        shape.y_units,
                    )
                    self._elements[side, action] = old if old is not None and unchanged else Element(shape, sign)

    def prepare(self) -> Excursion:
        measured = self.voltage_v() if self.mode is VOLTAGE else self.frequency_hz()
        if self.view[TRIPPED] is None:
            self._operated.clear()
        started, trips, ceases = set(), False, False
        for (side, action), element in self._elements.items():
            element.step(None if measured is None else self._in_units(measured, element.shape.y_units), self.now_s)
            if action == "cessation":
                ceases |= element.crossed
            elif element.started:
                started.add(side)
                if element.crossed:
                    trips = True
                    self._operated.add(side)
        for side in _SIDES:
            self.show(f"{side}_blocked", measured is None or (side, "trip") not in self._elements)
            self.show(f"{side}_started", side in started)
            self.show(f"{side}_operated", side in self._operated)
        unseen = (
            measured is None and self.view[TRIPPED] == self.mode.name
        )  # a silent meter is no sign of a healthy grid
        return Excursion(outside=bool(started) or ceases or unseen, ceases=ceases, trips=trips)

    def voltage_v(self) -> float | None:
        """It alone follows the voltage of a dead bus."""
        return self.measured("input_v", self.view.meters.bus_voltage_v(self.settings.meter))

    def _in_units(self, measured: float, units: int) -> float | None:
        if units == Y.VOLTAGE_PCT:
            return self.voltage_pct(measured)
        if units == Y.FREQUENCY_PCT:
            return 100 * measured / self.nominal_hz
        return measured - self.offset_v if units == Y.VOLTS else measured


def _rides_through(rated: Ratings) -> bool:
    return rated.rides_through


def _declare(quantity: str, number: int, unit: str) -> Mode:
    declare = partial(Mode, is_limit=True, timed=False, access=Access.OPERATOR)
    mode = declare(
        f"{quantity}_ride_through",
        number,
        f"{quantity.title()} ride-through",
        Stage.PREPARE,
        _rides_through,
    )
    RideThrough.carries_out(mode)
    mode.signal_meter()
    mode.reading(f"input_{unit.lower()}", unit, f"{quantity.title()} at the signal meter")
    for side in _SIDES:
        for action, title in (("trip", "Must-trip"), ("cessation", "Momentary cessation")):
            curve_type = CurveType[f"{side}_{quantity}_{action}".upper()]
            mode.curve(f"{side}_{action}_curve", f"{title} curve for {side} {quantity}", curve_type)
        mode.reading(f"{side}_blocked", "", f"It has no meter or no must-trip curve for {side} {quantity}", type=bool)
        mode.reading(f"{side}_started", "", f"The {quantity} is {side}, and the time to a trip is running", type=bool)
        mode.reading(f"{side}_operated", "", f"Tripped on {side} {quantity}", type=bool)
    return mode


VOLTAGE = _declare("voltage", 0, "V")
FREQUENCY = _declare("frequency", 1, "Hz")
