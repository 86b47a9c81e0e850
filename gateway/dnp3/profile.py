"""The rows of the MESA-ESS point tables under models/mesa, read once and shared by every outstation."""

import csv
import re
from collections.abc import Iterator, Mapping
from functools import cache
from importlib import resources
from sys import intern
from typing import Literal, NamedTuple

from gateway.dnp3.objects import STATIC_GROUP
from gateway.dnp3.sources import SignalSource, Source, parse_source

INT32_MIN, INT32_MAX = -(2**31), 2**31 - 1
VENDOR_START = 50000

Format = Literal["int32", "int16", "float"]
FLOAT32_MAX = 3.4028234663852886e38
RANGE_OF: dict[Format, tuple[float, float]] = {
    "int32": (INT32_MIN, INT32_MAX),
    "int16": (-(2**15), 2**15 - 1),
    "float": (-FLOAT32_MAX, FLOAT32_MAX),
}

BINARY_KINDS = frozenset({"BI", "BO"})
OUTPUT_KINDS = frozenset({"BO", "AO"})
KINDS = tuple(STATIC_GROUP)  # DBI is a double-bit input, and FCTR a frozen counter

_NAME = re.compile(rf"({'|'.join(KINDS)})\+?([0-9]{{1,5}})")
_PAIR = 2  # curve points and schedule entries come as X, Y, X, Y


class Point(NamedTuple):
    """One row. In a repeating block, `position` is an offset until the block is placed."""

    kind: str
    position: int
    title: str
    level: int
    function: str
    event_class: int
    multiplier: float
    low: float
    high: float
    unit: str
    values: str
    readback: str
    source: Source
    deadband: float
    deadband_share: float
    """For a power: a deadband as a fraction of the rating."""
    number: int = 0
    """Which curve point, schedule entry or block this is, from 1."""
    format: Format = "int32"
    """The variation of class 0 and of events."""

    @property
    def name(self) -> str:
        return f"{self.kind}{self.position}"

    @property
    def signal(self) -> str:
        """The signal that it carries, or a template of that name. Empty if it carries none."""
        return self.source.signal if isinstance(self.source, SignalSource) else ""

    def deadband_for(self, rating_w: float) -> float:
        return self.deadband + int(self.deadband_share * rating_w / self.multiplier)


def split_name(name: str) -> tuple[str, int]:
    """Turns "AO93" into ("AO", 93)."""
    match = _NAME.fullmatch(name)
    if match is None:
        raise ValueError(
            f"{name!r} is not a point name; write the kind (BI, BO, AI, AO, CTR) and the index, as in AO93"
        )
    return match[1], int(match[2])


@cache
def fixed_points() -> tuple[Point, ...]:
    """The points whose index is the same on every outstation."""
    return tuple(point for row in _rows("points.csv") for point in _repeated(row))


@cache
def vendor_points() -> tuple[Point, ...]:
    return tuple(map(_point, _rows("vendor.csv")))


@cache
def block_points() -> Mapping[str, tuple[Point, ...]]:
    """The rows of each repeating block, in the order in which the blocks are packed."""
    blocks: dict[str, list[Point]] = {}
    for row in _rows("blocks.csv"):
        blocks.setdefault(row["function"], []).append(_point(row))
    return {block: tuple(points) for block, points in blocks.items()}


def _rows(file: str) -> Iterator[dict[str, str]]:
    text = resources.files("gateway.models").joinpath("mesa", file).read_text(encoding="utf-8")
    return csv.DictReader(text.splitlines())


def _point(row: Mapping[str, str]) -> Point:
    kind, position = split_name(row["point"])
    widest = (0, 1) if kind in BINARY_KINDS else (INT32_MIN, INT32_MAX)
    relative = row["deadband"].endswith("%")
    return Point(
        kind=intern(kind),
        position=position,
        title=row["title"],
        level=int(row["level"]),
        function=intern(row["function"]),
        event_class=int(row["class"] or 0),
        multiplier=float(row["multiplier"] or 1),
        low=int(row["min"] or widest[0]),
        high=int(row["max"] or widest[1]),
        unit=intern(row["unit"]),
        values=intern(row["values"]),
        readback=row["readback"],
        source=parse_source(row["signal"]),
        deadband=0 if relative else int(row["deadband"] or 0),
        deadband_share=float(row["deadband"].removesuffix("%")) / 100 if relative else 0.0,
    )


def _repeated(row: Mapping[str, str]) -> Iterator[Point]:
    first = _point(row)
    if not row["repeat"]:
        yield first
        return
    for step in range(int(row["repeat"])):
        yield first._replace(
            position=first.position + _PAIR * step,
            title=first.title.format(n=step + 1),
            readback=first.readback and f"AI{split_name(first.readback)[1] + _PAIR * step}",
            number=step + 1,
        )
