"""Charge/discharge (MESA-ESS Table 11, row 10): P = target % of the expected rating in that direction.

A target that was written in watts stays in watts when the rating changes, and the percentage follows it.
"""

from collections.abc import Mapping
from typing import Any

from gateway.bal.status import Ratings
from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.commands.battery_unit import BatteryUnit
from gateway.der.control.demand import Demand
from gateway.der.modes.filters import Pace
from gateway.der.modes.mode import Mode, Stage, always
from gateway.der.modes.run import TargetRun
from gateway.der.modes.scales import rating_w, watts
from gateway.der.signals.draft import Draft
from gateway.der.signals.signal import Group, internal
from gateway.der.signals.writable import Writable


class ChargeDischarge(TargetRun):
    def load(self, values: Mapping[str, Any]) -> None:
        super().load(values)
        self._written_w: float | None = self.view[WRITTEN_W] if self.entry is None else None

    def pace(self) -> Pace:
        return Pace(0.0, 0.0, *self.ramp_rates()) if self.settings.use_ramp_rates else Pace(*self.time_constants())

    def demand(self, power_w: float) -> Demand:
        rated = self.view.battery.status.expected
        if (target_w := self._written_w) is None:
            target_w = watts(rated, self.settings.target_pct)
        elif (target_pct := _percentage(rated, target_w)) != self.settings.target_pct:
            self.to_store[TARGET] = target_pct
        return self.targeting(self.shaped(target_w))


def _percentage(rated: Ratings, target_w: float) -> float:
    rated_w = rating_w(rated, target_w)
    return 100 * target_w / rated_w if abs(target_w) < rated_w else 100.0 * ((target_w > 0) - (target_w < 0))


def _target_w(der: BatteryUnit) -> float:
    written_w: float | None = der[WRITTEN_W]
    return watts(der.battery.status.expected, der[TARGET]) if written_w is None else written_w


def _write_percentage(draft: Draft, target_pct: float) -> None:
    MODE.aim(TARGET, draft, target_pct)
    draft[WRITTEN_W] = None


def _write_watts(draft: Draft, target_w: float) -> None:
    assert isinstance(draft.unit, BatteryUnit)
    rated = draft.unit.battery.status.expected
    rated_w = rating_w(rated, target_w)
    if abs(target_w) > rated_w * (1 + 1e-6):  # a client's 32-bit float may round up
        raise Refusal(Cause.OUT_OF_RANGE, f"{target_w:.10g} W is beyond the rating of {rated_w:.10g} W")
    MODE.aim(TARGET, draft, target_w)
    draft[TARGET], draft[WRITTEN_W] = _percentage(rated, target_w), min(max(target_w, -rated_w), rated_w) + 0.0


MODE = Mode("charge_discharge", 6, "Charge/discharge", Stage.ACTIVE, always, is_direct=True)
ChargeDischarge.carries_out(MODE)
TARGET = MODE.setting(
    "target_pct", "%", "Target", 0.0, minimum=-100, maximum=100, gives_target=True, on_write=_write_percentage
)
MODE.targets.append(TARGET)
WRITTEN_W = internal("charge_discharge.written_w").name
"""The target, if it was last written in watts."""
MODE.setting("use_ramp_rates", "", "Use the ramp rates, not the response times", False)
MODE.response_times()
MODE.ramp_rates()
Group(_target_w, steady=True).add(
    "charge_discharge.target_w",
    "W",
    "The same target, in watts",
    float,
    cls=Writable,
    on_write=_write_watts,
    gives_target=True,
    gate=MODE.active,
)
