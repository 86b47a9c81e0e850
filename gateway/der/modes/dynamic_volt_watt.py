"""Dynamic volt-watt (MESA-ESS Table 11, row 8): P -= gradient x (V - its moving average), past a deadband."""

from gateway.der.control.demand import Demand
from gateway.der.modes.filters import MovingAverage
from gateway.der.modes.mode import Mode, Stage, regulates
from gateway.der.modes.run import Run
from gateway.der.modes.scales import beyond, watts


class DynamicRun(Run):
    """A mode that answers the voltage's distance from its own moving average."""

    def begin(self) -> None:
        self._average = MovingAverage()

    def swing(self) -> tuple[float, float, float] | None:
        """The voltage in volts and in per cent, and its distance from the average in per cent of the reference."""
        voltage_v = self.voltage_v()
        pct = None if voltage_v is None else self.voltage_pct(voltage_v)
        if voltage_v is None or pct is None:
            self.begin()
            self.show("average_v", None)
            return None
        average_v = self._average.step(voltage_v, self.now_s, self.settings.filter_s)
        self.show("average_v", average_v)
        return voltage_v, pct, 100 * (voltage_v - average_v) / self.reference_v


def declare_swing(mode: Mode) -> None:
    mode.signal_meter()
    mode.duration("filter_s", "Length of the moving average", 60.0)
    mode.reading("input_v", "V", "Voltage at the signal meter")
    mode.reading("average_v", "V", "Its moving average")


class DynamicVoltWatt(DynamicRun):
    def demand(self, power_w: float) -> Demand | None:
        view, settings, swing = self.view, self.settings, self.swing()
        if swing is None:
            self.show("delta_v", None)
            self.show("output_w", 0.0)
            return None
        outside_pct = beyond(swing[2], -abs(settings.deadband_low_pct), settings.deadband_high_pct)
        output_w = self.shaped(watts(view.battery.status.expected, -abs(settings.gradient) * outside_pct)) + 0.0
        self.show("delta_v", abs(swing[2]) * self.reference_v / 100)
        self.show("output_w", output_w)
        return self.adjusting(output_w)


MODE = Mode(
    "dynamic_volt_watt",
    3,
    "Dynamic volt-watt",
    Stage.EMERGENCY,
    regulates,
    measured_against=("grid.reference_voltage_v", "grid.voltage_offset_v"),
)
DynamicVoltWatt.carries_out(MODE)
declare_swing(MODE)
MODE.setting("gradient", "%W/%V", "Power for each per cent of voltage, always against it", 0.0)
MODE.setting("deadband_low_pct", "%", "No answer to a sag smaller than this", 0.0, minimum=-100, maximum=100)
MODE.percentage("deadband_high_pct", "No answer to a swell smaller than this", 0.0)
MODE.reading("delta_v", "V", "The voltage's distance from its average, as a size")
MODE.reading("output_w", "W", "Attempted output")
