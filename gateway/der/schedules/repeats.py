"""When a schedule starts, and starts again. All times are UTC seconds; an infinite one means there is none."""

import calendar
import math
from datetime import MAXYEAR, UTC, date, timedelta
from zoneinfo import ZoneInfo

from gateway.der.basics.wall_clock import instant_s, wall_s
from gateway.der.schedules.schedule import DAY_S, Repeat, Schedule

_EPOCH = date(1970, 1, 1)
LAST_DAY = (date.max - _EPOCH).days - 1
_UNIT_S: dict[int, int] = {Repeat.SECONDS: 1, Repeat.MINUTES: 60, Repeat.HOURS: 3600, Repeat.DAYS: DAY_S}
_WEEK_S = 7 * DAY_S
_MAX_SKIPPED_DAYS = 500
"""How many repeats on unflagged days are passed over before the search gives up."""
_MS = 0.001


def starts_around(schedule: Schedule, at_s: float) -> tuple[float, float]:
    """The last start at or before this time, and the first after it."""
    if schedule.keeps_wall_time:
        return _by_wall_clock(schedule, at_s)
    repeats = schedule.repeat_interval and schedule.repeat_unit
    if not schedule.weekdays:
        return _by_interval(schedule, at_s)
    if repeats and schedule.repeat_unit != Repeat.WEEKS:
        return _on_flagged_day(schedule, at_s, 0), _on_flagged_day(schedule, at_s, 1)
    period_s, start_s = _WEEK_S * (schedule.repeat_interval if repeats else 1), schedule.start_s
    each = [_periodic(start_s + (day - weekday(start_s)) % 7 * DAY_S, period_s, at_s) for day in schedule.weekdays]
    return max(last_s for last_s, _ in each), min(next_s for _, next_s in each)


def weekday(at_s: float) -> int:
    """Sunday is 0."""
    return (int(at_s // DAY_S) + 4) % 7  # 1970-01-01 was a Thursday


def instant_in(schedule: Schedule, shown_s: float) -> float:
    """The UTC time of one of a schedule's wall times. A start in the second pass of a repeated hour stays there."""
    return shown_s if math.isinf(shown_s) else max(instant_s(shown_s, ZoneInfo(schedule.timezone)), schedule.start_s)


def _by_wall_clock(schedule: Schedule, at_s: float) -> tuple[float, float]:
    on_the_wall = schedule.on_the_wall_clock()
    shown_s = wall_s(at_s, ZoneInfo(schedule.timezone)) if at_s >= schedule.start_s else on_the_wall.start_s - _MS
    last_s, next_s = starts_around(on_the_wall, shown_s)
    if instant_in(schedule, next_s) <= at_s:  # the clock went back, and that start has been
        last_s, next_s = starts_around(on_the_wall, next_s)
    return instant_in(schedule, last_s), instant_in(schedule, next_s)


def _on_flagged_day(schedule: Schedule, at_s: float, later: int) -> float:
    zone = ZoneInfo(schedule.timezone) if schedule.timezone else UTC
    for _ in range(_MAX_SKIPPED_DAYS):
        start_s = _by_interval(schedule, at_s)[later]
        if math.isinf(start_s) or weekday(shown_s := wall_s(start_s, zone)) in schedule.weekdays:
            return start_s
        at_s = instant_s((shown_s // DAY_S + later) * DAY_S, zone) - _MS / 2
    return math.inf if later else -math.inf


def _by_interval(schedule: Schedule, at_s: float) -> tuple[float, float]:
    start_s, interval, unit = schedule.start_s, schedule.repeat_interval, schedule.repeat_unit
    if at_s < start_s:
        return -math.inf, start_s
    if not (interval and unit):
        return start_s, math.inf
    if unit <= Repeat.WEEKS:
        return _periodic(start_s, interval * _UNIT_S.get(unit, _WEEK_S), at_s)
    first, today = _date_of(start_s), _date_of(at_s)
    months = ((today.year - first.year) * 12 + today.month - first.month) // interval * interval
    if _months_later(schedule, months) > at_s:
        months -= interval
    return _months_later(schedule, months), _months_later(schedule, months + interval)


def _periodic(first_s: float, period_s: int, at_s: float) -> tuple[float, float]:
    if at_s < first_s:
        return -math.inf, first_s
    count = (at_s - first_s) // period_s
    count += first_s + (count + 1) * period_s <= at_s  # the division can round the other way than the sum
    return first_s + count * period_s, first_s + (count + 1) * period_s


def _date_of(at_s: float) -> date:
    return _EPOCH + timedelta(days=min(at_s // DAY_S, LAST_DAY))


def _months_later(schedule: Schedule, months: int) -> float:
    """A day that the month lacks, such as the 31st or a fifth Monday, becomes the nearest one that it has."""
    first = _date_of(schedule.start_s)
    year, month = divmod(first.year * 12 + first.month - 1 + months, 12)
    if year > MAXYEAR:
        return math.inf
    weekday_of_first, days = calendar.monthrange(year, month + 1)
    alike = range(1 + (first.weekday() - weekday_of_first) % 7, days + 1, 7)
    if schedule.repeat_unit == Repeat.MONTHS:
        day = min(first.day, days)
    elif schedule.repeat_unit == Repeat.MONTHS_BY_WEEKDAY:
        day = alike[min((first.day - 1) // 7, len(alike) - 1)]
    else:
        weeks_from_end = (calendar.monthrange(first.year, first.month)[1] - first.day) // 7
        day = alike[max(len(alike) - 1 - weeks_from_end, 0)]
    return schedule.start_s + (date(year, month + 1, day) - first).days * DAY_S
