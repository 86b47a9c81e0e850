"""Frequency-watt curve (MESA-ESS Table 11, row 18): P += curve(f).

An event lasts while the curve is away from its value at the nominal frequency.
"""

from collections.abc import Mapping
from typing import Any

from gateway.der.control.demand import Demand, Rule
from gateway.der.curves.curve import CurveType, X, Y
from gateway.der.curves.shape import Shape, held_between
from gateway.der.modes.filters import Debounce
from gateway.der.modes.frequency_watt import declare_event
from gateway.der.modes.mode import Mode, Stage, regulates
from gateway.der.modes.run import Run
from gateway.der.modes.scales import watts

_SAME_W = 1e-6


class FrequencyWattCurve(Run):
    def begin(self) -> None:
        self._event = Debounce()
        self._y: float | None = None
        self._curve_w: float | None = None
        self._held_w = self._snapshot_w = 0.0

    def load(self, values: Mapping[str, Any]) -> None:
        super().load(values)
        self._curve = self.shape("curve")
        self._high, self._low = (self.shape(f"{side}_hysteresis_curve", required=False) for side in ("high", "low"))

    def demand(self, power_w: float) -> Demand | None:
        settings, curve, frequency_hz = self.settings, self._curve, self.frequency_hz()
        nominal_hz = self.nominal_hz
        if frequency_hz is None or curve is None:
            self.begin()
            self.show("output_w", 0.0)
            return None
        resting_y = curve.at(_x(curve, nominal_hz, nominal_hz))
        # Per cent of the snapshot makes sense only from a snapshot, and adds nothing at rest.
        from_snapshot = settings.snapshot or curve.y_units == Y.SNAPSHOT_PCT
        resting_w = 0.0 if curve.y_units == Y.SNAPSHOT_PCT else self._watts(curve, resting_y)
        if not self._event.on:
            self._snapshot_w = self.view.outcomes.ordinary.value - (self.output or 0.0)
        self._y = curve.at(_x(curve, frequency_hz, nominal_hz), self._y)
        curve_w = self._watts(curve, self._y)
        back = self._high if frequency_hz > nominal_hz else self._low
        if settings.hysteresis and back is not None and self._curve_w is not None:
            curve_w = held_between(
                self._curve_w, curve_w, self._watts(back, back.at(_x(back, frequency_hz, nominal_hz)))
            )
        self._curve_w = curve_w
        outside = abs(curve_w - self._watts(curve, resting_y)) > _SAME_W
        if outside:
            self._held_w = curve_w
        in_event = self._event.step(outside, self.now_s, settings.start_delay_ms / 1000, settings.stop_delay_ms / 1000)
        added_w = self.shaped(self._held_w if in_event else resting_w)
        base_w = self._snapshot_w if in_event and from_snapshot else 0.0
        output_w = self.within_soc_window(base_w + added_w, base_w)
        self.show("output_w", output_w - base_w)
        return self.targeting(output_w, Rule.REPLACES) if in_event and from_snapshot else self.adjusting(output_w)

    def _watts(self, curve: Shape, y: float) -> float:
        if curve.y_units == Y.SNAPSHOT_PCT:
            return self._snapshot_w * (y / 100 - 1)
        return y if curve.y_in_watts else watts(self.view.battery.status.expected, y)


def _x(curve: Shape, frequency_hz: float, nominal_hz: float) -> float:
    if curve.x_in_pct:
        return 100 * frequency_hz / nominal_hz
    return frequency_hz if curve.x_units == X.HERTZ else frequency_hz - nominal_hz


MODE = Mode("frequency_watt_curve", 14, "Frequency-watt curve", Stage.ACTIVE, regulates)
FrequencyWattCurve.carries_out(MODE)
MODE.signal_meter()
MODE.curve("curve", "Curve", CurveType.FREQUENCY_WATT)
for _side in ("high", "low"):
    MODE.curve(f"{_side}_hysteresis_curve", f"The way back from {_side} frequency", CurveType.FREQUENCY_WATT)
declare_event(MODE, "Come back along the hysteresis curves")
