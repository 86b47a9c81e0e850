"""The BAL's status as signals. Limits are sizes; powers and currents are positive on discharge."""

from collections.abc import Callable
from typing import Any, TypeVar

from gateway.bal.partition import Partition
from gateway.bal.status import Part, Status
from gateway.der.der import Der
from gateway.der.signals.signal import Group, Quality

T = TypeVar("T")
_AT_END_WH = 1e-6


def flow_quality(der: Der) -> Quality:
    """Of the AC power."""
    status = der.battery.status
    if status.is_stale(Part.INVERTER):
        return Quality.STALE
    return Quality.ESTIMATED if status.as_measured.estimated else Quality.GOOD


def flow_measured_s(der: Der) -> float:
    return der.battery.status.measured_s(Part.INVERTER)


def _dc_measured_s(der: Der) -> float:
    return der.battery.status.measured_s(Part.BMS)


def _voltage_quality(der: Der) -> Quality:
    status = der.battery.status
    return Quality.STALE if status.is_stale(Part.BMS) else Quality.GOOD if status.dc_measured else Quality.CALCULATED


def _dc_quality(der: Der) -> Quality:
    status = der.battery.status
    if status.is_stale(Part.BMS if status.dc_measured else None):  # a calculated current rests on the AC power too
        return Quality.STALE
    if status.as_measured.estimated:
        return Quality.ESTIMATED
    return Quality.GOOD if status.dc_measured else Quality.CALCULATED


def status_group(
    subject: Callable[[Der, Status], T | None],
    quality: Callable[[Der], Quality] | None = None,
    *,
    part: Part | None = None,
    **options: Any,
) -> Group[T]:
    """Signals that come from a reading, and so have no value before the first.

    Where a battery has a separate BMS, they have the quality and the time of `part`, or else of the whole battery.
    """

    def measured_s(der: Der) -> float:
        return der.battery.status.measured_s(part)

    def once_measured(der: Der) -> T | None:
        status = der.battery.status
        return subject(der, status) if status.measured_s(part) else None

    def freshness(der: Der) -> Quality:
        return Quality.STALE if der.battery.status.is_stale(part) else Quality.GOOD

    return Group(once_measured, quality or freshness, measured_s, **options)


def _with_measured_power(der: Der) -> Status | None:
    status = der.battery.status
    if status.stale:
        status = status.as_measured
    return status if status.measured_s(Part.INVERTER) and status.power_measured else None


_FLOW = Group(_with_measured_power, flow_quality, flow_measured_s)
_FLOW.add("battery.power_w", "W", "Measured AC power", "power_w")
_FLOW.add("battery.reactive_var", "var", "Measured reactive power", "reactive_var")

_DIRECTION = Group(
    lambda der: (status := _with_measured_power(der)) and status.direction, flow_quality, flow_measured_s, steady=True
)
_DIRECTION.flag("battery.charging", "Charging", lambda direction: direction < 0)
_DIRECTION.flag("battery.discharging", "Discharging", lambda direction: direction > 0)

_VOLTAGE = status_group(lambda der, status: status.voltage_v, _voltage_quality, part=Part.BMS)
_VOLTAGE.add("battery.voltage_v", "V", "DC voltage", float)

_DC = Group(_with_measured_power, _dc_quality, _dc_measured_s)
_DC.add("battery.current_a", "A", "DC current", "current_a")
_DC.add("battery.dc_power_w", "W", "DC power", lambda status: status.current_a * status.conversion_voltage_v)
_DC.add("battery.charging_a", "A", "Charging current, as a size", lambda s: -s.current_a if s.current_a < 0.0 else 0.0)
_DC.add("battery.charging_v", "V", "Voltage while charging", lambda s: s.voltage_v if s.current_a < 0 else 0.0)

_CHARGE = status_group(lambda der, status: status, part=Part.BMS)
_LIMITS = status_group(lambda der, status: status)
_CHARGE.add("battery.soc_pct", "%", "State of charge, of the actual capacity", "soc_pct")
_CHARGE.add("battery.usable_soc_pct", "%", "State of charge, of the usable capacity", "usable_soc_pct")
_CHARGE.add("battery.energy_wh", "Wh", "Stored energy", "energy_wh")
_CHARGE.add("battery.charge_ah", "Ah", "Stored charge", "charge_ah")
_CHARGE.add("battery.expected_energy_wh", "Wh", "Stored energy with every member online", "expected_energy_wh")
_CHARGE.add("battery.expected_charge_ah", "Ah", "Stored charge with every member online", "expected_charge_ah")
_LIMITS.add("battery.dischargeable_wh", "Wh", "Energy that may be taken now", "dischargeable_wh")
_LIMITS.add("battery.chargeable_wh", "Wh", "Energy that may be added now", "chargeable_wh")
_LIMITS.add("battery.max_charge_w", "W", "Charge limit now", "max_charge_w")
_LIMITS.add("battery.max_discharge_w", "W", "Discharge limit now", "max_discharge_w")
_LIMITS.add("battery.max_charge_a", "A", "Charge current limit now", "max_charge_a")
_LIMITS.add("battery.max_discharge_a", "A", "Discharge current limit now", "max_discharge_a")
_LIMITS.add("battery.max_var", "var", "Reactive limit now", "max_var")
_CHARGE.flag("battery.full", "At the top of the usable window", lambda s: s.energy_wh >= s.ceiling_wh - _AT_END_WH)
_CHARGE.flag("battery.empty", "At the bottom of the usable window", lambda s: s.energy_wh <= s.floor_wh + _AT_END_WH)

status_group(lambda der, status: status.connected, supported=lambda der: der.capabilities.has_switch, steady=True).flag(
    "switch.closed", "The switch is closed", bool
)

_CAPACITY = status_group(
    lambda der, s: (s.capacity_wh, s.ceiling_wh - s.floor_wh, s.expected.voltage_v), part=Part.BMS, steady=True
)
_CAPACITY.add("battery.capacity_wh", "Wh", "Capacity now", lambda capacity: capacity[0])
_CAPACITY.add("battery.capacity_ah", "Ah", "Capacity now", lambda capacity: capacity[0] / capacity[2])
_CAPACITY.add("battery.usable_capacity_wh", "Wh", "Usable capacity now", lambda capacity: capacity[1])
_CAPACITY.add("battery.usable_capacity_ah", "Ah", "Usable capacity now", lambda capacity: capacity[1] / capacity[2])


def _per_unit_wh(der: Der) -> float:
    return 1.0 if der["system.capacity_in_wh"] else der.battery.status.expected.voltage_v


_EITHER_UNIT = status_group(
    lambda der, s: (s.capacity_wh, s.ceiling_wh - s.floor_wh, _per_unit_wh(der)), part=Part.BMS, steady=True
)
_EITHER_UNIT.add("capacity.effective", "Ah or Wh", "Capacity now", lambda capacity: capacity[0] / capacity[2])
_EITHER_UNIT.add("capacity.usable", "Ah or Wh", "Usable capacity now", lambda capacity: capacity[1] / capacity[2])
Group(lambda der: der.battery.status.expected.capacity_wh / _per_unit_wh(der), steady=True).add(
    "capacity.rated", "Ah or Wh", "Expected capacity", float
)


def _at_reserves(der: Der, status: Status) -> tuple[bool, bool]:
    usable_pct, rule = status.usable_soc_pct, der.battery.restriction
    return usable_pct <= rule.min_reserve_pct + 1e-6, usable_pct >= rule.max_reserve_pct - 1e-6


_RESERVES = status_group(_at_reserves, part=Part.BMS)
_RESERVES.flag("reserve.at_min", "At or below the minimum reserve", lambda reached: reached[0])
_RESERVES.flag("reserve.at_max", "At or above the maximum reserve", lambda reached: reached[1])


def _link(der: Der) -> tuple[bool, int, int, str, str]:
    s = der.battery.status
    return s.stale, s.members_online, s.members_total, s.charge_limited_by or "", s.discharge_limited_by or ""


_LINK = Group(_link, steady=True)
_LINK.flag("battery.stale", "The battery does not answer", lambda link: link[0])
_LINK.add("members.online", "", "Members that answer and are in service", lambda link: link[1], type=int)
_LINK.add("members.total", "", "Members", lambda link: link[2], type=int)
_LINK.add("members.charge_limited_by", "", "The member that is slowest to fill", lambda link: link[3], type=str)
_LINK.add("members.discharge_limited_by", "", "The member that is slowest to empty", lambda link: link[4], type=str)

_RATED = Group(
    lambda der: der.battery.status.expected if der.battery.status.expected.capacity_wh else None, steady=True
)
_RATED.add("rating.voltage_v", "V", "Nominal DC voltage", "voltage_v")
_RATED.add("rating.capacity_wh", "Wh", "Expected capacity", "capacity_wh")
_RATED.add("rating.capacity_ah", "Ah", "Expected capacity", "capacity_ah")
_RATED.add("rating.min_charge_ah", "Ah", "Bottom of the usable window", lambda r: r.capacity_ah * r.min_soc_pct / 100)
_RATED.add("rating.min_soc_pct", "%", "Bottom of the usable window", "min_soc_pct")
_RATED.add("rating.max_soc_pct", "%", "Top of the usable window", "max_soc_pct")
_RATED.add("rating.max_charge_w", "W", "Expected charge limit", "max_charge_w")
_RATED.add("rating.max_discharge_w", "W", "Expected discharge limit", "max_discharge_w")
_RATED.add("rating.max_charge_a", "A", "Expected charge current limit", "max_charge_a")
_RATED.add("rating.max_discharge_a", "A", "Expected discharge current limit", "max_discharge_a")
_RATED.add("rating.max_var", "var", "Expected reactive limit", "max_var")
_RATED.add("rating.max_charge_va", "VA", "Apparent power rating, charging", lambda r: r.max_va or r.max_charge_w)
_RATED.add(
    "rating.max_discharge_va", "VA", "Apparent power rating, discharging", lambda r: r.max_va or r.max_discharge_w
)
_RATED.flag("rating.regulates", "The hardware can hold a setpoint", "regulates")
_RATED.flag("rating.simulated", "The battery, or a part of it, is simulated", "simulated")

_VIRTUAL = Group(
    lambda der: der.battery.virtual_meter,
    flow_quality,
    flow_measured_s,
    supported=lambda der: isinstance(der.battery, Partition),
)
_VIRTUAL.add("virtual_meter.grid_import_wh", "Wh", "Energy taken from the grid", "grid_import_wh")
_VIRTUAL.add("virtual_meter.grid_export_wh", "Wh", "Energy given to the grid", "grid_export_wh")
_VIRTUAL.add("virtual_meter.transfer_in_wh", "Wh", "Energy taken from other partitions", "transfer_in_wh")
_VIRTUAL.add("virtual_meter.transfer_out_wh", "Wh", "Energy given to other partitions", "transfer_out_wh")
