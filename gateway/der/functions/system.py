"""Settings that several modes and measurements share."""

import math
from typing import Any

from gateway.der.curves.references import guarding
from gateway.der.signals.writable import setting


def _grid_setting(name: str, unit: str, description: str, default: Any, *, guards: str, **options: Any) -> None:
    setting(name, unit, description, default, on_write=guarding(guards, name), **options)


IEC, IEEE = 1, 2


def power_factor(active_w: float, reactive_var: float, convention: int) -> float:
    """IEC gives it the sign of the active power. IEEE makes it positive when the current leads."""
    apparent_va = math.hypot(active_w, reactive_var)
    if not apparent_va:
        return 1.0
    if convention == IEC:
        return active_w / apparent_va
    return abs(active_w) / apparent_va * (-1 if active_w * reactive_var > 0 else 1)


_grid_setting(
    "grid.reference_voltage_v",
    "V",
    "Reference voltage",
    lambda site: site.nominal_voltage_v,
    minimum=0,
    guards="voltage_ride_through",
)
_grid_setting(
    "grid.nominal_frequency_hz",
    "Hz",
    "Nominal frequency",
    lambda site: site.nominal_frequency_hz,
    minimum=0,
    maximum=70,
    guards="frequency_ride_through",
)
setting(
    "system.power_factor_sign",
    "",
    "Power factor sign convention",
    IEC,
    choices={IEC: "IEC: the sign of active power", IEEE: "IEEE: positive when leading"},
)
setting("system.capacity_in_wh", "", "Report capacities in Wh, not Ah", False)
_grid_setting(
    "grid.voltage_offset_v",
    "V",
    "Taken from a measured voltage before it is compared with the reference",
    0.0,
    guards="voltage_ride_through",
)
setting("system.three_tau", "", "Response times are three time constants, not open-loop response times", False)
setting("system.open_loop_pct", "%", "How far a step gets in one open-loop response time", 90.0, minimum=0, maximum=100)

OF_MAX_WATTS, OF_MAX_VAR, OF_AVAILABLE_VAR = 1, 2, 3
setting(
    "system.var_reference",
    "",
    "What constant vars are a percentage of",
    OF_AVAILABLE_VAR,
    choices={
        0: "unknown: as 3",
        OF_MAX_WATTS: "rated watts",
        OF_MAX_VAR: "rated vars",
        OF_AVAILABLE_VAR: "available vars",
    },
    supported=lambda der: der.capabilities.has_inverter,
)
