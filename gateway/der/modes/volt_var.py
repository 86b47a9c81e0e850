"""Volt-var: Q = curve(V), moved with the reference (OpenDER, EPRI report 3002030962, Eq. 3.8.1-4 to 3.8.1-7)."""

from collections.abc import Mapping
from typing import Any

from gateway.der.control.demand import Demand, Rule
from gateway.der.curves.curve import CurveType
from gateway.der.modes.filters import Lag
from gateway.der.modes.mode import Mode, Stage, has_inverter
from gateway.der.modes.run import TargetRun
from gateway.der.modes.scales import reactive_var

_MOST_ADJUSTMENT = 0.05
"""The adjusted reference stays this close to the set one, as in OpenDER's defaults."""


class VoltVar(TargetRun):
    rule = Rule.ADDS

    def begin(self) -> None:
        self._reference = Lag()
        self._y: float | None = None

    def load(self, values: Mapping[str, Any]) -> None:
        super().load(values)
        self._curve = self.shape("curve")
        if not self.settings.adjust_reference:
            self._reference = Lag()

    def demand(self, power_w: float) -> Demand | None:
        curve, x = self._curve, self.voltage_v()
        shift_v = self._shift_v(x) if x is not None and self.settings.adjust_reference else 0.0
        self.show("reference_v", self.reference_v + shift_v)
        if x is not None and curve is not None:
            x = self.voltage_pct(x - shift_v) if curve.x_in_pct else x - shift_v - self.offset_v
        if x is None or curve is None:
            self.show("output_var", 0.0)
            return None
        self._y = y = curve.at(x, self._y)
        output_var = self.shaped(reactive_var(self.view.battery.status, y, curve.y_units))
        self.show("output_var", output_var)
        return self.targeting(output_var)

    def _shift_v(self, voltage_v: float) -> float:
        filtered_v = self._reference.step(voltage_v, self.now_s, self.settings.reference_time_s)
        most_v = _MOST_ADJUSTMENT * self.reference_v
        shift_v = filtered_v - self.offset_v - self.reference_v
        return min(max(shift_v, -most_v), most_v)


MODE = Mode("volt_var", 17, "Volt-var", Stage.REACTIVE, has_inverter)
VoltVar.carries_out(MODE)
MODE.signal_meter()
MODE.curve("curve", "Curve", CurveType.VOLT_VAR)
MODE.response_times()
MODE.setting("adjust_reference", "", "The curve follows the filtered voltage", False)
MODE.duration("reference_time_s", "Time constant of that filter", 300.0)
MODE.reading("input_v", "V", "Voltage at the signal meter")
MODE.reading("reference_v", "V", "The reference voltage in use")
MODE.reading("output_var", "var", "Attempted output")
