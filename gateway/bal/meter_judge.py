"""Decides which of a meter's readings to believe."""

import math
from collections.abc import Callable
from enum import StrEnum, auto
from typing import NamedTuple

from gateway.bal import credibility
from gateway.bal.freeze_detector import FreezeDetector
from gateway.bal.meter import MeterReading, is_dead_bus

UNRATED_MOST_W = 1e8
_MOST_W_PER_V = 1e5
"""A meter of unknown size may read 100 MW, or more where the voltage is high enough to carry it."""
_REGISTERS = ("imported_wh", "exported_wh", "imported_varh", "exported_varh")
_REGISTER_STEP_WH = 100_000.0
"""Behind large transformers, a register may really count in steps of this size."""
_NEW_LEVEL_AFTER_READINGS = 5


class Doubt(StrEnum):
    """Why a meter that answers is not believed. Each is also the name of an alarm."""

    IMPLAUSIBLE = auto()
    DEAD_BUS = auto()
    FROZEN = auto()


class Verdict(NamedTuple):
    doubt: Doubt | None = None
    why: str = ""
    voltage_is_true: bool = True
    """The voltage of a dead bus is true, and so is that of a sag too deep for the meter to find a frequency."""


_BELIEVED = Verdict()
_FROZEN = Verdict(
    Doubt.FROZEN,
    "the meter stays still while the batteries' power moves; if that does not pass it, set sees_batteries: false",
    voltage_is_true=False,
)


class MeterJudge:
    def __init__(
        self,
        nominal_v: float | None = None,
        nominal_hz: float | None = None,
        most_w: Callable[[], float] = lambda: math.inf,
        freeze_detector: FreezeDetector | None = None,
    ) -> None:
        """`most_w` is the most that can pass the meter. Without a nominal value, that quantity is judged loosely."""
        self.nominal_v, self.nominal_hz, self.most_w, self.freeze_detector = (
            nominal_v,
            nominal_hz,
            most_w,
            freeze_detector,
        )
        self.verdict = _BELIEVED
        """On the newest reading."""
        self.believed: MeterReading | None = None
        """The newest of each quantity that could be true."""
        self.registers_in_doubt = False
        """An energy register has jumped. `believed` keeps the count from before."""
        self._examined: MeterReading | None = None
        self._last_whole: MeterReading | None = None
        self._highest_v = credibility.HIGHEST_AC_V
        self._jumps = 0
        self._counted_at_s = 0.0

    def examine(self, reading: MeterReading, now_s: float) -> None:
        """Call it in every pass while the reading is not stale: the batteries also move between readings."""
        is_new = reading is not self._examined
        if is_new:
            self._examined, self.verdict = reading, self._judged_alone(reading)
        if self.freeze_detector is not None and self.verdict.doubt in (None, Doubt.FROZEN):
            self.freeze_detector.update(reading, now_s)
            self.verdict = _FROZEN if self.freeze_detector.frozen else _BELIEVED
        if not is_new:
            return
        if self.verdict.doubt is None:
            self.believed = self._last_whole = self._with_true_registers(reading)
        elif self.verdict.voltage_is_true:
            self.believed = (self._last_whole or MeterReading(reading.at_s))._replace(
                at_s=reading.at_s,
                voltage_v=reading.voltage_v,
                phase_voltage_v=reading.phase_voltage_v,
                line_voltage_v=reading.line_voltage_v,
            )

    def _judged_alone(self, reading: MeterReading) -> Verdict:
        if not credibility.is_finite(reading):
            return Verdict(Doubt.IMPLAUSIBLE, "the meter gives a value that is not a number", voltage_is_true=False)
        voltage_v = reading.voltage_v
        if is_dead_bus(reading):
            return Verdict(Doubt.DEAD_BUS, f"the meter reads {voltage_v:g} V: the bus is dead, or a fuse has blown")
        if not credibility.has_true_voltage(reading, self._highest_v):
            return Verdict(Doubt.IMPLAUSIBLE, f"the meter reads {voltage_v:g} V", voltage_is_true=False)
        if self.nominal_hz and not credibility.has_true_frequency(reading, self.nominal_hz):
            return Verdict(Doubt.IMPLAUSIBLE, f"the meter reads {reading.frequency_hz:g} Hz", voltage_v is not None)
        if (most_w := self.most_w()) == math.inf:
            most_w = max(UNRATED_MOST_W, _MOST_W_PER_V * (voltage_v or 0.0))
        for unit, values in (
            ("W", (reading.power_w, *reading.phase_power_w)),
            ("var", (reading.reactive_var, *reading.phase_reactive_var)),
            ("VA", (reading.apparent_va,)),
        ):
            for value in values:
                if value and abs(value) > most_w:
                    return Verdict(Doubt.IMPLAUSIBLE, f"the meter reads {value:g} {unit}", voltage_v is not None)
        if voltage_v and self._highest_v == credibility.HIGHEST_AC_V:
            # A meter may sit at a higher voltage than the site's nominal one, so its own first reading counts too.
            self._highest_v = credibility.TIMES_THE_VOLTAGE * max(voltage_v, self.nominal_v or 0.0)
        return _BELIEVED

    def _with_true_registers(self, reading: MeterReading) -> MeterReading:
        """A register that stays at a new level was reset, or has rolled over, and is believed again."""
        before = self._last_whole
        if before is not None and _has_jumped(before, reading, reading.at_s - self._counted_at_s):
            self._jumps += 1
            if self._jumps < _NEW_LEVEL_AFTER_READINGS:
                self.registers_in_doubt = True
                return reading._replace(**{name: getattr(before, name) for name in _REGISTERS})
        self._jumps, self.registers_in_doubt, self._counted_at_s = 0, False, reading.at_s
        return reading


def _has_jumped(before: MeterReading, after: MeterReading, elapsed_s: float) -> bool:
    for name in _REGISTERS:
        if (old := getattr(before, name)) is None or (new := getattr(after, name)) is None:
            continue
        flows = before.power_w, before.reactive_var, after.power_w, after.reactive_var
        counted = credibility.TIMES_THE_RATING * max(abs(each or 0.0) for each in flows) * elapsed_s / 3600
        if abs(new - old) > counted + _REGISTER_STEP_WH or (not new and abs(old) > counted + 1000):
            return True
    return False
