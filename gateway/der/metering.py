"""The periodic work behind the counters and the thresholds: counting energy, freezing it, and raising alarms."""

from collections.abc import Callable

from gateway.bal.status import Part
from gateway.der.basics.moment import Moment
from gateway.der.control.counters import Counters
from gateway.der.control.site_meter import SiteMeter
from gateway.der.der import Der
from gateway.der.monitoring import energy, thresholds
from gateway.der.plant import Plant


class Metering:
    def __init__(self, plant: Plant, keep: Callable[[str, Counters], None]) -> None:
        """`keep` restores a unit's counters, and saves them from then on."""
        self._plant, self._keep = plant, keep
        self._counters: dict[str, Counters] = {}
        plant.pass_hooks.append(self._after_pass)
        plant.tick_hooks.append(self._count_meters)

    def _after_pass(self, der: Der, now: Moment) -> None:
        counters, status = self._counters_of(der), der.battery.status
        if status.is_stale(Part.INVERTER):
            counters.pause()
        else:
            power_w = status.power_w if status.power_measured else None
            counters.count(now.monotonic_s, power_w, status.reactive_var, status.connected is not False)
        if energy.FREEZE_INTERVAL in der.settings and energy.freeze_is_due(der, now.utc_s):
            der.amend({energy.LAST_FREEZE: energy.frozen_now(der, now.utc_s)})
        thresholds.update_alarms(der)

    def _count_meters(self, now: Moment) -> None:
        for meter in self._plant.meters:
            counters, reading = self._counters_of(meter), meter.fresh
            if reading is None:
                counters.pause()
            else:  # a site meter is positive on import, and the counters on delivery
                counters.count(now.monotonic_s, _negated(reading.power_w), _negated(reading.reactive_var))
            thresholds.update_alarms(meter)

    def _counters_of(self, unit: Der | SiteMeter) -> Counters:
        if unit.counters is not None:
            return unit.counters
        if unit.name not in self._counters:  # they outlive a DER that a change of topology replaces
            self._counters[unit.name] = Counters(self._plant.time.pause_s)
            self._keep(f"energy/{unit.name}", self._counters[unit.name])
        unit.counters = self._counters[unit.name]
        return unit.counters


def _negated(value: float | None) -> float | None:
    return None if value is None else -value
