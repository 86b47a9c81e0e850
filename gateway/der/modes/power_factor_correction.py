"""Power factor correction (MESA-ESS Table 11, row 23): Q = the load's vars - those that the target allows.

It rests while the load's own power factor lies between the two limits.
"""

import math

from gateway.der.control.demand import Demand, Rule
from gateway.der.functions.system import IEC, power_factor
from gateway.der.modes.mode import Mode, Stage, has_inverter
from gateway.der.modes.run import TargetRun
from gateway.der.modes.scales import var_for_power_factor


class PowerFactorCorrection(TargetRun):
    rule = Rule.ADDS
    follows_load = True

    def demand(self, power_w: float) -> Demand | None:
        view, number = self.view, self.settings.meter
        convention, reading = view["system.power_factor_sign"], view.meters.reading(number)
        load_w = load_var = shown = None
        if reading is not None and reading.power_w is not None and reading.reactive_var is not None:
            shown = power_factor(reading.power_w, reading.reactive_var, convention)
        if (connection := self.connection()) is not None:
            load_w, load_var = connection.watts.without(view.battery), connection.vars.to_answer(view.battery)
        self.show("input", shown)
        self.check_meter(load_w is not None and load_var is not None)
        if connection is None or load_w is None or load_var is None:
            return self.without_meter()
        meter_w = load_w - power_w * connection.watts.fraction_behind(view.battery)
        return self.targeting(self.shaped(load_var - self._allowed_var(meter_w, load_var, convention)))

    def _allowed_var(self, meter_w: float, load_var: float, convention: int) -> float:
        """The vars that the meter should be left with."""
        settings = self.settings

        def var_at(factor: float) -> float:
            size_var = var_for_power_factor(meter_w, abs(factor), 0.0)
            return math.copysign(size_var, load_var if convention == IEC else -factor * meter_w)

        one, other, target_var = var_at(settings.lower_limit), var_at(settings.upper_limit), var_at(settings.target)
        if min(one, other) <= load_var <= max(one, other):
            return load_var
        # An IEC power factor says nothing of lead or lag, so one that is better than the target is left alone.
        return load_var if convention == IEC and abs(load_var) < abs(target_var) else target_var


MODE = Mode("power_factor_correction", 19, "Power factor correction", Stage.REACTIVE, has_inverter)
PowerFactorCorrection.carries_out(MODE)
MODE.signal_meter()
MODE.target("target", "", "Power factor to hold at the meter", 1.0, minimum=-1, maximum=1)
for _end in ("lower", "upper"):
    MODE.setting(f"{_end}_limit", "", f"The {_end} end of the band in which it rests", 1.0, minimum=-1, maximum=1)
MODE.reading("input", "", "Power factor at the signal meter")
