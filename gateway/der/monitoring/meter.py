"""AC measurements. On a DER they are meter 0, positive on discharge; on a site meter, positive on import."""

import math
from collections.abc import Callable
from typing import NamedTuple

from gateway.bal.meter import MeterReading
from gateway.der.control.site_meter import SiteMeter
from gateway.der.der import Der
from gateway.der.functions.system import IEC, power_factor
from gateway.der.monitoring.battery import flow_measured_s, flow_quality
from gateway.der.signals.signal import Group, Quality, Scope

_BOTH = Scope.DER | Scope.METER


class _Power(NamedTuple):
    active_w: float | None
    reactive_var: float | None
    apparent_va: float | None
    sign_convention: int


def _inverter(der: Der) -> MeterReading | None:
    detail = der.battery.status.detail
    return None if detail is None else detail.ac


def _grid_source(unit: Der | SiteMeter) -> Der | SiteMeter | None:
    """Voltage and frequency come from the battery's inverter, else from the site's first meter."""
    if isinstance(unit, SiteMeter) or ((inverter := _inverter(unit)) is not None and inverter.voltage_v is not None):
        return unit
    return unit.meters.of_site[0] if unit.meters.of_site else None


def _reading(unit: Der | SiteMeter | None) -> MeterReading | None:
    return None if unit is None else unit.last if isinstance(unit, SiteMeter) else _inverter(unit)


def _quality(unit: Der | SiteMeter | None) -> Quality:
    if isinstance(unit, SiteMeter):
        return Quality.GOOD if unit.fresh else Quality.STALE
    return Quality.MISSING if unit is None else flow_quality(unit)


def _voltage_quality(unit: Der | SiteMeter | None) -> Quality:
    if isinstance(unit, SiteMeter):
        return Quality.GOOD if unit.voltage_is_fresh else Quality.STALE
    if unit is not None and (inverter := _inverter(unit)) and not unit.meters.judge_inverter(inverter).voltage_is_true:
        return Quality.STALE
    return _quality(unit)


def _frequency_quality(unit: Der | SiteMeter | None) -> Quality:
    if isinstance(unit, Der) and (inverter := _inverter(unit)) and not unit.meters.judge_inverter(inverter).is_live:
        return Quality.STALE
    return _quality(unit)


def _measured_at_s(unit: Der | SiteMeter | None) -> float:
    if isinstance(unit, Der):
        return flow_measured_s(unit)
    if unit is None or unit.last is None:
        return 0.0
    return unit.last.at_s + unit.context.now.utc_s - unit.context.now.monotonic_s


def _power(unit: Der | SiteMeter) -> _Power | None:
    if isinstance(unit, SiteMeter):
        last = unit.last
        return last and _Power(last.power_w, last.reactive_var, last.apparent_va, IEC)
    status = unit.battery.status.as_measured
    if not (flow_measured_s(unit) and status.power_measured):
        return None
    return _Power(status.power_w, status.reactive_var, None, unit["system.power_factor_sign"])


def _apparent_va(power: _Power) -> float | None:
    if power.apparent_va is not None or power.active_w is None or power.reactive_var is None:
        return power.apparent_va
    return math.hypot(power.active_w, power.reactive_var)


def _power_factor(power: _Power) -> float | None:
    if power.active_w is None or power.reactive_var is None:
        return None
    return power_factor(power.active_w, power.reactive_var, power.sign_convention)


def _phase_reading(unit: Der | SiteMeter) -> MeterReading | None:
    """A simulated inverter drives three balanced phases. Real hardware is never assumed to."""
    if isinstance(unit, SiteMeter) or not unit.is_simulation:
        return _reading(unit)
    if (status := unit.battery.status.as_measured).reactive_var is None:
        return _reading(unit)
    grid = _reading(_grid_source(unit))
    line_v = None if grid is None else grid.voltage_v
    current_a = math.hypot(status.power_w, status.reactive_var) / (math.sqrt(3) * line_v) if line_v else None
    return MeterReading(
        0.0,
        phase_power_w=(status.power_w / 3,) * 3,
        phase_reactive_var=(status.reactive_var / 3,) * 3,
        phase_current_a=(current_a,) * 3,
    )


def _has_no_ac_side(unit: Der | SiteMeter) -> bool:
    """Vars may come from the battery's own meter, even where it has no inverter."""
    if not isinstance(unit, Der):
        return False
    status = unit.battery.status
    return status.detail is None and status.as_measured.reactive_var is None


def _phase(field: str, index: int) -> Callable[[MeterReading], float | None]:
    position = MeterReading._fields.index(field)
    return lambda reading: reading[position][index]  # type: ignore[index]


_POWER = Group(_power, _quality, _measured_at_s, _BOTH)
_POWER.add("meter.power_w", "W", "Active power", "active_w")
_POWER.add("meter.reactive_var", "var", "Reactive power", "reactive_var")
_POWER.add("meter.apparent_va", "VA", "Apparent power", _apparent_va)
_POWER.add("meter.power_factor", "", "Power factor", _power_factor)


def _grid_group(quality: Callable[[Der | SiteMeter | None], Quality]) -> Group[MeterReading]:
    return Group(
        lambda unit: _reading(_grid_source(unit)),
        lambda unit: quality(_grid_source(unit)),
        lambda unit: _measured_at_s(_grid_source(unit)),
        _BOTH,
        steady=lambda unit: _grid_source(unit) is None,
    )


# Apart, because a dead bus has a true voltage, but no frequency and no angles.
_VOLTAGE, _WAVE = _grid_group(_voltage_quality), _grid_group(_frequency_quality)
_VOLTAGE.add("meter.voltage_v", "V", "Mean line-to-line voltage", "voltage_v")
_WAVE.add("meter.frequency_hz", "Hz", "Frequency", "frequency_hz")

_PHASES = Group(_phase_reading, _quality, _measured_at_s, _BOTH, steady=_has_no_ac_side)
for _index, (_letter, _pair) in enumerate(zip("abc", ("ab", "bc", "ca"), strict=True)):
    _title = f"Phase {_letter.upper()}"
    _VOLTAGE.add(f"meter.voltage_{_letter}_v", "V", f"{_title} voltage", _phase("phase_voltage_v", _index))
    _WAVE.add(f"meter.angle_{_letter}_deg", "deg", f"{_title} angle", _phase("phase_angle_deg", _index))
    _VOLTAGE.add(f"meter.voltage_{_pair}_v", "V", f"Voltage {_pair.upper()}", _phase("line_voltage_v", _index))
    _PHASES.add(f"meter.power_{_letter}_w", "W", f"{_title} active power", _phase("phase_power_w", _index))
    _PHASES.add(
        f"meter.reactive_{_letter}_var", "var", f"{_title} reactive power", _phase("phase_reactive_var", _index)
    )
    _PHASES.add(f"meter.current_{_letter}_a", "A", f"{_title} current", _phase("phase_current_a", _index))

Group(lambda unit: _quality(unit) is Quality.STALE, scope=_BOTH, steady=True).flag(
    "meter.stale", "The meter does not answer, or is not believed", bool
)
