"""What a single reading can and cannot be. The bounds are wide: they catch garbage, not an overload."""

import math
from typing import NamedTuple

from gateway.bal.detail import Detail
from gateway.bal.device import Reading
from gateway.bal.meter import MeterReading, is_dead_bus
from gateway.bal.status import Ratings

TIMES_THE_RATING = 3.0
"""A site file may derate a battery, which can then really deliver more than its entry says."""
_TIMES_THE_CAPACITY = 10.0
_HIGHEST_DC_V = 2000.0
_LOWEST_SOC_PCT, _HIGHEST_SOC_PCT = -5.0, 110.0
HIGHEST_AC_V = 1e6
TIMES_THE_VOLTAGE = 2.5
_LOW_VOLTAGE_V = 1000.0
"""An inverter's terminals may be at any low voltage, whatever the site's nominal one."""
_FREQUENCY_TOLERANCE = 0.4
"""As a fraction of the nominal frequency. No grid stays up that far from it."""


def most_power_w(rated: Ratings) -> float:
    """The most watts or vars that a battery could be moving. Infinite while its ratings are unknown."""
    rated_w = max(rated.rated_w, rated.max_va)
    empties_in_an_hour_w = rated.capacity_wh
    return max(TIMES_THE_RATING * rated_w, empties_in_an_hour_w) if rated_w else math.inf


def battery_flaw(reading: Reading, rated: Ratings, most_w: float) -> str | None:
    """Why a battery's reading cannot be true. Each comparison is written so that NaN fails it."""
    if not _LOWEST_SOC_PCT <= reading.soc_pct <= _HIGHEST_SOC_PCT:
        return f"its state of charge reads {reading.soc_pct:g} %"
    if (power_w := reading.power_w) and not abs(power_w) < most_w:
        return f"its power reads {power_w:g} W"
    if (reactive_var := reading.reactive_var) and not abs(reactive_var) < most_w:
        return f"its reactive power reads {reactive_var:g} var"
    if (voltage_v := reading.voltage_v) and not -rated.voltage_v < voltage_v < _highest_dc_v(rated):
        return f"its voltage reads {voltage_v:g} V"
    if (current_a := reading.current_a) and not abs(current_a * min(voltage_v or math.inf, rated.voltage_v)) < most_w:
        return f"its current reads {current_a:g} A"
    most_wh = _TIMES_THE_CAPACITY * rated.capacity_wh or math.inf
    if (capacity_wh := reading.capacity_wh) and not 0.0 < capacity_wh < most_wh:
        return f"its capacity reads {capacity_wh:g} Wh"
    if (expected_wh := reading.expected_energy_wh) and not abs(expected_wh) < most_wh:
        return f"its stored energy reads {expected_wh:g} Wh"
    limits = reading.max_charge_w, reading.max_discharge_w, reading.max_var
    if any(map(math.isnan, filter(None, (*limits, reading.dischargeable_wh, reading.chargeable_wh)))):
        return "one of its limits is not a number"
    return None


def _highest_dc_v(rated: Ratings) -> float:
    """The nominal voltage may be only a default, unless a rating in amps rests on it."""
    highest_v = TIMES_THE_RATING * rated.voltage_v
    return highest_v if rated.charge_rated_in_amps or rated.discharge_rated_in_amps else max(highest_v, _HIGHEST_DC_V)


def finite_detail(detail: Detail) -> Detail:
    """Without what is not a number. A broken temperature probe is no reason to stop the battery."""
    extra = {name: value for name, value in detail.extra.items() if isinstance(value, str) or math.isfinite(value)}
    return detail._replace(
        cell_voltages_v=tuple(filter(math.isfinite, detail.cell_voltages_v)),
        temperatures_c=tuple(filter(math.isfinite, detail.temperatures_c)),
        health_pct=detail.health_pct if math.isfinite(detail.health_pct or 0.0) else None,
        ac=detail.ac if detail.ac is not None and is_finite(detail.ac) else None,
        extra=extra,
    )


def is_finite(reading: MeterReading) -> bool:
    total = 0.0
    for field in reading:
        if isinstance(field, tuple):
            total += sum(filter(None, field))
        elif field:
            total += field
    return math.isfinite(total)


def has_true_voltage(reading: MeterReading, highest_v: float) -> bool:
    """Whether the voltage could be true. Zero can, and a meter that gives no voltage passes."""
    return reading.voltage_v is None or is_dead_bus(reading) or 0.0 < reading.voltage_v < highest_v


def has_true_frequency(reading: MeterReading, nominal_hz: float) -> bool:
    """A dead bus has no frequency, whatever the meter says."""
    if (frequency_hz := reading.frequency_hz) is None:
        return True
    return not is_dead_bus(reading) and abs(frequency_hz - nominal_hz) < _FREQUENCY_TOLERANCE * nominal_hz


class InverterGrid(NamedTuple):
    """What may be made of an inverter's voltage and frequency."""

    voltage_is_true: bool
    is_live: bool
    """Modes may follow both."""


def inverter_grid(reading: MeterReading, nominal_v: float, nominal_hz: float) -> InverterGrid:
    voltage_is_true = has_true_voltage(reading, TIMES_THE_VOLTAGE * max(nominal_v, _LOW_VOLTAGE_V))
    is_live = voltage_is_true and not is_dead_bus(reading) and has_true_frequency(reading, nominal_hz)
    return InverterGrid(voltage_is_true=voltage_is_true, is_live=is_live)
