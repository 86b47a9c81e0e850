"""Volt-watt: P <= curve(V), whatever the priorities (OpenDER, EPRI report 3002030962, Eq. 3.7.1-1 to 3.7.1-4)."""

import math
from collections.abc import Mapping
from typing import Any

from gateway.der.control.demand import Demand, Rule
from gateway.der.curves.curve import CurveType
from gateway.der.modes.filters import Lag, Pace
from gateway.der.modes.mode import Mode, Stage, regulates
from gateway.der.modes.power_limit import ABOVE_EVERY_MODE
from gateway.der.modes.run import Run
from gateway.der.modes.scales import watts


class VoltWatt(Run):
    rule = Rule.CAPS
    priority = ABOVE_EVERY_MODE

    def begin(self) -> None:
        self._filter = Lag()
        self._y: float | None = None

    def load(self, values: Mapping[str, Any]) -> None:
        super().load(values)
        self._curve = self.shape("curve")

    def pace(self) -> Pace:
        return super().pace() if self.settings.use_ramp_rates else Pace(*self.time_constants())

    def starting_point(self, wanted: float) -> float:
        return max(wanted, self.view.outcomes.decision.power_w)

    def demand(self, power_w: float) -> Demand | None:
        view, curve, x = self.view, self._curve, self.voltage_v()
        rated = view.battery.status.expected
        if x is not None and curve is not None:
            x = self._filter.step(x, self.now_s, self.settings.filter_s)
            x = self.voltage_pct(x) if curve.x_in_pct else x - self.offset_v
        if x is None or curve is None:
            self.begin()
            self.show("output_w", rated.max_discharge_w)
            return None
        self._y = y = curve.at(x, self._y)
        upper_w = self.shaped(y if curve.y_in_watts else watts(rated, y))
        self.show("output_w", upper_w)
        return self.bounding(-math.inf, upper_w)


MODE = Mode("volt_watt", 13, "Volt-watt", Stage.ACTIVE, regulates)
VoltWatt.carries_out(MODE)
MODE.signal_meter()
MODE.curve("curve", "Curve", CurveType.VOLT_WATT)
MODE.duration("filter_s", "Time constant of the filter on the voltage")
MODE.setting("use_ramp_rates", "", "Use the ramp rates as well as the response times", False)
MODE.response_times()
MODE.ramp_rates()
MODE.reading("input_v", "V", "Voltage at the signal meter")
MODE.reading("output_w", "W", "The bound that it sets")
