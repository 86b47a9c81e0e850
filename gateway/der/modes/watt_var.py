"""Watt-var (MESA-ESS Table 11, row 22): Q = curve(P), or the vars that give the curve's power factor."""

import math
from collections.abc import Mapping
from typing import Any

from gateway.der.control.demand import Demand, Rule
from gateway.der.curves.curve import CurveType, Y
from gateway.der.modes.mode import Mode, Stage, has_inverter
from gateway.der.modes.run import TargetRun
from gateway.der.modes.scales import rating_w, reactive_var, var_for_power_factor


class WattVar(TargetRun):
    rule = Rule.ADDS

    def begin(self) -> None:
        self._y: float | None = None

    def load(self, values: Mapping[str, Any]) -> None:
        super().load(values)
        self._curve = self.shape("curve")

    def demand(self, power_w: float) -> Demand | None:
        curve, status, number = self._curve, self.view.battery.status, self.settings.meter
        reading = self.view.meters.reading(number)
        x = self.measured("input_w", None if reading is None else reading.power_w)
        if x is None or curve is None:
            self.show("output_var", 0.0)
            return None
        if not number:  # the watts of this pass, so that the two move together
            x = power_w
        if curve.x_in_pct:
            x = 100 * x / (rating_w(status.expected, x) or math.inf)
        self._y = y = curve.at(x, self._y)
        if curve.y_units == Y.POWER_FACTOR:  # y is the distance from unity; a leading one has vars against the watts
            wanted_var = math.copysign(var_for_power_factor(power_w, 1 - abs(y), status.max_va), -y * power_w)
        else:
            wanted_var = reactive_var(status, y, curve.y_units)
        output_var = self.shaped(wanted_var)
        self.show("output_var", output_var)
        return self.targeting(output_var)


MODE = Mode("watt_var", 18, "Watt-var", Stage.REACTIVE, has_inverter)
WattVar.carries_out(MODE)
MODE.signal_meter()
MODE.curve("curve", "Curve", CurveType.WATT_VAR)
MODE.response_times()
MODE.reading("input_w", "W", "Power at the signal meter")
MODE.reading("output_var", "var", "Attempted output")
