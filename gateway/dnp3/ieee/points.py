"""A battery's outstation, laid out by a profile."""

import re
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import groupby

from gateway.der.der import Der
from gateway.der.modes.mode import MODES
from gateway.der.signals.signal import SIGNALS
from gateway.dnp3.ieee import meanings
from gateway.dnp3.ieee.file import EventClass, FilePoint, ProfileFile
from gateway.dnp3.ieee.section import ProfileKeys
from gateway.dnp3.point_map import BatteryPoints
from gateway.dnp3.profile import BINARY_KINDS, INT32_MAX, INT32_MIN, OUTPUT_KINDS, Point
from gateway.dnp3.sources import Constant, SignalSource, Source, Spare
from gateway.dnp3.station_points import PointMap

_UNSERVED = "unserved"
_PREFIXED_UNITS = re.compile(r"(k|kilo|M|mega)(W|VA|V\b|watt|volt|var)", re.IGNORECASE)
_LINKED_TO = {"inverter": "der_unit", "battery": "inverter"}
"""The analog input after AN2018's last names a block of this other kind."""


class ProfilePoints(BatteryPoints):
    def __init__(self, name: str, der: Der, file: ProfileFile, keys: ProfileKeys, omit_unsupported: bool) -> None:
        super().__init__(der, omit_unsupported=omit_unsupported)
        self.name, self._file, self._keys = name, file, keys
        self._file_points = [meanings.placed(point, file) for point in file.points]

    @property
    def profile(self) -> str:
        return "IEEE 1815.2"

    @cached_property
    def map(self) -> PointMap:
        points = [point for each in self._file_points for point in self._points_of(each)]
        left_out = self.left_out() | ({_UNSERVED} if self._omit_unsupported else set())
        return PointMap(points, counts=dict(self._counts()), left_out=left_out)

    def notes(self) -> Iterator[str]:
        """What the user should know: the points that are not served and why, and what to settle with the utility."""
        unserved: dict[str, list[Point]] = {}
        served = {point.name for point in self.map.served}
        for each in self._file_points:
            if why := self._why_unserved(each, is_left_out=each.name not in served):
                unserved.setdefault(why, []).append(self.map.points[each.name])
        for why, points in unserved.items():
            yield f"not served, as {why}: {_ranges(points)}"
        written = {point.signal for point in self.map.served if point.kind in OUTPUT_KINDS}
        for mode in MODES.values():
            if mode.enabled not in written and not written.isdisjoint(mode.settings.values()):
                yield f"the profile has settings of {mode.name}, but cannot enable it; set {mode.enabled} another way"
        if self._keys.ao87_limits is None and not self.map.points.keys().isdisjoint({"AO87", "AO88"}):
            yield (
                "AO87 limits discharge and AO88 charge, but the standard can be read both ways; "
                "ask the utility, and set `ao87_limits` to discharge or charge"
            )

    def _why_unserved(self, each: FilePoint, is_left_out: bool) -> str | None:
        point = self.map.points[each.name]
        if why := self._obstacle(each):
            return why
        if point.source == Spare():
            if each.name in meanings.NAMEPLATE_KEYS:
                return f"`nameplate` has no {meanings.NAMEPLATE_KEYS[each.name]} within the point's range"
            return "the gateway has no signal for them"
        signal = point.signal.format(curve=1, schedule=1)
        if is_left_out or (signal and not self.unit_of(point).supports(signal)):
            return f"{self.der.name} does not support them"
        return None

    def _obstacle(self, each: FilePoint) -> str | None:
        """What keeps a point from being served, whatever it means."""
        if each.block and each.number > len(self.blocks[each.block]):
            return f"{self.der.name} has no {each.block.replace('_', ' ')} {each.number}"
        if abs(each.entry.offset) >= each.entry.multiplier / 2:
            return "an offset of half a count or more is not supported"
        if _PREFIXED_UNITS.match(each.entry.units or ""):
            return "their units have a prefix, which belongs in the multiplier"
        return None

    def _points_of(self, each: FilePoint) -> Iterator[Point]:
        entry, row = each.entry, meanings.an2018_row(each, self._file)
        source = self._source(each, row)
        signal = source.signal if isinstance(source, SignalSource) else ""
        # A pair of a curve or a schedule is scaled by the units in force, whatever those of the file's sample were.
        is_pair = row is not None and row.number > 0
        multiplier = 1.0 if is_pair or each.kind not in ("AI", "AO") else entry.multiplier
        low, high = (0, 1) if each.kind in BINARY_KINDS else (entry.minimum, entry.maximum)
        if is_pair and each.kind == "AI":
            low, high = INT32_MIN, INT32_MAX
        point = Point(
            kind=each.kind,
            position=entry.point_index,
            title=row.title.format(n=each.number) if row and each.block else entry.title,
            level=row.level if row else 1,
            function=_function(each, row, source),
            event_class=_class_number(entry.event_class or entry.counter_event_class),
            multiplier=multiplier,
            low=int(max(low, INT32_MIN)),
            high=int(min(high, INT32_MAX)),
            unit=row.unit if row else SIGNALS[signal].unit if signal else "",
            values=row.values if row else "",
            readback=entry.assoc_ai or entry.assoc_bi or "",
            source=source,
            deadband=round(row.deadband * row.multiplier / multiplier) if row else 0,
            deadband_share=row.deadband_share if row else 0.0,
            number=each.number or (row.number if row else 0),
        )
        yield point
        if each.kind == "CTR" and entry.frozen_counter_exists:
            yield point._replace(
                kind="FCTR",
                title=f"{point.title} (Frozen)",
                event_class=_class_number(entry.frozen_counter_event_class),
                source=meanings.frozen_source(each) if signal else Spare(),
            )

    def _source(self, each: FilePoint, row: Point | None) -> Source:
        if self._obstacle(each):
            return Spare()
        if row is None and each.kind == "AI" and each.block in _LINKED_TO:
            member, others = self.blocks[each.block][each.number - 1], self.blocks[_LINKED_TO[each.block]]
            return Constant(others.index(member) + 1 if member in others else 0)
        return meanings.source_of(each, row, self._keys, self.context.rules.swap_following_modes)


def _function(each: FilePoint, row: Point | None, source: Source) -> str:
    if source == Spare() and each.name not in meanings.NAMEPLATE_KEYS:
        return _UNSERVED
    if row is not None:
        return row.function
    return meanings.function_of(source.signal) if isinstance(source, SignalSource) else each.block or "profile"


def _class_number(name: EventClass | None) -> int:
    return 0 if name in (None, "None") else int(str(name).removeprefix("Class"))


def _ranges(points: Iterable[Point]) -> str:
    """Such as "AI2 to AI3, AI21, BO6"."""
    ordered = sorted((point.kind, point.position) for point in points)
    runs = groupby(enumerate(ordered), lambda placed: (placed[1][0], placed[1][1] - placed[0]))
    names = ([f"{kind}{index}" for _, (kind, index) in run] for _, run in runs)
    return ", ".join(run[0] if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in names)
