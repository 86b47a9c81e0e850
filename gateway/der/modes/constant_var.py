"""Constant vars (MESA-ESS Table 11, row 19): Q = target % of what `system.var_reference` names.

A target that was written in vars stays in vars when that changes, and the percentage follows it.
"""

from collections.abc import Mapping
from typing import Any

from gateway.bal.status import Status
from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.commands.battery_unit import BatteryUnit
from gateway.der.control.demand import Demand
from gateway.der.curves.curve import Y
from gateway.der.functions.system import OF_MAX_VAR, OF_MAX_WATTS
from gateway.der.modes.mode import Mode, Stage, has_inverter
from gateway.der.modes.run import TargetRun
from gateway.der.modes.scales import reactive_var
from gateway.der.signals.draft import Draft
from gateway.der.signals.signal import Group, Settings, internal
from gateway.der.signals.writable import Writable

_UNITS = {OF_MAX_WATTS: Y.VAR_AS_MAX_WATTS_PCT, OF_MAX_VAR: Y.MAX_VAR_PCT}


class ConstantVar(TargetRun):
    def load(self, values: Mapping[str, Any]) -> None:
        super().load(values)
        self._written_var: float | None = self.view[WRITTEN_VAR] if self.entry is None else None

    def demand(self, power_w: float) -> Demand:
        status = self.view.battery.status
        if (target_var := self._written_var) is None:
            target_var = _vars(self.view, status, self.settings.target_pct)
        elif (target_pct := _percentage(self.view, status, target_var)) != self.settings.target_pct:
            self.to_store[TARGET] = target_pct
        return self.targeting(self.shaped(target_var))


def _vars(settings: Settings, status: Status, pct: float) -> float:
    return reactive_var(status, pct, _UNITS.get(settings["system.var_reference"], Y.AVAILABLE_VAR_PCT))


def _percentage(settings: Settings, status: Status, target_var: float) -> float:
    """Of the rated vars in place of the available ones, which move too often for a stored setting to follow."""
    rated = status.expected
    whole = rated.max_discharge_w if settings["system.var_reference"] == OF_MAX_WATTS else rated.max_var
    return min(max(100 * target_var / whole, -100.0), 100.0) if whole else 0.0


def _target_var(der: BatteryUnit) -> float:
    written_var: float | None = der[WRITTEN_VAR]
    return _vars(der, der.battery.status, der[TARGET]) if written_var is None else written_var


def _write_percentage(draft: Draft, target_pct: float) -> None:
    MODE.aim(TARGET, draft, target_pct)
    draft[WRITTEN_VAR] = None


def _write_vars(draft: Draft, target_var: float) -> None:
    assert isinstance(draft.unit, BatteryUnit)
    status = draft.unit.battery.status
    if abs(target_var) > status.expected.max_var * (1 + 1e-6):  # a client's 32-bit float may round up
        raise Refusal(Cause.OUT_OF_RANGE, f"{target_var:g} var is beyond the rating of {status.expected.max_var:g} var")
    MODE.aim(TARGET, draft, target_var)
    draft[TARGET], draft[WRITTEN_VAR] = _percentage(draft, status, target_var), target_var


MODE = Mode("constant_var", 15, "Constant vars", Stage.REACTIVE, has_inverter, is_direct=True)
ConstantVar.carries_out(MODE)
TARGET = MODE.setting(
    "target_pct",
    "%",
    "Target: positive injects",
    0.0,
    minimum=-100,
    maximum=100,
    gives_target=True,
    on_write=_write_percentage,
)
MODE.targets.append(TARGET)
WRITTEN_VAR = internal("constant_var.written_var").name
"""The target, if it was last written in vars."""
MODE.response_times()
Group(_target_var, supported=lambda der: has_inverter(der.capabilities), steady=lambda der: not der[TARGET]).add(
    "constant_var.target_var",
    "var",
    "The same target, in vars",
    float,
    cls=Writable,
    on_write=_write_vars,
    gives_target=True,
    gate=MODE.active,
)
