"""The classes that one master has assigned, and the deadbands that it has written.

They change only that master's events. They last until a restart, which the master sees and answers by setting them
again.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby

from py1815.application import ObjectHeader

from gateway.dnp3.event_rules import EventRules
from gateway.dnp3.image import MOST_IN_A_BLOCK, Layout, block_for, runs, selected
from gateway.dnp3.objects import (
    DEADBAND_GROUP,
    EVENT_GROUP,
    KIND_OF_GROUP,
    NUMBERS,
    VARIATIONS,
    ParameterError,
    UnknownObject,
    variation_with,
)
from gateway.dnp3.profile import FLOAT32_MAX, Point
from gateway.dnp3.station_points import StationPoints

_USUAL_FIELD = {"fi": "I", "fh": "H", "fr": "r"}
_LARGEST = {"H": 2**16 - 1, "I": 2**32 - 1, "r": FLOAT32_MAX}


class OwnRules(EventRules):
    __slots__ = ("_classes", "_deadbands", "_layout")

    def __init__(self, layout: Layout, points: StationPoints) -> None:
        super().__init__(points)
        self._layout = layout
        self._classes: dict[tuple[str, int], int] = {}
        self._deadbands: dict[int, float] = {}

    def class_of(self, point: Point) -> int:
        return self._classes.get((point.kind, point.position), point.event_class)

    def deadband_of(self, point: Point) -> float:
        own = self._deadbands.get(point.position) if point.kind == "AI" else None
        return super().deadband_of(point) if own is None else own

    def assign_classes(self, assignments: Sequence[tuple[int, ObjectHeader]]) -> None:
        """All or none."""
        classes: dict[tuple[str, int], int] = {}
        for event_class, header in assignments:
            kind = KIND_OF_GROUP.get(header.group)
            if kind is None or (event_class and kind not in EVENT_GROUP):
                raise UnknownObject(f"group {header.group} has no points with events")
            classes |= {(kind, index): event_class for index in selected(self._layout, kind, header)}
        self._classes |= classes

    def write_deadbands(self, deadbands: Sequence[tuple[int, float]]) -> None:
        """All or none."""
        for index, deadband in deadbands:
            if not self._layout.serves("AI", index):
                raise ParameterError(f"AI{index} is not served")
            if not 0 <= deadband < math.inf:
                raise ParameterError(f"the deadband of AI{index} must be 0 or more, not {deadband:g}")
        self._deadbands.update(deadbands)

    def read_deadbands(self, header: ObjectHeader) -> Iterator[bytes]:
        asked, usual = VARIATIONS[DEADBAND_GROUP].get(header.variation), self._layout.fields["AI"]
        if header.variation and asked is None:
            raise UnknownObject(f"group {DEADBAND_GROUP} has no variation {header.variation}")
        indexes = selected(self._layout, "AI", header)
        for field, alike in groupby(indexes, lambda index: asked or _USUAL_FIELD[usual[index]]):
            for run in runs(list(alike), MOST_IN_A_BLOCK):
                deadbands = (min(self.deadband_of(self.points.map.points[f"AI{i}"]), _LARGEST[field]) for i in run)
                objects = [NUMBERS[field].pack(each if field == "r" else int(each)) for each in deadbands]
                yield block_for(header, variation_with(DEADBAND_GROUP, field), run, objects)
