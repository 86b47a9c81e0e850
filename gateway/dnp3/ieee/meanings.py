"""Which signal serves which point of a profile. Most mean what one of AN2018's rows means, and borrow that row."""

from dataclasses import replace
from functools import cache

from gateway.dnp3.ieee.file import FilePoint, ProfileFile
from gateway.dnp3.ieee.section import ProfileKeys
from gateway.dnp3.profile import Point, block_points, fixed_points
from gateway.dnp3.sources import Constant, SignalSource, Source, Spare, Supports, parse_source

_SETTINGS = {
    ("AO480", "AI590"): "frequency_watt.high_w_per_hz",
    ("AO481", "AI591"): "frequency_watt.low_w_per_hz",
    ("AO482", "AI592"): "frequency_watt.high_min_w",
    ("AO483", "AI593"): "frequency_watt.low_max_w",
    ("AO508", "AI618"): "charge_discharge.target_w",
    ("AO509", "AI619"): "power_limit.discharge_w",
    ("AO510", "AI620"): "-power_limit.charge_w",
    ("AO511", "AI621"): "constant_var.target_var",
}
_SOURCES = {name: source for names, source in _SETTINGS.items() for name in names} | {
    "AI1": "=0",  # no level is claimed
    "BI30000": "=0",  # the experimental modes are not supported
    "BI30010": "=0",
    "AI65056": "=meter",
    "AI65057": "=der_unit",
    "AI65058": "=inverter",
    "AI65059": "=battery",
}
_AS_IN_THE_FILE = {"AI0", *(f"AI{index}" for index in range(65000, 65056))}
"""The profile's version, and where its blocks start."""
NAMEPLATE_KEYS = {
    "AI2": "min_voltage_v",
    "AI3": "max_voltage_v",
    "AI21": "susceptance_siemens",
    "AI38": "min_voltage_v",
    "AI39": "max_voltage_v",
    "AI62": "max_ramp_up_pct_per_s",
    "AI63": "max_ramp_down_pct_per_s",
}
_OTHER_LIMIT = {
    "power_limit.charge_pct": "power_limit.discharge_pct",
    "power_limit.discharge_pct": "power_limit.charge_pct",
}
_OTHER_RESPONSE = {"response_2": "response_3", "response_3": "response_2"}
_COUNTERS_OF_A_METER = 4


def placed(point: FilePoint, file: ProfileFile) -> FilePoint:
    """The file lists the meters' counters with the battery's own, and not in the meters' blocks."""
    if point.kind != "CTR" or point.name in _level_1() or point.entry.point_index < file.meter_counters_start:
        return point
    before, offset = divmod(point.entry.point_index - file.meter_counters_start, _COUNTERS_OF_A_METER)
    return point._replace(block="meter", number=before + 1, offset=offset)


def frozen_source(counter: FilePoint) -> Source:
    total = _COUNTERS_OF_A_METER * counter.number + counter.offset if counter.block else counter.entry.point_index
    return SignalSource(signal="energy.frozen", field=str(total))


def an2018_row(point: FilePoint, file: ProfileFile) -> Point | None:
    if point.block:
        rows = _block_rows(point.block, point.kind)
        return rows[point.offset] if point.offset < len(rows) else None
    if point.name in _level_1():
        return _level_1()[point.name]
    rows, offset = _schedule_rows(point.kind), point.entry.point_index - file.schedule_starts[point.kind]
    return rows[offset] if 0 <= offset < len(rows) else None


def function_of(setting: str) -> str:
    """That of the AN2018 rows of the setting's mode, so that it is left out with them."""
    enabled = f"{setting.partition('.')[0]}.enabled"
    return next(row.function for row in fixed_points() if row.source == Supports(enabled))


def source_of(point: FilePoint, row: Point | None, keys: ProfileKeys, response_2_follows_load: bool) -> Source:
    if point.block:
        is_calculation_method = row is not None and point.block == "meter" and row.source == Spare()
        return Constant(0) if is_calculation_method else Spare() if row is None else row.source  # 0 claims no method
    if point.name in _SOURCES:
        return parse_source(_SOURCES[point.name])
    if point.name in _AS_IN_THE_FILE:
        return _figure(point, point.entry.value)
    if point.name in NAMEPLATE_KEYS:
        return _figure(point, keys.nameplate.model_dump()[NAMEPLATE_KEYS[point.name]])
    return Spare() if row is None else _with_the_differences(row.source, keys, response_2_follows_load)


def _with_the_differences(source: Source, keys: ProfileKeys, response_2_follows_load: bool) -> Source:
    """In 1815.2, AO87 is the maximum, response 2 follows load, and a curve's vars can be a share of the rated VA."""
    if not isinstance(source, SignalSource | Supports):
        return source
    mode, _, setting = source.signal.partition(".")
    if mode in _OTHER_RESPONSE and not response_2_follows_load:
        return replace(source, signal=f"{_OTHER_RESPONSE[mode]}.{setting}")
    if source.signal in _OTHER_LIMIT and keys.ao87_limits != "charge":
        return replace(source, signal=_OTHER_LIMIT[source.signal])
    if isinstance(source, SignalSource) and source.field == "y_units":
        return replace(source, field="y_units_of_va")
    if isinstance(source, SignalSource) and (mode, source.field) == ("schedule", "type"):
        return source if response_2_follows_load else replace(source, field="type_with_responses_swapped")
    return source


def _figure(point: FilePoint, value: float | None) -> Source:
    entry = point.entry
    if value is None or not entry.minimum <= value / entry.multiplier <= entry.maximum:
        return Spare()
    return Constant(round(value / entry.multiplier))


@cache
def _level_1() -> dict[str, Point]:
    """1815.2 keeps these indexes."""
    return {row.name: row for row in fixed_points() if row.level == 1}


@cache
def _schedule_rows(kind: str) -> list[Point]:
    """1815.2 moves the window as a whole, and drops one input."""
    rows = (row for row in fixed_points() if row.level == 2 and row.kind == kind)
    return sorted((row for row in rows if not row.signal.endswith(".validated")), key=lambda row: row.position)


@cache
def _block_rows(block: str, kind: str) -> list[Point]:
    return [row for row in block_points()[block] if row.kind == kind]
