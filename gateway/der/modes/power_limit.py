"""Active power limit. It bounds every mode but the emergency ones, whatever its priority, and binds an owner."""

from __future__ import annotations

from typing import TYPE_CHECKING

from gateway.der.demand import Demand, Moment, Tier
from gateway.der.modes.mode import Mode
from gateway.der.roles import ORIGIN_CODEC
from gateway.der.signals import Hold, internal

if TYPE_CHECKING:
    from gateway.der.der import Der


def _demand(der: Der, now: Moment) -> Demand:
    rated = der.battery.status.expected
    lower_w = -der["power_limit.charge_pct"] / 100 * rated.max_charge_w
    upper_w = der["power_limit.discharge_pct"] / 100 * rated.max_discharge_w
    return Demand(MODE.name, Tier.MODE, -1, MODE.number, lower=lower_w, upper=upper_w)


MODE = Mode("power_limit", 5, "Active power limit", _demand, is_limit=True)
_HOLD = Hold(internal("power_limit.held_by", codec=ORIGIN_CODEC).name, lambda draft: draft[MODE.enabled])
MODE.declare_common(hold=_HOLD)
for _direction in ("charge", "discharge"):
    MODE.setting(
        f"{_direction}_pct",
        "%",
        f"Limit on {_direction}",
        100.0,
        minimum=0,
        maximum=100,
        hold=_HOLD,
        tighter=-1,
        on_write=MODE.claim,
    )
