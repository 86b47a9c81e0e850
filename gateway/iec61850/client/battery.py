"""A logical device with the nodes of IEC 61850-7-420, of either edition, as a battery."""

import math
import time
from collections.abc import Iterable, Iterator

from gateway.bal.detail import Detail, Fault
from gateway.bal.device import Reading, Setpoint
from gateway.bal.meter import MeterReading
from gateway.drivers.errors import DeviceError, DeviceRefused
from gateway.drivers.hardware import UNKNOWN, BatteryHardware, RawValue, unused_vars
from gateway.drivers.polling import WRITES_PER_WATCHDOG
from gateway.drivers.section import KEEPS_SETPOINT
from gateway.iec61850.client.battery_control import RUNNING, BatteryControl
from gateway.iec61850.client.battery_keys import BatteryKeys
from gateway.iec61850.client.battery_points import BatteryPoints, alarm_objects
from gateway.iec61850.client.ied import Ied

_HEALTH = {2.0: Fault.OTHER_WARNING, 3.0: Fault.OTHER_ALARM}
_TIMER_STEP_S = 1.0  # RvrtTms counts whole seconds
_UNKNOWN_STATES = (None, 0, 98)


class IedBattery(BatteryHardware):
    def __init__(self, ied: Ied, section: BatteryKeys, default_voltage_v: float) -> None:
        self._section, self._default_voltage_v = section, default_voltage_v
        self._points = BatteryPoints(ied, section.objects)
        self._control = BatteryControl(self._points, section.reversion_s, section.switch)
        self._reported: dict[str, float] = {}
        self._were_good: set[str] = set()
        self._last: Reading | None = None
        self._write_took_s = 0.0
        self._set_watchdog(has_timer=not section.accept_no_watchdog)
        if section.reversion_s:
            self.rewrite_s = min(self.rewrite_s, section.reversion_s / WRITES_PER_WATCHDOG)
        self.ratings = section.ratings()
        self._rate()

    async def open(self) -> None:
        await self._points.open()
        if self._section.switch and not self._points.takes("switch"):
            raise DeviceError("it has no CSWI.Pos to operate; remove `switch`, or name the switch under `objects`")
        control = self._control
        control.link_opened()
        # Held power is in watts, so their timer is the watchdog. A device that is never commanded holds nothing.
        self._set_watchdog(has_timer=control.watts.has_timer or bool(self._why_it_only_reads()))

    async def close(self) -> None:
        await self._points.ied.close()

    async def read(self, at_s: float) -> Reading:
        points = self._points
        await points.refresh()
        self._were_good |= {role for role in points.samples if points.good(role) is not None}
        self._rate()
        self.disturbed |= self._control.notice_loss()
        reading = self._reading(at_s)
        if flaw := self._vital_flaw():
            return (self._last or reading)._replace(stale=True, flaw=flaw)
        self._last = reading
        return reading

    async def write(self, setpoint: Setpoint) -> None:
        if reason := self._why_it_only_reads():
            raise DeviceRefused(f"it is only read: {reason}")
        sign = -1 if self._section.invert_targets else 1
        began_s = time.monotonic()
        await self._control.write(setpoint, sign, with_vars=self._takes_vars())
        self._write_took_s = time.monotonic() - began_s
        self._set_watchdog(has_timer=self._control.watts.has_timer)

    async def inspect(self) -> Iterable[RawValue]:
        return list(self._points.raw_values())

    def hints(self) -> Iterator[str]:
        points = self._points
        if reason := self._why_it_only_reads():
            yield f"it is only read: {reason}"
        elif self.watchdog_s is None:
            yield f"no reversion timer is in use: {KEEPS_SETPOINT}"
        if self._section.max_var and not self._takes_vars():
            yield "it has no var target with a reversion timer, so max_var is not used"
        yield from unused_vars(self.ratings, self._section.max_var)
        if not (self._section.has_bms or "soc_pct" in points or "energy_wh" in points):
            yield "edition 1 has no state of charge; name it as `objects: {soc_pct: NODE.Object}`, or add `bms:`"
        yield from points.left_out
        yield from points.ied.hints()

    def _set_watchdog(self, *, has_timer: bool) -> None:
        """It counts from the start of a write, and the device's timer from the end. Others must not step in early."""
        reversion_s = self._section.reversion_s
        self.watchdog_s = reversion_s + self._write_took_s + _TIMER_STEP_S if has_timer and reversion_s else None

    def _why_it_only_reads(self) -> str | None:
        if not self._control.watts.exists:
            return "it has no target to operate in DWGC, DSTO or DRCC; name one as `objects: {target_w: NODE.Object}`"
        if not (self._control.watts.has_timer or self._section.accept_no_watchdog):
            return f"no reversion timer is in use, so {KEEPS_SETPOINT}; add `accept_no_watchdog: true` to command it"
        return None

    def _takes_vars(self) -> bool:
        mode = self._control.vars
        return mode.exists and (mode.has_timer or self._section.accept_no_watchdog)

    def _rate(self) -> None:
        """A rating that the device stops vouching for stays as it was."""
        good, section, reported = self._points.good, self._section, self._reported
        for role in ("capacity_wh", "max_charge_w", "max_discharge_w", "max_va", "max_var"):
            if value := good(role):
                reported[role] = value
        if volts := good("nominal_voltage_v"):
            reported["voltage_v"] = volts
        volts = section.voltage_v or reported.get("voltage_v")
        if capacity_wh := (good("capacity_ah") or 0.0) * (volts or 0.0) or good("full_energy_wh"):
            reported.setdefault("capacity_wh", capacity_wh)
        completed = section.completed(**{"voltage_v": self._default_voltage_v, **reported})
        if self._points.variables and not self._takes_vars():
            completed = completed.model_copy(update={"max_var": None})
        if (ratings := completed.ratings(has_switch=section.switch)) != self.ratings:
            self.ratings = ratings

    def _reading(self, at_s: float) -> Reading:
        good, state = self._points.good, self._points.good("state")
        power_w, reactive_var = self._power_w(), self._signed("reactive_var")
        is_commanded = self._why_it_only_reads() is None or self._section.dry_run
        ac = MeterReading(
            at_s=at_s,
            power_w=power_w,
            reactive_var=reactive_var,
            voltage_v=good("ac_voltage_v"),
            frequency_hz=good("frequency_hz"),
        )
        knows_state = self._control.can_start_and_stop and state not in _UNKNOWN_STATES
        return Reading(
            at_s=at_s,
            power_w=power_w,
            soc_pct=self._soc_pct(),
            voltage_v=good("voltage_v"),
            current_a=self._signed("current_a"),
            reactive_var=reactive_var,
            connected=None if (position := good("connected")) is None else bool(position),
            capacity_wh=good("full_energy_wh") or None,
            max_charge_w=self._limit_w("charge", -1) if is_commanded else 0.0,
            max_discharge_w=self._limit_w("discharge", 1) if is_commanded else 0.0,
            max_var=None if is_commanded else 0.0,
            running=state == RUNNING if knows_state else None,
            detail=self._detail(ac),
        )

    def _detail(self, ac: MeterReading) -> Detail:
        good = self._points.good
        watched = {fault for fault in alarm_objects() if good(fault) is not None}
        faults = {fault for fault in watched if good(fault)}
        if (health := good("health")) is not None:
            watched |= set(_HEALTH.values())
            faults |= {_HEALTH[health]} if health in _HEALTH else set()
        return Detail(
            faults=frozenset(faults),
            watched=frozenset(watched),
            cell_voltages_v=self._known("min_cell_v", "max_cell_v"),
            temperatures_c=self._known("min_temperature_c", "max_temperature_c"),
            health_pct=good("health_pct"),
            ac=None if ac.voltage_v is None and ac.frequency_hz is None else ac,
            extra={"only_read": reason} if (reason := self._why_it_only_reads()) else {},
            local_control=bool(good("local_control")),
        )

    def _power_roles(self) -> tuple[str, ...]:
        sources = (("power_w",), ("dc_power_w",), ("voltage_v", "current_a"))
        return next((roles for roles in sources if all(role in self._points for role in roles)), ())

    def _power_w(self) -> float | None:
        roles = self._power_roles()
        if not roles or len(values := self._known(*roles)) < len(roles):
            return None
        power_w = 0.0 - math.prod(values) if self._section.invert_measurements else math.prod(values)
        return power_w if roles == ("power_w",) else self.ratings.ac_power_w(power_w)

    def _soc_pct(self) -> float:
        good = self._points.good
        if "soc_pct" in self._points:
            return UNKNOWN if (soc_pct := good("soc_pct")) is None else soc_pct
        energy_wh, capacity_wh = good("energy_wh"), good("full_energy_wh") or self.ratings.capacity_wh
        return 100 * energy_wh / capacity_wh if energy_wh is not None and capacity_wh else UNKNOWN

    def _vital_flaw(self) -> str | None:
        """Its own meter or BMS may stand in for what it cannot vouch for."""
        charge = () if self._section.has_bms else ("soc_pct" if "soc_pct" in self._points else "energy_wh",)
        power = () if self._section.meter else self._power_roles()
        return next(filter(None, map(self._points.flaw, (*charge, *power))), None)

    def _limit_w(self, direction: str, sign: int) -> float | None:
        """A limit that was good, and no longer is, allows nothing. One that never was is taken as not supplied."""
        limits_w = []
        for role in (f"{direction}_limit_w", f"{direction}_limit_a"):
            if role in self._were_good:
                limit = abs(self._points.good(role) or 0.0)
                volts = self._points.good("voltage_v") or self.ratings.voltage_v
                limits_w.append(limit if role.endswith("_w") else abs(self.ratings.ac_power_w(sign * limit * volts)))
        limits_w += filter(None, [abs(self._reported.get(f"max_{direction}_w", 0.0))])
        return min(limits_w, default=None)

    def _signed(self, role: str) -> float | None:
        value = self._points.good(role)
        return 0.0 - value if value is not None and self._section.invert_measurements else value

    def _known(self, *roles: str) -> tuple[float, ...]:
        return tuple(value for value in map(self._points.good, roles) if value is not None)
