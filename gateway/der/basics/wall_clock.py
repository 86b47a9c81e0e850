"""Between UTC and a zone's wall clock. A wall time is what the clock shows, counted in seconds from 1970-01-01."""

import math
from datetime import UTC, date, datetime, timedelta, tzinfo

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LAST_S = (date.max - _EPOCH.date()).days * 86_400 - 86_400
"""Later times take this one's offset, since `datetime` ends here."""


def wall_s(utc_s: float, zone: tzinfo) -> float:
    """What the clock shows at this instant."""
    return utc_s + _offset_s(_as_datetime(utc_s).astimezone(zone))


def instant_s(shown_s: float, zone: tzinfo) -> float:
    """The UTC time at which the clock first shows this wall time, or jumps past it."""
    shown = _as_datetime(shown_s).replace(tzinfo=zone)
    before_s, after_s = _offset_s(shown), _offset_s(shown.replace(fold=1))
    if before_s >= after_s:
        return shown_s - before_s
    early_s, late_s = math.floor(shown_s - after_s), math.ceil(shown_s - before_s)  # the jump lies between these
    while late_s - early_s > 1:
        middle_s = (early_s + late_s) // 2
        early_s, late_s = (middle_s, late_s) if wall_s(middle_s, zone) < shown_s else (early_s, middle_s)
    return late_s


def _as_datetime(seconds: float) -> datetime:
    return _EPOCH + timedelta(seconds=math.floor(min(max(seconds, 0), _LAST_S)))


def _offset_s(moment: datetime) -> float:
    return (moment.utcoffset() or timedelta()).total_seconds()
