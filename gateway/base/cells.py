"""Numbers, flags and times in the spellings that spreadsheets give them. What is ambiguous is refused."""

import math
import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, timezone, tzinfo

from gateway.base import clock_changes

PLAIN_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_IP_ADDRESS = re.compile(r"\d{1,3}(\.\d{1,3}){3}")
_MAX_TIME_CHARS = 100
_WITH_MARK = {
    ".": re.compile(
        r"[+-]?(\d*|[1-9]\d{0,2}(?P<gap>[, '])\d{3}((?P=gap)\d{3})*|[1-9]\d?(,\d\d)+,\d{3})(\.\d*)?([eE][+-]?\d+)?"
    ),
    ",": re.compile(r"[+-]?(\d*|[1-9]\d{0,2}(?P<gap>[. '])\d{3}((?P=gap)\d{3})*)(,\d*)?([eE][+-]?\d+)?"),
}
_FLAGS = {"1": True, "true": True, "yes": True, "on": True, "y": True}
_FLAGS |= {"0": False, "false": False, "no": False, "off": False, "n": False}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TIME_OF_DAY = re.compile(
    r"[T ,]*(?<!\d)(?P<h>\d{1,2}):(?P<m>\d\d)(:(?P<s>\d\d([.,]\d+)?))? ?(?P<half>[ap]\.?m\.?)?"
    r" ?(?P<utc>Z|UTC|GMT)? ?((?P<sign>[+-])(?P<zh>\d\d?):?(?P<zm>\d\d)?)?$",
    re.IGNORECASE,
)
_ZONE_NAME = re.compile(r"(?<=[\dm.]) \(?(?!GMT)([a-z]{2,3}[tz])\)?$", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?![\d.])")
_NAMED_MONTH = re.compile(
    r"([a-z]{3,9},? )??((?P<d1>\d\d?)(st|nd|rd|th|\.)?[- ](?P<m1>[a-z]{3,9})|(?P<m2>[a-z]{3,9})\.? (?P<d2>\d\d?)"
    r"(st|nd|rd|th)?)[-,. ]+(?P<year>\d{4}|\d\d)",
    re.IGNORECASE,
)
_TYPOGRAPHY = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2212": "-", "\u2019": "'", "\u200b": None, "\ufeff": None}
)


class CellError(ValueError):
    pass


def clean(cell: str) -> str:
    return (cell if cell.isascii() else cell.translate(_TYPOGRAPHY)).strip()


def decimal_mark_of(text: str) -> str | None:
    """The decimal mark, if this cell is a number that can be read in only one way."""
    return None if _IP_ADDRESS.fullmatch(text) or not text.strip("+-.,") else _only_mark(text)


def _only_mark(text: str) -> str | None:
    marks = [mark for mark, pattern in _WITH_MARK.items() if pattern.fullmatch(text)]
    return marks[0] if len(marks) == 1 else None


def parse_number(text: str, file_mark: Callable[[], str | None]) -> float:
    mark = file_mark() if _EITHER_MARK.fullmatch(text) else _only_mark(text) or "."
    if mark is None:
        raise CellError(f"'{text}' could hold decimals or thousands; write it without a thousands separator")
    plain = re.sub(r"[., ']", lambda found: "." if found[0] == mark else "", text)
    if not (_WITH_MARK[mark].fullmatch(text) and PLAIN_NUMBER.fullmatch(plain) and math.isfinite(float(plain))):
        raise CellError(f"'{text}' is not a number; write it plainly, such as 1500, -400 or 0.25")
    return float(plain)


def parse_flag(text: str) -> bool:
    if (flag := _FLAGS.get(re.sub(r"[.,]0+$", "", text.lower()))) is None:
        raise CellError(f"'{text}' is neither on nor off; write 1 or 0")
    return flag


def date_order_of(text: str) -> str | None:
    """Which comes first, "day" or "month", if this cell is a date that can be read in only one way."""
    if not (found := _YEAR_LAST.match(text)):
        return None
    if int(found[1]) > 12 or found[2] == ".":
        return "day"
    return "month" if int(found[3]) > 12 else None


def parse_time(
    text: str,
    zone: tzinfo,
    file_day_first: Callable[[], bool | None],
    file_pass: Callable[[], int | None] = lambda: None,
) -> datetime:
    """Return the instant in UTC. `file_pass` gives 0 or 1 for the first or second pass of a repeated hour."""
    moment = parse_written_time(text, zone, file_day_first)
    if moment.tzinfo is None:
        if clock_changes.is_skipped(moment, zone):
            raise CellError(f"'{text}' is skipped by a clock change in {zone}; add its offset, such as +01:00")
        if (fold := file_pass() if clock_changes.is_repeated(moment, zone) else 0) is None:
            raise CellError(f"'{text}' comes twice, in a clock change in {zone}; add its offset, such as +01:00")
        moment = moment.replace(tzinfo=zone, fold=fold)
    try:
        return moment.astimezone(UTC)
    except (ValueError, OverflowError):
        raise _not_a_time(text) from None


def parse_written_time(text: str, zone: tzinfo, file_day_first: Callable[[], bool | None]) -> datetime:
    """It has an offset only if the text gives one, in figures or by a name such as CEST."""
    try:
        try:
            return datetime.fromisoformat(text)
        except ValueError:
            if len(text) > _MAX_TIME_CHARS:  # the searches take the square of the length
                raise
        if (named := _ZONE_NAME.search(text)) is None:
            return _parse_spelt_time(text, file_day_first)
        moment = parse_written_time(text[: named.start()], zone, file_day_first)
        if moment.tzinfo is not None:
            return moment
        if (known := clock_changes.with_named_zone(moment, named[1].upper(), zone)) is None:
            problem = f"{named[1]} is not the name of that time in {zone}"
            raise CellError(f"'{text}': {problem}; leave the name out, or give its offset, such as +01:00")
        return known
    except CellError:
        raise
    except (ValueError, OverflowError):
        raise _not_a_time(text) from None


def _not_a_time(text: str) -> CellError:
    return CellError(f"'{text}' is not a date and time; write it as 2027-01-31T16:30:00Z")


def _parse_spelt_time(text: str, file_day_first: Callable[[], bool | None]) -> datetime:
    clock = _TIME_OF_DAY.search(text)
    midnight = datetime(*_parse_date(text[: clock.start()] if clock else text, file_day_first))  # noqa: DTZ001
    if clock is None:
        return midnight
    hour, minute, second = int(clock["h"]), int(clock["m"]), float((clock["s"] or "0").replace(",", "."))
    if minute > 59 or second >= 60 or (hour, minute, second) > (24, 0, 0) or (clock["half"] and hour > 12):
        raise ValueError(text)
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"][0] in "pP" else 0)
    moment = midnight + timedelta(hours=hour, minutes=minute, seconds=second)
    if clock["sign"]:
        offset = timedelta(hours=int(clock["zh"]), minutes=int(clock["zm"] or 0))
        return moment.replace(tzinfo=timezone(-offset if clock["sign"] == "-" else offset))
    return moment.replace(tzinfo=UTC) if clock["utc"] else moment


def _parse_date(text: str, file_day_first: Callable[[], bool | None]) -> tuple[int, int, int]:
    if found := _YEAR_FIRST.fullmatch(text):
        return int(found[1]), int(found[2]), int(found[3])
    if found := _NAMED_MONTH.fullmatch(text):
        month = _MONTHS.index((found["m1"] or found["m2"])[:3].lower()) + 1
        return _full_year(found["year"]), month, int(found["d1"] or found["d2"])
    if not (found := _YEAR_LAST.fullmatch(text)):
        raise ValueError(text)
    first, second, order = int(found[1]), int(found[3]), date_order_of(text)
    day_first = order == "day" if order or first == second else file_day_first()
    if day_first is None:
        raise CellError(f"'{text}' could be day/month or month/day; write the year first, as in 2027-01-31")
    return (_full_year(found[4]), second, first) if day_first else (_full_year(found[4]), first, second)


def _full_year(digits: str) -> int:
    return int(digits) + (2000 if len(digits) == 2 else 0)
