"""A battery that is two devices: an inverter, and a separate BMS. Each is read at its own pace."""

import math
from collections.abc import Callable

from gateway.bal import credibility
from gateway.bal.detail import Detail
from gateway.bal.device import Device, Reading
from gateway.bal.meter import Meter
from gateway.bal.physical import PhysicalBattery, rated_limits_w
from gateway.bal.status import Part, PartStatus, Ratings, Status
from gateway.base.clock import Clock

_NEVER_READ = Reading(at_s=-math.inf, power_w=None, soc_pct=0.0)


class BatteryWithBms(PhysicalBattery):
    """AC values come from the inverter. Charge, cells and DC values come from the BMS. The tighter limit holds.

    While either part is stale, so is the battery, and the inverter is sent zero. The other part's values stay up to
    date all the same, and `Status.parts` says which that is.
    """

    def __init__(
        self,
        name: str,
        inverter: Device,
        bms: Device,
        clock: Clock,
        *,
        horizon_s: float = 1.0,
        meter: Meter | None = None,
    ) -> None:
        """The battery has the inverter's ratings, and the inverter takes its setpoints. The BMS is only read."""
        super().__init__(name, inverter, clock, horizon_s=horizon_s, meter=meter)
        self.bms = bms
        self._inverter_part = _PartReader(inverter, _inverter_values)
        self._bms_part = _PartReader(bms, _bms_values)

    def _measure(self, now_s: float, monotonic_to_utc_s: float) -> Status:
        rated, inverter, bms = self.device.ratings, self._inverter_part, self._bms_part
        inverter.read(rated, now_s)
        bms.read(rated, now_s)
        self.flaw = (inverter.flaw and f"the inverter: {inverter.flaw}") or (bms.flaw and f"the BMS: {bms.flaw}")
        parts = {Part.INVERTER: inverter.status(monotonic_to_utc_s), Part.BMS: bms.status(monotonic_to_utc_s)}
        if inverter.believed is _NEVER_READ and bms.believed is _NEVER_READ:
            return self._silent(now_s)._replace(parts=parts)

        reading = self._reading = _merged(inverter.believed, bms.believed, rated, self.bms.ratings)
        self._detail = reading.detail and credibility.finite_detail(reading.detail)
        before = self._last_fresh
        status = self._last_fresh = self._status_from(reading, now_s, monotonic_to_utc_s)._replace(parts=parts)
        if inverter.stale:  # it may go on at its last power, whatever it has been told since
            self._last_fresh = status._replace(power_w=before.power_w, reactive_var=before.reactive_var)
            return self._silent(now_s)
        return status.gone_stale(rated, held_w=status.power_w, unguarded=False) if bms.stale else status


class _PartReader:
    """Keeps one part's newest reading that could be true, and judges its age by that device's own limit."""

    def __init__(self, device: Device, used_values: Callable[[Reading], Reading]) -> None:
        self._device, self._used_values = device, used_values
        self.believed = _NEVER_READ
        self.stale = True
        self.flaw: str | None = None

    def read(self, rated: Ratings, now_s: float) -> None:
        reading = self._device.latest()
        if reading is None or reading.stale:
            self.stale, self.flaw = True, reading and reading.flaw
            return
        reading = self._used_values(reading)
        self.flaw = credibility.battery_flaw(reading, rated, credibility.most_power_w(rated))
        if self.flaw is None:
            self.believed = reading
        self.stale = self.flaw is not None or now_s - reading.at_s > self._device.stale_after_s

    def status(self, monotonic_to_utc_s: float) -> PartStatus:
        measured_s = 0.0 if self.believed is _NEVER_READ else self.believed.at_s + monotonic_to_utc_s
        return PartStatus(stale=self.stale, measured_s=measured_s)


def _inverter_values(reading: Reading) -> Reading:
    """What an inverter says of the cells is not used, so it is not judged either. Many say nothing."""
    return reading._replace(soc_pct=0.0, voltage_v=None, current_a=None, capacity_wh=None, expected_energy_wh=None)


def _bms_values(reading: Reading) -> Reading:
    return reading._replace(power_w=None, reactive_var=None, max_var=None)


def _merged(inverter: Reading, bms: Reading, rated: Ratings, bms_rated: Ratings) -> Reading:
    read = [each for each in (inverter, bms) if each is not _NEVER_READ]
    newest_s = max(each.at_s for each in read)
    switches = [each.connected for each in read if each.connected is not None]
    charge_w, discharge_w = _bms_limits_w(bms, rated, bms_rated)
    max_var = inverter.max_var
    if bms.detail is not None and not all(fault.is_warning for fault in bms.detail.faults):
        charge_w = discharge_w = max_var = 0.0
    return Reading(
        at_s=newest_s,
        span_s=newest_s - min(each.at_s - each.span_s for each in read),
        power_w=inverter.power_w,
        reactive_var=inverter.reactive_var,
        estimated=inverter.estimated,
        soc_pct=bms.soc_pct,
        voltage_v=bms.voltage_v,
        current_a=bms.current_a,
        capacity_wh=bms.capacity_wh,
        connected=all(switches) if switches else None,
        max_charge_w=_least(inverter.max_charge_w, charge_w),
        max_discharge_w=_least(inverter.max_discharge_w, discharge_w),
        max_var=max_var,
        dischargeable_wh=_least(inverter.dischargeable_wh, bms.dischargeable_wh),
        chargeable_wh=_least(inverter.chargeable_wh, bms.chargeable_wh),
        detail=(inverter.detail or bms.detail) and _merged_detail(inverter.detail or Detail(), bms.detail or Detail()),
    )


def _bms_limits_w(bms: Reading, rated: Ratings, bms_rated: Ratings) -> tuple[float, float]:
    """For charging and for discharging. A BMS gives DC watts, and these are the AC watts that they allow."""
    rated_charge_w, rated_discharge_w = rated_limits_w(bms_rated, bms.voltage_v or bms_rated.voltage_v)
    charge_w = _least(bms.max_charge_w, rated_charge_w if bms_rated.rated_w else None)
    discharge_w = _least(bms.max_discharge_w, rated_discharge_w if bms_rated.rated_w else None)
    return charge_w / rated.charge_efficiency, discharge_w * rated.discharge_efficiency


def _merged_detail(inverter: Detail, bms: Detail) -> Detail:
    return bms._replace(
        faults=inverter.faults | bms.faults,
        watched=inverter.watched | bms.watched,
        ac=inverter.ac,
        extra={**inverter.extra, **bms.extra},
        local_control=inverter.local_control or bms.local_control,
    )


def _least(*limits: float | None) -> float:
    """None is no limit."""
    return min((limit for limit in limits if limit is not None), default=math.inf)
