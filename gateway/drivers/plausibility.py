"""Hints for readings that are probably wrong: word order, scale or sign. No I/O."""

import math
from collections.abc import Iterable, Iterator, Mapping

from gateway.bal.device import Reading
from gateway.bal.meter import MeterReading
from gateway.bal.status import Ratings
from gateway.drivers.hardware import RawValue

Ranges = Mapping[str, tuple[float, float]]
"""The sizes that a quantity can have, other than 0."""

_ANY_DEVICE: Ranges = {
    "frequency_hz": (45, 65),
    "voltage_v": (2, 800_000),
    "current_a": (1e-4, 50_000),
    "power_w": (1e-3, 1e9),
    "reactive_var": (1e-3, 1e9),
    "soc_pct": (1e-3, 100),
    "capacity_wh": (1, 1e8),
    "max_charge_w": (1, 5e7),
    "max_discharge_w": (1, 5e7),
}
RATING_MARGIN = 1.25
NOTICEABLE_SHARE = 0.02


def _fits(value: float, bounds: tuple[float, float]) -> bool:
    return value == 0 or bounds[0] <= abs(value) <= bounds[1]


def _out_of_range(values: Mapping[str, object], raw: Iterable[RawValue], ranges: Ranges) -> Iterator[str]:
    by_name = {each.name: each for each in raw}
    for name, bounds in ranges.items():
        source = by_name.get(name)
        value = source.value if source else values.get(name)
        if not isinstance(value, int | float) or math.isnan(value) or _fits(value, bounds):
            continue
        if source and source.swapped and _fits(source.swapped, bounds):
            remedy = f"with its words in the other order it would be {source.swapped:g}, so check word_order"
        else:
            remedy = "check its scale, type and address, and any transformer ratio"
        yield f"{name} = {value:g} is implausible; {remedy}"


def meter_hints(reading: MeterReading, raw: Iterable[RawValue], nominal_v: float, nominal_hz: float) -> Iterator[str]:
    yield from _out_of_range(reading._asdict(), raw, _ANY_DEVICE)
    hertz, volts, power_w = reading.frequency_hz, reading.voltage_v, reading.power_w
    if hertz and _fits(hertz, _ANY_DEVICE["frequency_hz"]) and abs(hertz - nominal_hz) > 5:
        yield f"it reads {hertz:g} Hz, and site.nominal_frequency_hz is {nominal_hz:g}; set that"
    if volts and _fits(volts, _ANY_DEVICE["voltage_v"]) and not 0.8 <= volts / nominal_v <= 1.2:
        yield f"it reads {volts:g} V, and site.nominal_voltage_v is {nominal_v:g}; check that, and the PT ratio"
    if power_w is None:
        yield "it gives no power; modes that use this meter will do nothing"
    elif reading.apparent_va and abs(power_w) > 1.1 * abs(reading.apparent_va):
        yield "its watts are more than its volt-amperes; check the scale of each"
    phases_w = [each for each in reading.phase_power_w if each is not None]
    if phases_w and min(phases_w) < -0.5 * max(phases_w) and max(phases_w) > -0.5 * min(phases_w) > 0:
        yield "its phases carry power in opposite directions; check for a reversed or swapped CT"


def battery_hints(reading: Reading, raw: Iterable[RawValue], ratings: Ratings) -> Iterator[str]:
    ranges = dict(_ANY_DEVICE)
    rated_w = max(ratings.max_charge_w, ratings.max_discharge_w)
    if rated_w:
        ranges["power_w"] = ranges["target_w"] = (1e-3, RATING_MARGIN * rated_w)
    if ratings.capacity_wh:
        ranges["energy_wh"] = (1e-3, RATING_MARGIN * ratings.capacity_wh)
    yield from _out_of_range(reading._asdict(), raw, ranges)
    if rated_w and ratings.capacity_wh and not 0.05 <= (hours := ratings.capacity_wh / rated_w) <= 200:
        yield f"at its rated power it would empty in {hours:.3g} h; check for kW in place of W, and the word order"
    power_w, current_a = reading.power_w or 0.0, reading.current_a or 0.0
    if abs(power_w) > NOTICEABLE_SHARE * rated_w and current_a * power_w < 0:
        yield "its current and its power differ in sign; both must be positive on discharge, so give one `scale: -1`"


def disagreement(own_w: float, metered_w: float, ratings: Ratings) -> Iterator[str]:
    """Compares a battery's own figure with its meter's. Both are positive on discharge."""
    noticeable_w = NOTICEABLE_SHARE * max(ratings.max_charge_w, ratings.max_discharge_w)
    if own_w * metered_w < 0 and min(abs(own_w), abs(metered_w)) > noticeable_w:
        yield "it and its meter differ on the direction of the power; the meter probably needs `invert` changed"
    elif abs(own_w - metered_w) > max(2.5 * noticeable_w, 0.25 * abs(own_w)):
        yield f"it gives {own_w:g} W and its meter {metered_w:g} W; check the meter's ratios and what it measures"
