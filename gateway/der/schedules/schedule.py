"""A schedule as it is stored. Its values are in wire units, because a master may write the type last."""

from __future__ import annotations

from collections.abc import Iterable
from enum import IntEnum
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from gateway.der.basics import pairs
from gateway.der.basics.codec import Codec
from gateway.der.basics.pairs import MAX_PAIRS, Pairs
from gateway.der.basics.roles import RANK, Origin
from gateway.der.basics.wall_clock import wall_s
from gateway.der.signals.signal import Settings

SLOTS = range(1, 21)
DAY_S = 86_400


class Repeat(IntEnum):
    NONE = 0
    SECONDS = 1
    MINUTES = 2
    HOURS = 3
    DAYS = 4
    WEEKS = 5
    MONTHS = 6
    MONTHS_BY_WEEKDAY = 7
    MONTHS_BY_WEEKDAY_FROM_END = 8


class ScheduleType(NamedTuple):
    signals: tuple[str, ...]
    """The settings that its value stands in for."""
    counts: int = 1
    """Wire counts in one engineering unit."""

    @property
    def enabled(self) -> str:
        """The setting that enables its mode."""
        return f"{self.signals[0].partition('.')[0]}.enabled"


def _drives(*signals: str, counts: int = 1) -> ScheduleType:
    return ScheduleType(signals, counts)


_RIDE_THROUGH_CURVES = [
    f"{quantity}_ride_through.{side}_{action}_curve"
    for quantity in ("voltage", "frequency")
    for action in ("trip", "cessation")
    for side in ("high", "low")
]
CHARGE_LIMIT, DISCHARGE_LIMIT, CHARGE_DISCHARGE, AGC = 12, 13, 14, 19
TYPES: dict[int, ScheduleType] = {
    **{number: _drives(signal) for number, signal in enumerate(_RIDE_THROUGH_CURVES, 1)},
    9: _drives("dynamic_reactive_current.enabled"),
    10: _drives("dynamic_volt_watt.enabled"),
    11: _drives("frequency_watt.enabled"),
    CHARGE_LIMIT: _drives("power_limit.charge_pct", counts=10),
    DISCHARGE_LIMIT: _drives("power_limit.discharge_pct", counts=10),
    CHARGE_DISCHARGE: _drives("charge_discharge.target_pct", counts=10),
    15: _drives("coordinated.target_soc_pct", counts=10),
    16: _drives("peak_limiting.enabled"),
    17: _drives("response_2.enabled"),
    18: _drives("response_3.enabled"),
    AGC: _drives("agc.target_w"),
    20: _drives("smoothing.enabled"),
    21: _drives("volt_watt.curve"),
    22: _drives("frequency_watt_curve.curve"),
    23: _drives("frequency_watt_curve.high_hysteresis_curve"),
    24: _drives("frequency_watt_curve.low_hysteresis_curve"),
    25: _drives("constant_var.target_pct", counts=10),
    26: _drives("fixed_power_factor.discharging", "fixed_power_factor.charging", counts=100),
    27: _drives("volt_var.curve"),
    28: _drives("watt_var.curve"),
    29: _drives("power_factor_correction.enabled"),
    30: _drives("pricing.price_cents_per_kwh", counts=100),
}
ACTIVE_POWER_TYPES = frozenset({CHARGE_DISCHARGE, 15, 16, 17, 18, AGC, 20, 22})
"""The types that give the battery watts to deliver."""


class Schedule(NamedTuple):
    identity: int = 0
    priority: int = 1
    type: int = 0
    start_day: int = 0
    """Days since 1970-01-01 UTC."""
    start_ms: int = 0
    repeat_interval: int = 0
    repeat_unit: int = 0
    weekdays: tuple[int, ...] = ()
    """The days on which it repeats, in its time zone. Sunday is 0."""
    length: int = 0
    """How many of the entries count."""
    entries: Pairs = ()
    """Seconds after the start, and the value. A value may have a fraction, which the wire cannot show."""
    timezone: str = ""
    """The zone, such as Europe/London, by whose clock and weekdays it repeats. Empty is UTC."""

    @classmethod
    def of(cls, schedule_type: int, start_s: float, entries: Iterable[tuple[float, float]], **fields: Any) -> Schedule:
        """From a UTC start, and offsets in seconds with engineering values."""
        counts = TYPES[schedule_type].counts
        wire = tuple((offset_s, round(value * counts, 6)) for offset_s, value in entries)
        return cls(type=schedule_type, length=len(wire), entries=wire, **fields).starting_at(start_s)

    def starting_at(self, start_s: float) -> Schedule:
        day, ms = divmod(round(start_s * 1000), DAY_S * 1000)
        return self._replace(start_day=day, start_ms=ms)

    @property
    def start_s(self) -> float:
        return self.start_day * DAY_S + self.start_ms / 1000

    @property
    def keeps_wall_time(self) -> bool:
        """Whether its entries keep their local times through a clock change. Shorter repeats count elapsed time."""
        has_interval = self.repeat_interval and self.repeat_unit
        return bool(self.timezone and (self.repeat_unit >= Repeat.DAYS if has_interval else self.weekdays))

    def on_the_wall_clock(self) -> Schedule:
        """The same schedule with wall times in place of UTC times. The UTC rules then give its local runs."""
        return self.starting_at(wall_s(self.start_s, ZoneInfo(self.timezone)))._replace(timezone="")

    def engineering_entries(self) -> list[tuple[float, float]]:
        counts = TYPES[self.type].counts if self.type in TYPES else 1
        return [(offset_s, value / counts) for offset_s, value in pairs.padded(self.entries, self.length)]

    def number(self, position: int) -> float:
        """Position 0 is the first offset, 1 the first value, and so on."""
        return pairs.number_at(self.entries, position)

    def with_number(self, position: int, number: float) -> Schedule:
        return self._replace(entries=pairs.with_number(self.entries, position, number))

    def weekday(self, day: int) -> bool:
        return day in self.weekdays

    def with_weekday(self, day: int, repeats: bool) -> Schedule:
        return self._replace(weekdays=tuple(sorted({*self.weekdays, day} if repeats else {*self.weekdays} - {day})))


def schedule_signal(slot: int) -> str:
    return f"schedule.{slot}"


READY = {slot: f"{schedule_signal(slot)}.ready" for slot in SLOTS}
SET_BY = {slot: f"{schedule_signal(slot)}.set_by" for slot in SLOTS}


def ready_schedules(settings: Settings) -> dict[int, Schedule]:
    return {slot: settings[schedule_signal(slot)] for slot, ready in READY.items() if settings[ready]}


def author_rank(settings: Settings, slot: int) -> int:
    """The rank of whoever made the schedule ready."""
    author: Origin | None = settings[SET_BY[slot]]
    return 0 if author is None else RANK[author.role]


_MAXIMA = {"type": len(TYPES), "start_ms": DAY_S * 1000, "repeat_unit": max(Repeat).value, "length": MAX_PAIRS}


def _parse(given: Any) -> Schedule:
    fields = dict(pairs.parse_fields(given._asdict() if isinstance(given, Schedule) else given, Schedule._fields))
    entries = pairs.parse_pairs("entries", fields.pop("entries", ()))
    if any(offset_s < 0 for offset_s, _ in entries):
        raise ValueError("an entry's offset cannot be negative")
    weekdays = tuple(sorted({pairs.parse_whole("a weekday", day, 6) for day in fields.pop("weekdays", ())}))
    timezone = _parse_timezone(fields.pop("timezone", ""))
    fields.setdefault("length", len(entries))
    whole = {name: pairs.parse_whole(name, value, _MAXIMA.get(name, pairs.INT32_MAX)) for name, value in fields.items()}
    return Schedule(weekdays=weekdays, entries=entries, timezone=timezone, **whole)


def _parse_timezone(name: Any) -> str:
    try:
        return "" if name == "" else ZoneInfo(name).key
    except (KeyError, ValueError, TypeError, OSError):
        raise ValueError(f"there is no time zone {str(name)[:40]!r}; give a name such as Europe/London") from None


def _dump(schedule: Schedule) -> dict[str, Any]:
    entries = [list(entry) for entry in schedule.entries]
    fields = {**schedule._asdict(), "weekdays": list(schedule.weekdays), "entries": entries}
    if not schedule.timezone:
        del fields["timezone"]
    return fields


SCHEDULE_CODEC = Codec(_parse, _dump)
