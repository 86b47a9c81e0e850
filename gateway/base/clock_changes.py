"""Local times in files, around a clock change: names such as CEST, and the hour that comes twice."""

from collections.abc import Sequence
from datetime import datetime, timedelta, timezone, tzinfo
from itertools import groupby, pairwise

_OFFSETS_H = {"WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "EST": -5, "EDT": -4}
_OFFSETS_H |= {"AWST": 8, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
"""Names with one meaning. Others, such as BST, CST and IST, are understood only in a zone that uses them."""
_HALF_YEAR = timedelta(days=182)


def with_named_zone(moment: datetime, name: str, zone: tzinfo) -> datetime | None:
    """The wall time with the offset that the name stands for. None if the name does not settle it."""
    for fold in (0, 1):
        if (local := moment.replace(tzinfo=zone, fold=fold)).tzname() == name:
            return moment.replace(tzinfo=timezone(local.utcoffset() or timedelta()))
    # People also write CET for the summer's local time, so out of its season the site's own name could mean either.
    seasons = [(moment + _HALF_YEAR * share).replace(tzinfo=zone).tzname() for share in (-0.5, 0.5, 1)]
    if name in seasons or name not in _OFFSETS_H:
        return None
    return moment.replace(tzinfo=timezone(timedelta(hours=_OFFSETS_H[name])))


def is_skipped(moment: datetime, zone: tzinfo) -> bool:
    return _clock_goes_back_by(moment, zone) < timedelta()


def is_repeated(moment: datetime, zone: tzinfo) -> bool:
    return _clock_goes_back_by(moment, zone) > timedelta()


def passes(moments: Sequence[datetime], zone: tzinfo) -> dict[int, int]:
    """By position, 0 or 1 for the first or second pass of a repeated hour. What the order leaves open is left out.

    `moments` are a column's times as they are written, oldest first or newest first.
    """
    walls = [moment.replace(tzinfo=None) for moment in moments]
    repeated = [moment.tzinfo is None and is_repeated(moment, zone) for moment in moments]
    newest_first = sum((later < earlier) - (later > earlier) for earlier, later in pairwise(walls)) > 0
    order = range(len(walls))[:: -1 if newest_first else 1]
    found: dict[int, int] = {}
    for day, group in groupby(order, lambda at: repeated[at] and walls[at].date()):
        hour = list(group)
        turns = [later for earlier, later in pairwise(hour) if walls[later] < walls[earlier]]
        if len(hour) == 2 and walls[hour[0]] == walls[hour[1]]:  # hourly rows
            turns = hour[1:]
        if day and len(turns) == 1:
            turn = hour.index(turns[0])
            found |= {at: int(place >= turn) for place, at in enumerate(hour)}
    return found


def _clock_goes_back_by(moment: datetime, zone: tzinfo) -> timedelta:
    before, after = (moment.replace(tzinfo=zone, fold=fold).utcoffset() or timedelta() for fold in (0, 1))
    return before - after
