"""A battery that is one device."""

import math

from gateway.bal.battery import Battery
from gateway.bal.device import Device, Reading
from gateway.bal.meter import Meter, fresh_reading
from gateway.bal.status import Status
from gateway.bal.tree import Tree
from gateway.base.clock import Clock

FOLLOWING_TOLERANCE = 0.05
"""How far from its setpoint a battery may stay, as a fraction of its rating."""


class PhysicalBattery(Battery):
    device: Device

    def __init__(
        self, name: str, device: Device, clock: Clock, *, horizon_s: float = 1.0, meter: Meter | None = None
    ) -> None:
        """`meter` measures this battery alone. While it is fresh, its power replaces the device's own figure."""
        super().__init__(name, device.ratings)
        self.device = device
        self.meter = meter
        self._last_fresh = self.status
        self._stray_direction = 0
        self._stray_since_s = 0.0
        Tree(clock, horizon_s, [self])

    def _setpoint_changed(self) -> None:
        self.device.command(self.setpoint)

    def _measure(self, now_s: float, monotonic_to_utc_s: float) -> Status:
        device = self.device
        reading = device.latest()
        if reading is None or reading.stale or now_s - reading.at_s > device.stale_after_s:
            self._stray_direction = 0
            held_w = self._coasting_w() if now_s < device.coasts_until_s else 0.0
            return self._last_fresh.gone_stale(
                device.ratings, held_w, bool(held_w) and device.coasts_until_s == math.inf
            )
        self._last_fresh = self._status_from(reading, now_s, monotonic_to_utc_s)
        return self._last_fresh

    def _coasting_w(self) -> float:
        """A setpoint may have arrived after the last reading. Counting it, nothing is delivered twice."""
        measured_w, unread_w = self._last_fresh.power_w, getattr(self.device, "unread_w", 0.0)
        return unread_w if unread_w * (unread_w - measured_w) > 0 else measured_w

    def _status_from(self, reading: Reading, now_s: float, monotonic_to_utc_s: float) -> Status:
        rated, sustainable_w = self.device.ratings, self.tree.sustainable_w
        power_w, reactive_var = reading.power_w, reading.reactive_var
        if self.meter is not None and (metered := fresh_reading(self.meter, now_s)) and metered.power_w is not None:
            power_w = 0.0 - metered.power_w
            reactive_var = reactive_var if metered.reactive_var is None else 0.0 - metered.reactive_var
        power_measured = power_w is not None
        if power_w is None:
            power_w = self.setpoint.power_w
        voltage_v = rated.voltage_v if reading.voltage_v is None else reading.voltage_v
        conversion_v = voltage_v if voltage_v > 0 else rated.voltage_v
        current_a = rated.dc_power_w(power_w) / conversion_v if reading.current_a is None else reading.current_a

        capacity_wh = rated.capacity_wh if reading.capacity_wh is None else reading.capacity_wh
        soc_pct = reading.soc_pct
        energy_wh = capacity_wh * (0.0 if soc_pct < 0 else 100.0 if soc_pct > 100 else soc_pct) / 100
        floor_wh, ceiling_wh = capacity_wh * rated.min_soc_pct / 100, capacity_wh * rated.max_soc_pct / 100
        dischargeable_wh = _within(energy_wh - floor_wh, reading.dischargeable_wh)
        chargeable_wh = _within(ceiling_wh - energy_wh, reading.chargeable_wh)

        max_discharge_w = max_charge_w = max_var = 0.0
        if reading.connected is not False:
            voltage_ratio, max_va = conversion_v / rated.voltage_v, rated.max_va or math.inf
            rated_w = rated.max_discharge_w * (voltage_ratio if rated.discharge_rated_in_amps else 1)
            left_w = sustainable_w(dischargeable_wh) * rated.discharge_efficiency
            max_discharge_w = _within(min(rated_w, left_w, max_va), reading.max_discharge_w)
            rated_w = rated.max_charge_w * (voltage_ratio if rated.charge_rated_in_amps else 1)
            left_w = sustainable_w(chargeable_wh) / rated.charge_efficiency
            max_charge_w = _within(min(rated_w, left_w, max_va), reading.max_charge_w)
            max_var = rated.max_var and _within(rated.max_var, reading.max_var)

        measured_to_s = reading.at_s + monotonic_to_utc_s
        status = Status(  # by position, since keywords would double the cost of this line
            rated,
            measured_to_s - reading.span_s,
            measured_to_s,
            False,  # stale
            voltage_v,
            conversion_v,
            current_a,
            power_w,
            current_a * rated.voltage_v,  # drain_w
            energy_wh,
            energy_wh if reading.expected_energy_wh is None else reading.expected_energy_wh,
            capacity_wh,
            floor_wh,
            ceiling_wh,
            dischargeable_wh,
            chargeable_wh,
            max_charge_w,
            max_discharge_w,
            max_var,
            rated.max_va,
            reactive_var,
            reading.connected,
            reading.detail,
            reading.voltage_v is not None and reading.current_a is not None,  # dc_measured
            reading.estimated or not power_measured,
            0.0,  # held_w
            False,  # unguarded
            self.device.settle_s is None or self._is_following(power_w, now_s),
            1,  # members_online
            1,  # members_total
            None,  # charge_limited_by
            None,  # discharge_limited_by
            power_measured,
        )
        if (far := reading.relayed) is None:
            return status
        return status._replace(
            dc_measured=far.dc_measured,
            held_w=far.held_w,
            unguarded=far.unguarded,
            following=status.following and far.following,
            members_online=far.members_online,
            members_total=far.members_total,
            charge_limited_by=far.charge_limited_by,
            discharge_limited_by=far.discharge_limited_by,
        )

    def _is_following(self, power_w: float, now_s: float) -> bool:
        settle_s, rated = self.device.settle_s, self.device.ratings
        if settle_s is None or self.setpoint.passive or not rated.regulates:
            return True
        error_w = power_w - self.setpoint.power_w
        tolerance_w = FOLLOWING_TOLERANCE * max(rated.max_charge_w, rated.max_discharge_w)
        direction = (error_w > tolerance_w) - (error_w < -tolerance_w)
        if direction != self._stray_direction:
            self._stray_direction, self._stray_since_s = direction, now_s
        return not direction or now_s - self._stray_since_s < settle_s


def _within(size: float, device_limit: float | None) -> float:
    if device_limit is not None and device_limit < size:
        size = device_limit
    return size if size > 0 else 0.0
