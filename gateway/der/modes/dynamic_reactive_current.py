"""Dynamic reactive current (MESA-ESS Table 11, row 7): I = -gradient x (V - its moving average), and Q = I x V.

The hold times and the block zone are our reading of the points' names.
"""

import math

from gateway.der.control.demand import Demand
from gateway.der.modes.dynamic_volt_watt import DynamicRun, declare_swing
from gateway.der.modes.filters import Debounce
from gateway.der.modes.mode import Mode, Stage, has_inverter
from gateway.der.modes.scales import beyond

FROM_AVERAGE, FROM_DEADBAND = 1, 2


class DynamicReactiveCurrent(DynamicRun):
    def begin(self) -> None:
        super().begin()
        self._event, self._blocked = Debounce(), Debounce()
        self._event_ended_s = -math.inf

    def demand(self, power_w: float) -> Demand | None:
        settings, swing = self.settings, self.swing()
        if swing is None:
            self.show("delta_pct", None)
            self.show("output_a", 0.0)
            return None
        voltage_v, voltage_pct, delta_pct = swing
        answered_pct = self._answered_pct(delta_pct)
        block_pct = settings.block_voltage_pct + (settings.block_hysteresis_pct if self._blocked.on else 0.0)
        if self._blocked.step(voltage_pct < block_pct, self.now_s, settings.block_time_ms / 1000, 0.0):
            answered_pct = 0.0
        current_pct = -answered_pct * abs(settings.swell_gradient if answered_pct > 0 else settings.sag_gradient)
        rated = self.view.battery.status.expected
        rated_va = rated.max_va or rated.max_var
        output_var = self.shaped(current_pct / 100 * rated_va * voltage_v / self.reference_v) + 0.0
        self.show("delta_pct", delta_pct)
        self.show("output_a", abs(output_var) / (math.sqrt(3) * voltage_v) if voltage_v else 0.0)
        return self.adjusting(output_var)

    def _answered_pct(self, delta_pct: float) -> float:
        settings = self.settings
        outside_pct = beyond(delta_pct, settings.deadband_low_pct, settings.deadband_high_pct)
        if not settings.event_based:
            return delta_pct if outside_pct and settings.gradient_mode == FROM_AVERAGE else outside_pct
        was_on, armed = self._event.on, self.now_s - self._event_ended_s >= settings.hold_off_ms / 1000
        if self._event.step(bool(outside_pct) and (was_on or armed), self.now_s, 0.0, settings.hold_ms / 1000):
            return delta_pct
        if was_on:
            self._event_ended_s = self.now_s
        return 0.0


MODE = Mode(
    "dynamic_reactive_current",
    2,
    "Dynamic reactive current",
    Stage.EMERGENCY_REACTIVE,
    has_inverter,
)
DynamicReactiveCurrent.carries_out(MODE)
declare_swing(MODE)
MODE.setting(
    "gradient_mode",
    "",
    "Where the gradients start",
    FROM_DEADBAND,
    choices={0: "undefined: as 2", FROM_AVERAGE: "at the moving average", FROM_DEADBAND: "at the deadband's edge"},
)
MODE.setting("deadband_low_pct", "%", "No answer to a sag smaller than this", 0.0, minimum=-1000, maximum=0)
MODE.setting("deadband_high_pct", "%", "No answer to a swell smaller than this", 0.0, minimum=0, maximum=1000)
MODE.setting("sag_gradient", "%A/%V", "Current injected for each per cent of sag", 0.0)
MODE.setting("swell_gradient", "%A/%V", "Current absorbed for each per cent of swell", 0.0)
MODE.percentage("block_voltage_pct", "No support below this voltage", 0.0)
MODE.percentage("block_hysteresis_pct", "Support returns this far above it", 0.0)
MODE.duration("block_time_ms", "Support goes on for this long below it")
MODE.setting("event_based", "", "Once started, support goes on inside the deadband", False)
MODE.duration("hold_ms", "An event lasts this long after the voltage is back")
MODE.duration("hold_off_ms", "No new event starts for this long after one")
MODE.reading("delta_pct", "%", "The voltage's distance from its average")
MODE.reading("output_a", "A", "Attempted current, as a size")
