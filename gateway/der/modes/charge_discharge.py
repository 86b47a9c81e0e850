"""Charge/discharge: a fixed active power, in per cent of the expected rating in that direction."""

from __future__ import annotations

from typing import TYPE_CHECKING

from gateway.bal.status import Ratings
from gateway.der.demand import Demand, Moment, Tier
from gateway.der.draft import Draft
from gateway.der.modes.mode import Mode
from gateway.der.refusal import Cause, Refusal
from gateway.der.signals import Group

if TYPE_CHECKING:
    from gateway.der.der import Der

TARGET = "charge_discharge.target_pct"


def _rating_w(rated: Ratings, direction: float) -> float:
    return rated.max_discharge_w if direction > 0 else rated.max_charge_w


def _target_w(der: Der) -> float:
    target_pct: float = der[TARGET]
    return target_pct / 100 * _rating_w(der.battery.status.expected, target_pct)


def _demand(der: Der, now: Moment) -> Demand:
    priority = der["charge_discharge.priority"]
    return Demand(MODE.name, Tier.MODE, priority, MODE.number, _target_w(der), origin=der[MODE.set_by])


def _write_watts(draft: Draft, target_w: float) -> None:
    rating_w = _rating_w(draft.unit.plant.ders[draft.unit.name].battery.status.expected, target_w)
    if abs(target_w) > rating_w * (1 + 1e-6):  # a client's 32-bit float may round up
        raise Refusal(Cause.OUT_OF_RANGE, f"{target_w:g} W is beyond the rating of {rating_w:g} W")
    MODE.claim(draft, target_w)
    draft[TARGET] = min(max(100 * target_w / rating_w, -100.0), 100.0) if target_w else 0.0


MODE = Mode("charge_discharge", 6, "Charge/discharge", _demand)
MODE.declare_common()
MODE.setting("target_pct", "%", "Target", 0.0, minimum=-100, maximum=100, gives_target=True, on_write=MODE.claim)
Group(_target_w).add(
    "charge_discharge.target_w",
    "W",
    "The same target, in watts",
    float,
    on_write=_write_watts,
    gives_target=True,
    gate=MODE.enabled,
)
