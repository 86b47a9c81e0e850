"""Fixed power factor (MESA-ESS Table 11, row 20): |Q| = |P| tan(acos(power factor))."""

from gateway.der.control.demand import Demand
from gateway.der.modes.mode import Mode, Stage, has_inverter
from gateway.der.modes.run import TargetRun
from gateway.der.modes.scales import var_for_power_factor


class FixedPowerFactor(TargetRun):
    def demand(self, power_w: float) -> Demand:
        settings = self.settings
        if power_w > 0:
            power_factor, absorbs = settings.discharging, settings.absorb_discharging
        else:
            power_factor, absorbs = settings.charging, settings.absorb_charging
        size_var = var_for_power_factor(power_w, power_factor, self.view.battery.status.max_va)
        return self.targeting(self.shaped(-size_var if absorbs else size_var))


MODE = Mode("fixed_power_factor", 16, "Fixed power factor", Stage.REACTIVE, has_inverter)
FixedPowerFactor.carries_out(MODE)
for _direction in ("discharging", "charging"):
    MODE.target(_direction, "", f"Power factor while {_direction}", 1.0, minimum=0, maximum=1)
    MODE.setting(f"absorb_{_direction}", "", f"Absorb vars while {_direction}, instead of injecting them", False)
