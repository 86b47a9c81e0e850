"""Reads the fields of a service's reply, which may hold anything."""

import math
from datetime import date, datetime
from typing import Any
from zoneinfo import ZoneInfo

from gateway.der.basics.settlement import MARKET_ZONE, Period, numbered_period

MALFORMED = (ValueError, LookupError, TypeError, OverflowError)
"""What these functions, and indexing a reply, raise."""


def number(value: Any) -> float:
    if isinstance(value, bool) or not math.isfinite(figure := float(value)):
        raise ValueError("not a finite number")
    return figure


def period(day: Any, period_number: Any) -> Period:
    return numbered_period(date.fromisoformat(day[:10]), int(period_number), ZoneInfo(MARKET_ZONE))


def instant_s(text: Any) -> float:
    if (moment := datetime.fromisoformat(str.upper(text))).tzinfo is None:
        raise ValueError("no offset")
    return moment.timestamp()
