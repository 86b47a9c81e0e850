"""Active power smoothing (MESA-ESS Table 11, row 16): P += gradient x (load - its moving average), past a deadband."""

from gateway.der.control.demand import Demand
from gateway.der.modes.filters import MovingAverage
from gateway.der.modes.mode import Mode, Stage, regulates
from gateway.der.modes.run import Run
from gateway.der.modes.scales import beyond


class Smoothing(Run):
    follows_load = True

    def begin(self) -> None:
        self._average = MovingAverage()

    def demand(self, power_w: float) -> Demand | None:
        settings, load_w = self.settings, self.load_w()
        if load_w is None:
            self.begin()
            self.show("output_w", 0.0)
            return None
        delta_w = load_w - self._average.step(load_w, self.now_s, settings.filter_s)
        output_w = self.shaped(
            abs(settings.gradient) * beyond(delta_w, settings.deadband_low_w, settings.deadband_high_w)
        )
        self.show("output_w", output_w)
        return self.adjusting(output_w)


MODE = Mode("smoothing", 12, "Active power smoothing", Stage.ACTIVE, regulates)
Smoothing.carries_out(MODE)
MODE.signal_meter()
MODE.setting("gradient", "W/W", "Watts for each watt of change, always against it", 1.0)
MODE.setting("deadband_low_w", "W", "No answer to a fall smaller than this", 0.0, maximum=0)
MODE.setting("deadband_high_w", "W", "No answer to a rise smaller than this", 0.0, minimum=0)
MODE.duration("filter_s", "Length of the moving average", 60.0)
MODE.ramp_rates()
MODE.reading("input_w", "W", "Power at the signal meter")
MODE.reading("output_w", "W", "Attempted output")
