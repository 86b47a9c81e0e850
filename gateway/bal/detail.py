"""What some devices report beyond the BAL's status: cells, temperatures and faults."""

from collections.abc import Mapping, Sequence
from enum import StrEnum, auto
from types import MappingProxyType
from typing import NamedTuple

from gateway.bal.meter import MeterReading, is_dead_bus


class Fault(StrEnum):
    """The conditions of MESA's battery and inverter blocks. A driver maps its device's flags onto these."""

    OVER_TEMPERATURE = auto()
    UNDER_TEMPERATURE = auto()
    TEMPERATURE_IMBALANCE = auto()
    OVER_TEMPERATURE_WARNING = auto()
    UNDER_TEMPERATURE_WARNING = auto()
    TEMPERATURE_IMBALANCE_WARNING = auto()
    OVER_CHARGE_CURRENT = auto()
    OVER_DISCHARGE_CURRENT = auto()
    OVER_CHARGE_CURRENT_WARNING = auto()
    OVER_DISCHARGE_CURRENT_WARNING = auto()
    VOLTAGE_IMBALANCE_WARNING = auto()
    CURRENT_IMBALANCE_WARNING = auto()
    OVER_VOLTAGE = auto()
    UNDER_VOLTAGE = auto()
    OVER_VOLTAGE_WARNING = auto()
    UNDER_VOLTAGE_WARNING = auto()
    OVER_SOC = auto()
    UNDER_SOC = auto()
    OVER_SOC_WARNING = auto()
    UNDER_SOC_WARNING = auto()
    CONTACTOR_FAILURE = auto()
    FAN_ERROR = auto()
    GROUND_FAULT = auto()
    DOOR_OPEN = auto()
    CONFIGURATION_ERROR = auto()
    CONFIGURATION_WARNING = auto()
    OTHER_ALARM = auto()
    OTHER_WARNING = auto()
    COMMUNICATION_ERROR = auto()
    SHORT_CIRCUIT = auto()
    FIRE = auto()
    FIRE_SUPERVISORY_WARNING = auto()
    FIRE_TROUBLE_WARNING = auto()
    FIRE_POWER_WARNING = auto()
    CHILLER = auto()
    CHILLER_WARNING = auto()
    AIR_HANDLER = auto()
    AIR_HANDLER_WARNING = auto()
    FLUID = auto()
    FLUID_WARNING = auto()
    GAS = auto()
    GAS_WARNING = auto()
    ELECTROLYTE = auto()
    ELECTROLYTE_WARNING = auto()
    ELECTRICAL = auto()
    ELECTRICAL_WARNING = auto()
    INVERTER_GROUND_FAULT = auto()
    INVERTER_DC_OVER_VOLTAGE = auto()
    INVERTER_DC_UNDER_VOLTAGE = auto()
    INVERTER_AC_DISCONNECT_WARNING = auto()
    INVERTER_DC_DISCONNECT_WARNING = auto()
    INVERTER_GRID_DISCONNECT_WARNING = auto()
    INVERTER_CABINET_OPEN_WARNING = auto()
    INVERTER_MANUAL_SHUTDOWN_WARNING = auto()
    INVERTER_OVER_TEMPERATURE = auto()
    INVERTER_UNDER_TEMPERATURE = auto()
    INVERTER_OVER_FREQUENCY = auto()
    INVERTER_UNDER_FREQUENCY = auto()
    INVERTER_AC_OVER_VOLTAGE = auto()
    INVERTER_AC_UNDER_VOLTAGE = auto()
    INVERTER_BLOWN_FUSE = auto()
    INVERTER_MEMORY_LOSS = auto()
    INVERTER_HARDWARE_TEST_FAILURE = auto()
    INVERTER_OTHER_ALARM = auto()
    INVERTER_OTHER_WARNING = auto()

    @property
    def is_warning(self) -> bool:
        return self.endswith("_warning")


class Detail(NamedTuple):
    faults: frozenset[Fault] = frozenset()
    watched: frozenset[Fault] = frozenset()
    """The faults that the device can report. Of any other, nothing is known."""
    cell_voltages_v: tuple[float, ...] = ()
    temperatures_c: tuple[float, ...] = ()
    """Every cell and probe, or only the lowest and the highest."""
    health_pct: float | None = None
    cycles: int | None = None
    ac: MeterReading | None = None
    """The inverter's own AC measurements, with power positive on discharge."""
    extra: Mapping[str, float | str] = MappingProxyType({})
    """Anything else, under names that carry their units, such as `heat_sink_c` or `serial_number`."""
    local_control: bool = False
    """It has been switched to local control at the device, and takes no remote commands."""


def merge_details(details: Sequence[Detail]) -> Detail:
    """An aggregate's detail: every fault, the extremes, and the first live inverter's voltage and frequency."""
    healths_pct = [detail.health_pct for detail in details if detail.health_pct is not None]
    inverters = [detail.ac for detail in details if detail.ac]
    live = (ac for ac in inverters if ac.voltage_v and ac.frequency_hz != 0 and not is_dead_bus(ac))
    ac = next(live, inverters[0] if inverters else None)
    return Detail(
        faults=frozenset().union(*(detail.faults for detail in details)),
        watched=frozenset().union(*(detail.watched for detail in details)),
        cell_voltages_v=_extremes([volts for detail in details for volts in detail.cell_voltages_v]),
        temperatures_c=_extremes([degrees for detail in details for degrees in detail.temperatures_c]),
        health_pct=min(healths_pct, default=None),
        ac=ac and ac.grid_only(),
    )


def _extremes(values: list[float]) -> tuple[float, ...]:
    return (min(values), max(values)) if values else ()
