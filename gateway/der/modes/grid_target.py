"""A target at a site meter: P = load + export_w, and with `hold_var` also Q = the load's vars + export_var.

Its ramps move the target, not the battery, so a change of load is answered at once even during a ramp.
"""

from collections.abc import Mapping
from typing import Any

from gateway.der.control.demand import Demand
from gateway.der.modes.filters import Pace
from gateway.der.modes.mode import MAX_RAMP_PCT_PER_S, Mode, Stage, regulates
from gateway.der.modes.run import TargetRun


class _AtMeter(TargetRun):
    """Holds one quantity at the meter."""

    follows_load = True

    def begin(self) -> None:
        self._load = 0.0

    def pace(self) -> Pace:
        rate = self.settings.ramp_pct_per_s
        return Pace(
            up_tau_s=0.0, down_tau_s=0.0, discharge_up=rate, discharge_down=rate, charge_up=rate, charge_down=rate
        )

    def starting_point(self, wanted: float) -> float:
        return super().starting_point(wanted) - self._load

    def delivered(self, output: float) -> float:
        return self.starting_point(output)

    def _hold(self, load: float | None, export: float) -> Demand | None:
        if load is None:
            return self.without_meter()
        self._load = load
        return self.targeting(load + self.shaped(export))


class _Vars(_AtMeter):
    def demand(self, power_w: float) -> Demand | None:
        if not self.settings.hold_var:
            self.alarm("var_meter", None)
            return None
        connection = self.connection()
        load_var = None if connection is None else connection.vars.to_answer(self.view.battery)
        self.alarm("var_meter", None if load_var is not None else f"signal meter {self.settings.meter} gives no vars")
        return self._hold(load_var, self.settings.export_var)


class GridTarget(_AtMeter):
    def begin(self) -> None:
        super().begin()
        self.reactive_part = _Vars(self.mode, self.view, self._shown, Stage.REACTIVE)

    def load(self, values: Mapping[str, Any]) -> None:
        super().load(values)
        assert self.reactive_part is not None
        self.reactive_part.origin = self.origin
        self.reactive_part.load(values)

    def demand(self, power_w: float) -> Demand | None:
        return self._hold(self.load_w(), self.settings.export_w)


MODE = Mode("grid_target", 22, "Grid target", Stage.ACTIVE, regulates, is_direct=True)
GridTarget.carries_out(MODE)
MODE.setting("meter", "", "The site meter at which the target holds", 1, minimum=1)
MODE.target("export_w", "W", "Watts to hold at the meter: positive exports", 0.0)
_WITH_INVERTER = {"supported": lambda der: der.capabilities.regulates and der.capabilities.has_inverter}
MODE.target("hold_var", "", "Hold the vars too", False, **_WITH_INVERTER)
MODE.target("export_var", "var", "Vars to hold at the meter: positive injects", 0.0, **_WITH_INVERTER)
MODE.setting(
    "ramp_pct_per_s", "%/s", "How fast the target moves: zero is no limit", 0.0, minimum=0, maximum=MAX_RAMP_PCT_PER_S
)
MODE.reading("input_w", "W", "Power at the signal meter")
