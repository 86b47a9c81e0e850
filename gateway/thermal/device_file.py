"""Reads an ensemble from a CSV file, with a row for each device."""

import re
from pathlib import Path

from gateway.base.errors import nearest
from gateway.base.tables import Row, read_table
from gateway.thermal.devices import HOURS_PER_DAY, WATER_KWH_PER_L_K, LoadKind, ThermalLoad

MAX_DEVICES = 10_000
_REQUIRED = ("name", "kind", "power_kw", "resistance_k_per_kw", "setpoint_c", "band_k", "ambient_c")
_HOURLY_DRAWS = tuple(f"draw_l_per_h_{hour:02}" for hour in range(HOURS_PER_DAY))
_WATER = ("tank_l", "inlet_c", "draw_l_per_h", *_HOURLY_DRAWS)
_LINK = ("host", "port", "unit", "profile")
_OPTIONAL = ("capacitance_kwh_per_k", "cop", "initial_c", "initially_on", "min_switch_s", *_WATER, *_LINK)
_KINDS = {kind.value: kind for kind in LoadKind} | {"ac": LoadKind.AIR_CONDITIONER, "ewh": LoadKind.WATER_HEATER}
_MIN_SWING_S = 30


def read_devices(path: Path) -> list[ThermalLoad]:
    table = read_table(path, _REQUIRED, (*_OPTIONAL, "notes", "remarks"), max_rows=MAX_DEVICES)
    if not table.rows:
        raise table.error("there are no devices; add a row for each")
    devices: dict[str, ThermalLoad] = {}
    for index, row in enumerate(table.rows):
        device = _device(row, index)
        if not device.name or device.name in devices:
            raise row.error(f"the name '{device.name}' is empty or already used; give each device its own")
        devices[device.name] = device
    return list(devices.values())


def _device(row: Row, index: int) -> ThermalLoad:
    kind = _KINDS.get(re.sub(r"[\s-]+", "_", row.text("kind").lower()))
    if kind is None:
        raise row.error(f"there is no kind '{row.text('kind')}'; {nearest(row.text('kind'), LoadKind)}")
    if kind is LoadKind.AIR_CONDITIONER and (wet := [column for column in _WATER if row.number(column, 0.0)]):
        raise row.error(f"column {wet[0]} is for water heaters; empty it")
    setpoint_c, band_k = _within(row, "setpoint_c", -50, 100), _within(row, "band_k", 0.01, 50)
    # Devices that all start at one temperature would cycle in step, so by default they are spread over their bands.
    spread_c = setpoint_c + band_k * ((index * 0.618034 + 0.5) % 1 - 0.5)
    steady_draw = _within(row, "draw_l_per_h", 0, 1e5, 0.0)
    device = ThermalLoad(
        name=row.text("name"),
        kind=kind,
        power_kw=_within(row, "power_kw", 0.01, 1000),
        cop=_within(row, "cop", 0.1, 20, 1.0 if kind is LoadKind.WATER_HEATER else None),
        resistance_k_per_kw=_within(row, "resistance_k_per_kw", 1e-3, 1e5),
        capacitance_kwh_per_k=_capacitance(row),
        setpoint_c=setpoint_c,
        band_k=band_k,
        ambient_c=_within(row, "ambient_c", -60, 70),
        initial_c=_within(row, "initial_c", -60, 125, spread_c),
        inlet_c=_within(row, "inlet_c", 0, 100, 15.0),
        draw_l_per_h=tuple(_within(row, column, 0, 1e5, steady_draw) for column in _HOURLY_DRAWS),
        min_switch_s=_within(row, "min_switch_s", 0, 3600, 0.0),
        initially_on=row.flag("initially_on") if row.text("initially_on") else None,
        link=tuple((key, row.number(key) if key == "unit" else row.text(key)) for key in _LINK if row.text(key)),
        line=row.line,
    )
    if (swing_s := 3600 * device.band_kwh / device.power_kw) < max(_MIN_SWING_S, device.min_switch_s):
        raise row.error(
            f"{device.name} would cross its whole band in {swing_s:.3g} s, too fast to be switched; "
            "check band_k, min_switch_s, and the units of its power and capacitance"
        )
    return device


def _capacitance(row: Row) -> float:
    if not row.number("tank_l", 0.0):
        if not row.text("capacitance_kwh_per_k"):
            raise row.error("the heat capacity is missing; give capacitance_kwh_per_k, or tank_l for a water heater")
        return _within(row, "capacitance_kwh_per_k", 1e-4, 1e4)
    if row.number("capacitance_kwh_per_k", 0.0):
        raise row.error("both tank_l and capacitance_kwh_per_k are given; empty one")
    return _within(row, "tank_l", 1, 1e6) * WATER_KWH_PER_L_K


def _within(row: Row, column: str, low: float, high: float, default: float | None = None) -> float:
    if not low <= (value := row.number(column, default)) <= high:
        raise row.error(f"column {column}: {value:g} is outside {low:g} to {high:g}; check the value and its unit")
    return value
