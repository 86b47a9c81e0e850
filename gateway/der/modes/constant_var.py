"""Constant vars (MESA-ESS Table 11, row 19): Q = target % of what `system.var_reference` names."""

from gateway.der.control.demand import Demand
from gateway.der.curves.curve import Y
from gateway.der.functions.system import OF_MAX_VAR, OF_MAX_WATTS
from gateway.der.modes.mode import Mode, Stage, has_inverter
from gateway.der.modes.run import TargetRun
from gateway.der.modes.scales import reactive_var

_UNITS = {OF_MAX_WATTS: Y.VAR_AS_MAX_WATTS_PCT, OF_MAX_VAR: Y.MAX_VAR_PCT}


class ConstantVar(TargetRun):
    def demand(self, power_w: float) -> Demand:
        units = _UNITS.get(self.view["system.var_reference"], Y.AVAILABLE_VAR_PCT)
        return self.targeting(self.shaped(reactive_var(self.view.battery.status, self.settings.target_pct, units)))


MODE = Mode("constant_var", 15, "Constant vars", Stage.REACTIVE, has_inverter, is_direct=True)
ConstantVar.carries_out(MODE)
MODE.target("target_pct", "%", "Target: positive injects", 0.0, minimum=-100, maximum=100)
MODE.response_times()
