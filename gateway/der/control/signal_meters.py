"""The meters that one battery can follow, by number. Reading one changes nothing.

Meter 0 is the battery itself, positive on discharge. The site's meters follow from 1, positive on import.
"""

from collections.abc import Sequence

from gateway.bal import credibility
from gateway.bal.battery import Battery
from gateway.bal.meter import MeterReading
from gateway.der.control.connection import Connection
from gateway.der.control.site_meter import SiteMeter
from gateway.der.signals.unit import Unit


class SignalMeters:
    __slots__ = ("_battery", "_unit", "of_site")

    def __init__(self, unit: Unit, battery: Battery, of_site: Sequence[SiteMeter]) -> None:
        self._unit, self._battery, self.of_site = unit, battery, of_site

    def reading(self, number: int) -> MeterReading | None:
        """None if it is stale or missing."""
        if number == 0:
            status = self._battery.status
            if status.stale:
                return None
            grid = self.grid(0)
            return MeterReading(
                at_s=self._unit.context.now.monotonic_s,
                power_w=status.power_w if status.power_measured else None,
                reactive_var=status.reactive_var,
                voltage_v=None if grid is None else grid.voltage_v,
                frequency_hz=None if grid is None else grid.frequency_hz,
            )
        return self.grid(number)

    def grid(self, number: int) -> MeterReading | None:
        """The reading that has this meter's voltage and frequency. None if it is stale, or the bus is dead.

        For meter 0 that is the inverter's reading, or else that of the site's first meter.
        """
        if not number and (inverter := self.inverter()) is not None:
            return inverter if self.judge_inverter(inverter).is_live and not self._battery.status.stale else None
        meter = self._site_meter(number)
        return None if meter is None else meter.fresh

    def bus_voltage_v(self, number: int) -> float | None:
        """The voltage of `grid`, also where the bus is dead or has no frequency."""
        if not number and (inverter := self.inverter()) is not None:
            is_true = self.judge_inverter(inverter).voltage_is_true and not self._battery.status.stale
            return inverter.voltage_v if is_true else None
        meter = self._site_meter(number)
        return meter.last.voltage_v if meter is not None and meter.last and meter.voltage_is_fresh else None

    def connection(self, number: int) -> Connection | None:
        """Where one of the site's meters measures. None for meter 0, and for a number that no meter has."""
        meter = self._site_meter(number) if number else None
        return None if meter is None else meter.connection

    def source_of(self, number: int) -> SiteMeter | None:
        """The site meter whose readings this number gives, if there is one."""
        return None if not number and self.inverter() is not None else self._site_meter(number)

    def inverter(self) -> MeterReading | None:
        """What the battery's own inverter measures, if that includes the voltage."""
        detail = self._battery.status.detail
        return None if detail is None or detail.ac is None or detail.ac.voltage_v is None else detail.ac

    def judge_inverter(self, inverter: MeterReading) -> credibility.InverterGrid:
        rules = self._unit.context.rules
        nominal_v = max(rules.nominal_voltage_v, self._unit["grid.reference_voltage_v"])
        return credibility.inverter_grid(inverter, nominal_v, rules.nominal_frequency_hz)

    def _site_meter(self, number: int) -> SiteMeter | None:
        index = number - 1 if number else 0
        return self.of_site[index] if index < len(self.of_site) else None
