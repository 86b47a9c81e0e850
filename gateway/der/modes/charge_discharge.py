"""Charge/discharge (MESA-ESS Table 11, row 10): P = target % of the expected rating in that direction."""

from __future__ import annotations

from typing import TYPE_CHECKING

from gateway.der.demand import Demand
from gateway.der.draft import Draft
from gateway.der.modes.filters import Pace
from gateway.der.modes.mode import Mode, Stage, always
from gateway.der.modes.run import TargetRun
from gateway.der.modes.scales import rating_w, watts
from gateway.der.refusal import Cause, Refusal
from gateway.der.signals import Group

if TYPE_CHECKING:
    from gateway.der.der import Der


class ChargeDischarge(TargetRun):
    def pace(self) -> Pace:
        return Pace(0.0, 0.0, *self.ramp_rates()) if self.settings.use_ramp_rates else Pace(*self.time_constants())

    def demand(self, power_w: float) -> Demand:
        return self.targeting(self.shaped(watts(self.der.battery.status.expected, self.settings.target_pct)))


def _target_w(der: Der) -> float:
    return watts(der.battery.status.expected, der[TARGET])


def _write_watts(draft: Draft, target_w: float) -> None:
    rated_w = rating_w(draft.unit.plant.ders[draft.unit.name].battery.status.expected, target_w)
    if abs(target_w) > rated_w * (1 + 1e-6):  # a client's 32-bit float may round up
        raise Refusal(Cause.OUT_OF_RANGE, f"{target_w:g} W is beyond the rating of {rated_w:g} W")
    MODE.aim(TARGET, draft, target_w)
    draft[TARGET] = min(max(100 * target_w / rated_w, -100.0), 100.0) if target_w else 0.0


MODE = Mode("charge_discharge", 6, "Charge/discharge", ChargeDischarge, Stage.ACTIVE, always, is_direct=True)
TARGET = MODE.target("target_pct", "%", "Target", 0.0, minimum=-100, maximum=100)
MODE.setting("use_ramp_rates", "", "Use the ramp rates, not the response times", False)
MODE.response_times()
MODE.ramp_rates()
Group(_target_w, steady=True).add(
    "charge_discharge.target_w",
    "W",
    "The same target, in watts",
    float,
    on_write=_write_watts,
    gives_target=True,
    gate=MODE.active,
)
