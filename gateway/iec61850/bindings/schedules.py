"""A MESA schedule as an FSCH node. FSCH spaces its entries evenly; `Entries` shows and takes any spacing."""

import math
from functools import cache
from typing import Any

from gateway.der.basics import pairs
from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.schedules.checks import Validation, verdict
from gateway.der.schedules.in_utc import in_utc
from gateway.der.schedules.repeats import starts_around
from gateway.der.schedules.schedule import CHARGE_DISCHARGE, TYPES, Schedule
from gateway.iec61850.bindings.binding import Binding, Subject, Writes, view
from gateway.iec61850.bindings.curves import Points, shape, written
from gateway.iec61850.bindings.plain import Direct
from gateway.iec61850.model.datatypes import QualityBits

_NOT_READY, _READY, _RUNNING = 1, 3, 4
_NO_ERROR, _NO_ENTRIES, _BAD_INTERVAL, _BAD_VALUES, _OTHER_ERROR = 1, 2, 3, 4, 99


def _all_entries(schedule: Schedule, at_least: int = 0) -> list[tuple[float, float]]:
    """Those beyond its length too, in engineering units."""
    return schedule._replace(length=max(len(schedule.entries), at_least)).engineering_entries()


def _with_entries(schedule: Schedule, entries: Points, schedule_type: int = 0) -> Schedule:
    """A client that knows only the standard objects cannot give a type, and gets charge/discharge."""
    schedule_type = schedule_type or schedule.type or CHARGE_DISCHARGE
    return schedule._replace(type=schedule_type, entries=Schedule.of(schedule_type, 0, entries).entries)


def _interval_s(schedule: Schedule) -> float:
    """Zero where the entries are not evenly spaced from the start."""
    offsets_s = [offset_s for offset_s, _ in pairs.padded(schedule.entries, max(schedule.length, 2))]
    return offsets_s[1] if all(offset_s == at * offsets_s[1] for at, offset_s in enumerate(offsets_s)) else 0


def _spaced(schedule: Schedule, interval_s: float) -> Schedule:
    entries = pairs.padded(schedule.entries, max(len(schedule.entries), schedule.length, 2))
    return schedule._replace(entries=tuple((at * interval_s, value) for at, (_, value) in enumerate(entries)))


def _would_outlast_its_interval(schedule: Schedule) -> bool:
    """FSCH would end a single entry after SchdIntv. MESA holds it until the schedule is withdrawn."""
    return schedule.length == 1 and _interval_s(schedule) > 0


@cache
def _alone(signal: str) -> tuple[str]:
    """A hundred objects show parts of each schedule, and can share this."""
    return (signal,)


class Part(Binding):
    """One setting within the schedule."""

    sets_times = True
    """A client that says when a schedule runs means UTC, so the write ends its local time."""

    def __init__(self, schedule: str) -> None:
        self.signals = self.targets = _alone(schedule)

    def read(self, subject: Subject) -> tuple[Any, int]:
        return self.get(self._in_utc(subject)), QualityBits.GOOD

    def writes(self, subject: Subject, value: Any) -> Writes:
        schedule = self._in_utc(subject) if self.sets_times else subject.der[self.signals[0]]
        return [(self.signals[0], self.put(schedule, value))]

    def _in_utc(self, subject: Subject) -> Schedule:
        return in_utc(subject.der[self.signals[0]], subject.der.context.now.utc_s)

    def get(self, schedule: Schedule) -> Any:
        raise NotImplementedError

    def put(self, schedule: Schedule, value: Any) -> Schedule:
        raise NotImplementedError


@view("schedule_field")
class Plain(Part):
    def __init__(self, schedule: str, field: str) -> None:
        super().__init__(schedule)
        self._field = field
        self.sets_times = field not in ("identity", "priority")

    def get(self, schedule: Schedule) -> Any:
        return getattr(schedule, self._field)

    def put(self, schedule: Schedule, value: Any) -> Schedule:
        return schedule._replace(**{self._field: value})


@view("schedule_type")
class Type(Part):
    sets_times = False

    def get(self, schedule: Schedule) -> Any:
        return schedule.type

    def put(self, schedule: Schedule, value: Any) -> Schedule:
        if value not in TYPES:
            raise Refusal(Cause.OUT_OF_RANGE, f"a schedule's type is 1 to {len(TYPES)}")
        return _with_entries(schedule, _all_entries(schedule), value)


@view("schedule_length")
class Length(Part):
    def get(self, schedule: Schedule) -> Any:
        return schedule.length

    def put(self, schedule: Schedule, value: Any) -> Schedule:
        interval_s, changed = _interval_s(schedule), schedule._replace(length=value)
        return _spaced(changed, interval_s) if interval_s and value <= pairs.MAX_PAIRS else changed


@view("schedule_interval")
class Interval(Part):
    unit = "s"

    def get(self, schedule: Schedule) -> Any:
        return _interval_s(schedule)

    def put(self, schedule: Schedule, value: Any) -> Schedule:
        return _spaced(schedule, value)


@view("schedule_value")
class Value(Part):
    sets_times = False

    def __init__(self, schedule: str, number: str) -> None:
        super().__init__(schedule)
        self._index = int(number) - 1

    @property
    def stands_for(self) -> tuple[str, ...]:
        return ()

    def get(self, schedule: Schedule) -> Any:
        return schedule.number(2 * self._index + 1) / (TYPES[schedule.type].counts if schedule.type else 1)

    def put(self, schedule: Schedule, value: Any) -> Schedule:
        entries = _all_entries(schedule, self._index + 1)
        entries[self._index] = entries[self._index][0], value
        return _with_entries(schedule, entries)


@view("schedule_entries")
class Entries(Part):
    def get(self, schedule: Schedule) -> Any:
        return shape(_all_entries(schedule), schedule.length, ("s", "seconds after the start"), ("", "value"))[0]

    def put(self, schedule: Schedule, value: Any) -> Schedule:
        entries, count = written(value, self.get(schedule))
        return _with_entries(schedule, entries)._replace(length=count)


@view("schedule_start")
class Start(Part):
    def get(self, schedule: Schedule) -> Any:
        return schedule.start_s

    def put(self, schedule: Schedule, value: Any) -> Schedule:
        return schedule.starting_at(value)


@view("schedule_weekdays")
class Weekdays(Part):
    def get(self, schedule: Schedule) -> Any:
        return sum(1 << day for day in schedule.weekdays)

    def put(self, schedule: Schedule, value: Any) -> Schedule:
        if not 0 <= value < 1 << 7:
            raise Refusal(Cause.OUT_OF_RANGE, "the days are a sum of 1 for Sunday, 2 for Monday, up to 64 for Saturday")
        return schedule._replace(weekdays=tuple(day for day in range(7) if value >> day & 1))


@view("schedule_request")
class EnableRequest(Direct):
    """EnaReq or DsaReq. Each acts when it is operated with true."""

    def __init__(self, ready: str, action: str) -> None:
        super().__init__(ready)
        self._enables = action == "enable"

    def read(self, subject: Subject) -> tuple[Any, int]:
        ready, quality = super().read(subject)
        return ready == self._enables, quality

    def writes(self, subject: Subject, value: Any) -> Writes:
        if not value:
            raise Refusal(Cause.NOT_SUPPORTED, "operate EnaReq or DsaReq with true")
        if self._enables and _would_outlast_its_interval(subject.der[self.targets[0].removesuffix(".ready")]):
            raise Refusal(Cause.OUT_OF_RANGE, "a single entry never ends; give two entries, or set SchdIntv to 0")
        return [(self.targets[0], self._enables)]


@view("schedule_state")
class ScheduleState(Direct):
    def read(self, subject: Subject) -> tuple[Any, int]:
        status, quality = super().read(subject)
        return status if status in (_READY, _RUNNING) else _NOT_READY, quality


class Derived(Binding):
    def __init__(self, schedule: str) -> None:
        self.signals = schedule, f"{schedule}.status", f"{schedule}.entry"

    @property
    def stands_for(self) -> tuple[str, ...]:
        return ()


@view("schedule_error")
class Error(Derived):
    def read(self, subject: Subject) -> tuple[Any, int]:
        schedule = subject.der[self.signals[0]]
        if not schedule.length:
            return _NO_ENTRIES, QualityBits.GOOD
        if _would_outlast_its_interval(schedule) and subject.der.value(self.signals[1]) not in (_READY, _RUNNING):
            return _BAD_INTERVAL, QualityBits.GOOD
        errors = {Validation.VALID: _NO_ERROR, Validation.BAD_TIMES: _BAD_INTERVAL, Validation.BAD_VALUE: _BAD_VALUES}
        return errors.get(verdict(schedule).validation, _OTHER_ERROR), QualityBits.GOOD


@view("schedule_output")
class Output(Derived):
    def read(self, subject: Subject) -> tuple[Any, int]:
        entries, number = subject.der[self.signals[0]].engineering_entries(), subject.der.value(self.signals[2])
        return (entries[number - 1][1], QualityBits.GOOD) if 0 < number <= len(entries) else (0, QualityBits.INVALID)


@view("schedule_next_start")
class NextStart(Derived):
    def read(self, subject: Subject) -> tuple[Any, int]:
        der = subject.der
        is_ready = der.value(self.signals[1]) in (_READY, _RUNNING)
        next_s = starts_around(der[self.signals[0]], der.context.now.utc_s)[1] if is_ready else math.inf
        return (0, QualityBits.INVALID) if math.isinf(next_s) else (next_s, QualityBits.GOOD)


@view("running_schedule")
class Running(Direct):
    def read(self, subject: Subject) -> tuple[Any, int]:
        slot, quality = super().read(subject)
        return (f"{subject.device_name}/FSCH{slot}", quality) if slot else ("", QualityBits.INVALID)
