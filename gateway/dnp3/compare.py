"""Compares a utility's own point list with what an outstation serves."""

import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from gateway.base.errors import BadInput, nearest
from gateway.base.tables import MAX_TABLE_BYTES, Row
from gateway.base.text import read_bytes
from gateway.dnp3.point_list import ListedPoint
from gateway.dnp3.profile import VENDOR_START
from gateway.dnp3.sheet import DIRECTION_OF, HEADINGS, Sheet, folded, read_sheets, texts_of
from gateway.dnp3.units import measure_of

_HEADINGS = {**HEADINGS, "min": ("min", "minimum"), "max": ("max", "maximum"), "battery": ("battery",)}


class PointList:
    """A utility's list: CSV or xlsx, with a `point` column (AO93), or with `type` or `group`, and `index`."""

    def __init__(self, path: Path) -> None:
        keys = (*HEADINGS["index"], *HEADINGS["point"])
        self._sheets = list(read_sheets(texts_of(read_bytes(path, MAX_TABLE_BYTES), path), path, _HEADINGS, keys))
        if not self._sheets:
            problem = "has no header; start with a row that names `point`, or `type` and `index`"
            raise BadInput(problem, file=path, line=1)
        if not any(sheet.table.rows for sheet in self._sheets):
            raise self._sheets[0].table.error("lists no points; add a row for each")
        self.ignored = list(dict.fromkeys(heading for sheet in self._sheets for heading in sheet.ignored))
        self.unlisted: dict[str, list[str]] = {}
        """After `differences`: each battery's profile points that the list leaves out."""

    def differences(
        self, batteries: Sequence[str], points_of: Callable[[str], Sequence[ListedPoint]], battery: str | None
    ) -> Iterator[str]:
        """With `battery`, rows that name another are passed over. A row that names none is for it, or for the first."""
        ours: dict[str, dict[str, ListedPoint]] = {}
        places: dict[tuple[str, str], str] = {}
        for sheet, row in ((each, row) for each in self._sheets for row in each.table.rows):
            named = sheet.text(row, "battery") or battery or batteries[0]
            if battery not in (None, named):
                continue
            if named not in ours:
                if named not in batteries:
                    raise row.error(f"'{named}' has no outstation; {nearest(named, batteries)}")
                ours[named] = {point.point: point for point in points_of(named)}
            name = "{}{}".format(*sheet.point(row))
            place = f"line {row.line}" + (f" of {sheet.title}" if len(self._sheets) > 1 else "")
            first = places.setdefault((named, name), place)
            problems = _compare(sheet, row, ours[named].get(name)) if first == place else [f"is on {first} too"]
            yield from (f"{place}: {named} {name} {problem}" for problem in problems)
        if not ours:
            raise self._sheets[0].table.error(f"has no row for {battery}; leave out --battery")
        self.unlisted = {
            named: [
                name for name, point in points.items() if (named, name) not in places and point.position < VENDOR_START
            ]
            for named, points in ours.items()
        }


def _compare(sheet: Sheet, row: Row, point: ListedPoint | None) -> Iterator[str]:
    if point is None:
        yield "is not served"
        return
    if (name := sheet.text(row, "name")) and folded(name) != folded(point.name):
        yield f"name: the list has {name!r}, the gateway '{point.name}'"
    if (unit := sheet.text(row, "unit")) and (measure_of(unit) or folded(unit)) != (
        measure_of(point.unit) or folded(point.unit)
    ):
        yield f"unit: the list has {unit!r}, the gateway '{point.unit}'"
    sign = point.positive_is and sheet.text(row, "positive_is")
    if sign and DIRECTION_OF.get(folded(sign)) != DIRECTION_OF[point.positive_is]:
        yield f"positive_is: the list has {sign!r}, the gateway '{point.positive_is}'"
    numbers = {
        "multiplier": point.multiplier,
        "min": point.min,
        "max": point.max,
        "class": point.event_class,
        "deadband": point.deadband,
    }
    for column, own in numbers.items():
        if own is not None:
            theirs = sheet.event_class(row) if column == "class" else sheet.number(row, column)
            if theirs is not None and not math.isclose(theirs, own, rel_tol=1e-12):
                yield f"{column}: the list has {theirs:.12g}, the gateway {own:.12g}"
