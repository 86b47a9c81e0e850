"""Reads a profile in the JSON form of PNNL's IEEE 1815.2 test tool."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from gateway.base.errors import BadInput
from gateway.base.text import decode_text
from gateway.dnp3.profile import INT32_MAX, INT32_MIN, block_points

_MAX_TITLE_CHARS = 120
_KINDS = ("BI", "BO", "AI", "AO", "CTR")
_BLOCKS = {"meters": "meter", "ders": "der_unit", "inverters": "inverter", "batteries": "battery"}
_WINDOWS = ("curves", "schedules_bc", "schedules")
_NEEDED_BY_ANALOGS = {"multiplier", "minimum", "maximum"}

EventClass = Literal["None", "Class0", "Class1", "Class2", "Class3"]


class Entry(BaseModel):
    """One point, as the file has it."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False, defer_build=True)

    point_index: int = Field(ge=0, le=65535)
    name: str
    event_class: EventClass | None = None
    counter_event_class: EventClass | None = None
    frozen_counter_event_class: EventClass | None = None
    frozen_counter_exists: bool = False
    multiplier: float = Field(default=1.0, ge=1e-9, le=1e9)
    offset: float = 0.0
    minimum: float = INT32_MIN
    maximum: float = INT32_MAX
    units: str | None = None
    value: float | None = None
    assoc_ai: str | None = None
    assoc_bi: str | None = None
    purpose: str | None = None

    @property
    def title(self) -> str:
        """The first sentence of its name, which goes on to explain the point."""
        return " ".join(re.split(r"\.\s|\n", self.name.strip())[0].split())[:_MAX_TITLE_CHARS]


class FilePoint(NamedTuple):
    kind: str
    entry: Entry
    block: str = ""
    """Our name for the equipment block that it is in."""
    number: int = 0
    """Of that block, from 1."""
    offset: int = 0
    """In that block."""

    @property
    def name(self) -> str:
        return f"{self.kind}{self.entry.point_index}"


class ProfileFile(NamedTuple):
    points: list[FilePoint]
    schedule_starts: dict[str, int]
    """By kind, where the window of the AN2018-style schedules begins."""
    meter_counters_start: int


def read_profile(content: bytes, path: Path) -> ProfileFile:
    """Raises BadInput."""
    try:
        return _profile(json.loads(decode_text(content, path)))
    except json.JSONDecodeError as error:
        raise BadInput(f"this is not JSON: {error.msg}", file=path, line=error.lineno) from None
    except RecursionError:
        raise BadInput("it is nested too deeply to be a profile", file=path) from None
    except BadInput as error:
        raise BadInput(error.problem, file=path, line=error.line) from None
    except ValueError:  # Python refuses an integer of thousands of digits
        raise BadInput("it holds a number that is too long", file=path) from None


def _profile(document: Any) -> ProfileFile:
    if not isinstance(document, dict) or not document.keys() >= {"Key", *_KINDS}:
        raise BadInput(f"this is not an IEEE 1815.2 profile, which has the parts Key, {', '.join(_KINDS)}")
    points: dict[str, FilePoint] = {}
    for kind in _KINDS:
        for point in _listed(kind, document[kind]):
            if points.setdefault(point.name, point) is not point:
                raise BadInput(f"{point.name} is there twice; remove one")
        for point in _in_windows(kind, document[kind]):  # each sample curve or schedule repeats the window's points
            points.setdefault(point.name, point)
    if not points:
        raise BadInput("it holds no points")
    return ProfileFile(
        points=list(points.values()),
        schedule_starts={kind: _start(document, "schedules_bc", kind) for kind in _KINDS},
        meter_counters_start=_start(document, "meter", "CTR"),
    )


def _listed(kind: str, part: Any) -> Iterator[FilePoint]:
    if kind == "CTR":
        part = {"points": part}
    if not isinstance(part, dict) or "points" not in part:
        raise BadInput(f"{kind} should hold a list named `points`")
    for where, item in _items(kind, part, "points"):
        yield FilePoint(kind=kind, entry=_entry(kind, where, item))
    for key, block in _BLOCKS.items():
        for place, (where, fields) in enumerate(_items(kind, part, key), 1):
            yield from _block(kind, block, place, where, list(_nested(kind, where, fields)))


def _block(kind: str, block: str, place: int, where: str, entries: list[Entry]) -> Iterator[FilePoint]:
    """A file may skip blocks, so a block's number is the one in its points' names, as in "Inverter #3"."""
    indexes = sorted(entry.point_index for entry in entries)
    length = max(sum(row.kind == kind for row in block_points()[block]), 1)
    if len(indexes) < length or indexes != list(range(indexes[0], indexes[0] + len(indexes))):
        raise BadInput(f"{where} should hold a whole block: at least {length} points, at indexes without a gap")
    named = re.search(r"#\s*([1-9][0-9]{0,3})", entries[0].name)
    number = int(named[1]) if named else place
    for entry in entries:
        yield FilePoint(kind=kind, entry=entry, block=block, number=number, offset=entry.point_index - indexes[0])


def _in_windows(kind: str, part: Any) -> Iterator[FilePoint]:
    for key in _WINDOWS if isinstance(part, dict) else ():
        for where, sample in _items(kind, part, key):
            yield from (FilePoint(kind=kind, entry=entry) for entry in _nested(kind, where, sample))


def _items(kind: str, part: dict[str, Any], key: str) -> Iterator[tuple[str, Any]]:
    if not isinstance(items := part.get(key, []), list):
        raise BadInput(f"{kind}.{key} should be a list")
    return ((f"{kind}.{key}[{place}]", item) for place, item in enumerate(items))


def _nested(kind: str, where: str, fields: Any) -> Iterator[Entry]:
    if not isinstance(fields, dict):
        raise BadInput(f"{where} should be an object whose members are points")
    for key, field in fields.items():
        for item in field if isinstance(field, list) else [field]:
            yield _entry(kind, f"{where}.{key}", item)


def _entry(kind: str, where: str, item: Any) -> Entry:
    if not isinstance(item, dict):
        raise BadInput(f"{where} should be a point, with a point_index and a name")
    if type(index := item.get("point_index")) is int:
        where = f"{kind}{index}"
    try:
        entry = Entry.model_validate(item)
    except ValidationError as error:
        first = error.errors()[0]
        raise BadInput(f"{where}, {first['loc'][0]}: {first['msg']}") from None
    if kind in ("AI", "AO") and (missing := sorted(_NEEDED_BY_ANALOGS - entry.model_fields_set)):
        raise BadInput(f"{where} has no {missing[0]}")
    if entry.minimum > entry.maximum:
        raise BadInput(f"{where} has a minimum above its maximum")
    return entry


def _start(document: Any, block: str, kind: str) -> int:
    try:
        start = document["Key"][block][kind.lower()]["start"]
    except (KeyError, TypeError):
        start = None
    if type(start) is not int:
        raise BadInput(f"Key.{block}.{kind.lower()}.start should be the index at which those points begin")
    return start
