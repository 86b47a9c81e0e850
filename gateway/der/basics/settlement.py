"""Settlement periods: half hours of elapsed time from local midnight, so a day has 46, 48 or 50."""

from datetime import date, datetime, time, timedelta, tzinfo
from typing import NamedTuple

PERIOD_S = 1800
MARKET_ZONE = "Europe/London"
"""The zone in which the GB imbalance market numbers its periods."""


class Period(NamedTuple):
    day: date
    number: int
    """From 1."""
    start_s: float

    @property
    def end_s(self) -> float:
        return self.start_s + PERIOD_S


def period_at(utc_s: float, zone: tzinfo) -> Period:
    day = datetime.fromtimestamp(utc_s, zone).date()
    midnight_s = midnight_of(day, zone)
    elapsed = int((utc_s - midnight_s) // PERIOD_S)
    return Period(day, elapsed + 1, midnight_s + elapsed * PERIOD_S)


def numbered_period(day: date, number: int, zone: tzinfo) -> Period:
    midnight_s = midnight_of(day, zone)
    count = round((midnight_of(day + timedelta(days=1), zone) - midnight_s) / PERIOD_S)
    if not 1 <= number <= count:
        raise ValueError(f"{day} has no settlement period {number}; its periods are 1 to {count}")
    return Period(day, number, midnight_s + (number - 1) * PERIOD_S)


def midnight_of(day: date, zone: tzinfo) -> float:
    return datetime.combine(day, time(), zone).timestamp()
