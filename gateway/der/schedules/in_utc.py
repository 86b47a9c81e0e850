"""A schedule in local time, for a master. DNP3 and IEC 61850 know only UTC, so they are shown its next run in UTC."""

import math
from typing import Any
from zoneinfo import ZoneInfo

from gateway.der.basics.wall_clock import wall_s
from gateway.der.schedules.repeats import instant_in, starts_around, weekday
from gateway.der.schedules.schedule import Schedule


def in_utc(schedule: Schedule, now_s: float) -> Schedule:
    """A schedule whose first run, by the UTC rules, is this one's next run. A schedule in UTC is itself."""
    if not schedule.timezone:
        return schedule
    shown, zone = schedule._replace(timezone=""), ZoneInfo(schedule.timezone)
    run_s = starts_around(schedule, now_s)[1]
    if math.isinf(run_s):
        return shown
    entries, run_wall_s = schedule.entries, wall_s(run_s, zone)
    if schedule.keeps_wall_time:
        run_wall_s = starts_around(schedule.on_the_wall_clock(), run_wall_s)[0]  # earlier, if the clock jumped past it
        entries = tuple((round(instant_in(schedule, run_wall_s + at_s) - run_s, 3), value) for at_s, value in entries)
    days_ahead = weekday(run_s) - weekday(run_wall_s)
    weekdays = tuple(sorted((day + days_ahead) % 7 for day in schedule.weekdays))
    return shown.starting_at(run_s)._replace(weekdays=weekdays, entries=entries)


def for_master(value: Any, now_s: float) -> Any:
    """Any signal's value, as a master reads it."""
    return in_utc(value, now_s) if isinstance(value, Schedule) else value
