"""High and low thresholds on measurements. Each is compared with the signed value, and zero turns it off."""

import math
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

from gateway.der.signals.alarms import Priority
from gateway.der.signals.signal import SIGNALS, Group, Quality, Scope
from gateway.der.signals.unit import Unit
from gateway.der.signals.writable import setting

_UNUSABLE = (Quality.STALE, Quality.MISSING)


class _Threshold(NamedTuple):
    setting: str
    flag: str
    measurement: str
    sign: int
    message: str


_ALL: list[_Threshold] = []
_SETTINGS: set[str] = set()
_FLAGS: set[str] = set()


def _all_off(unit: Unit) -> bool:
    return _SETTINGS.isdisjoint(unit.settings)


class _Family:
    """The thresholds of one kind of equipment."""

    def __init__(self, prefix: str, scope: Scope = Scope.DER, **options: Any) -> None:
        self._prefix, self._scope, self._options = prefix, scope, options
        self.thresholds: list[_Threshold] = []
        self._group: Group[tuple[bool | None, ...]] = Group(self.crossed, scope=scope, steady=_all_off, **options)
        self._none_crossed: tuple[bool, ...] = ()

    def add(self, name: str, measurement: str, unit: str, what: str, low: float = 0.0, high: float = math.inf) -> None:
        for side, sign in (("high", 1), ("low", -1)):
            stem = f"{self._prefix}.{name}"
            threshold = _Threshold(
                setting=f"{stem}.{side}",
                flag=f"{stem}.too_{side}",
                measurement=measurement,
                sign=sign,
                message=f"{what} is too {side}",
            )
            options = {"minimum": low, "maximum": high, "scope": self._scope, **self._options}
            setting(threshold.setting, unit, f"{side.title()} threshold of {what}: zero is off", 0.0, **options)
            self._group.flag(threshold.flag, f"Whether {threshold.message}", itemgetter(len(self.thresholds)))
            self.thresholds.append(threshold)
            self._none_crossed += (False,)
            _ALL.append(threshold)
            _SETTINGS.add(threshold.setting)
            _FLAGS.add(threshold.flag)

    def crossed(self, unit: Unit) -> tuple[bool | None, ...]:
        if _all_off(unit):
            return self._none_crossed
        return tuple(map(partial(_is_crossed, unit), self.thresholds))


def _is_crossed(unit: Unit, threshold: _Threshold) -> bool | None:
    """None where the threshold is on, but there is nothing to compare it with."""
    limit = unit[threshold.setting]
    if not limit:
        return False
    group, value = SIGNALS[threshold.measurement].group, unit.value(threshold.measurement)
    if value is None or (group is not None and group.quality(unit) in _UNUSABLE):
        return None
    return bool((value - limit) * threshold.sign > 0)


def update_alarms(unit: Unit) -> None:
    """Raise a priority 3 alarm for each crossed threshold."""
    if _SETTINGS.isdisjoint(unit.settings) and _FLAGS.isdisjoint(unit.alarms):
        return
    for threshold in _ALL:
        if (crossed := _is_crossed(unit, threshold)) is not None:
            unit.set_alarm(threshold.flag, crossed, Priority.NOTICE, threshold.message)


_METER = _Family("meter", Scope.DER | Scope.METER)
_METER.add("power", "meter.power_w", "W", "the active power")
_METER.add("reactive", "meter.reactive_var", "var", "the reactive power")
_METER.add("power_factor", "meter.power_factor", "", "the power factor", -1.0, 1.0)
for _phase in "abc":
    _METER.add(f"voltage_{_phase}", f"meter.voltage_{_phase}_v", "V", f"the voltage of phase {_phase.upper()}")

_INVERTER = _Family("inverter", supported=lambda der: der.capabilities.has_inverter)
_INVERTER.add("power", "meter.power_w", "W", "the inverter's active power")
_INVERTER.add("reactive", "meter.reactive_var", "var", "the inverter's reactive power")
_INVERTER.add("frequency", "meter.frequency_hz", "Hz", "the inverter's frequency", high=70.0)
_INVERTER.add("dc_power", "battery.dc_power_w", "W", "the inverter's DC power")
_INVERTER.add("dc_current", "battery.current_a", "A", "the inverter's DC current")
_INVERTER.add("dc_voltage", "battery.voltage_v", "V", "the inverter's DC voltage")

# Devices give one DC voltage, which stands for both sides of the contactor.
_BATTERY = _Family("battery")
_BATTERY.add("external_voltage", "battery.voltage_v", "V", "the battery's external voltage")
_BATTERY.add("internal_voltage", "battery.voltage_v", "V", "the battery's internal voltage")
