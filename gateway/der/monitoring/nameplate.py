"""Ratings that follow from the others, and the reactive power that is free beside the active power."""

import math

from gateway.bal.status import Ratings, Status
from gateway.der.der import Der
from gateway.der.monitoring.battery import status_group
from gateway.der.signals.signal import Group, Quality

_Rated = tuple[Ratings, float]
"""With the site's nominal voltage."""


def _rated(der: Der) -> _Rated | None:
    expected = der.battery.status.expected
    return (expected, der.context.rules.nominal_voltage_v) if expected.capacity_wh else None


def _beside_full_vars_w(ratings: Ratings, limit_w: float) -> float:
    return min(limit_w, math.sqrt(max(ratings.max_va**2 - ratings.max_var**2, 0.0))) if ratings.max_va else limit_w


def _power_factor_at_full_vars(rated: _Rated) -> float:
    active_w = _beside_full_vars_w(rated[0], rated[0].max_discharge_w)
    return active_w / math.hypot(active_w, rated[0].max_var)


def _line_current_a(rated: _Rated, limit_w: float) -> float:
    return (rated[0].max_va or limit_w) / (math.sqrt(3) * rated[1])


def _spare_var(der: Der, status: Status) -> float:
    room_var = math.sqrt(max(status.max_va**2 - status.power_w**2, 0.0)) if status.max_va else math.inf
    return min(status.max_var, room_var)


_AC = Group(_rated, lambda der: Quality.CALCULATED, supported=lambda der: der.capabilities.has_inverter, steady=True)
_AC.add("rating.power_factor_at_max_var", "", "Power factor at full vars", _power_factor_at_full_vars)
_AC.add(
    "rating.discharge_at_max_var_w",
    "W",
    "Discharge limit at full vars",
    lambda r: _beside_full_vars_w(r[0], r[0].max_discharge_w),
)
_AC.add(
    "rating.charge_at_max_var_w",
    "W",
    "Charge limit at full vars",
    lambda r: _beside_full_vars_w(r[0], r[0].max_charge_w),
)
_AC.add(
    "rating.max_discharge_ac_a", "A", "AC current at full discharge", lambda r: _line_current_a(r, r[0].max_discharge_w)
)
_AC.add("rating.max_charge_ac_a", "A", "AC current at full charge", lambda r: _line_current_a(r, r[0].max_charge_w))

status_group(_spare_var, steady=lambda der: not der.battery.status.expected.has_inverter).add(
    "battery.spare_var", "var", "Vars that can be given without cutting the watts", float
)
