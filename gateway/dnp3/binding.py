"""From a signal's value and quality to a point's wire value and flags."""

import math
import operator
import re
from collections.abc import Callable, Mapping
from functools import cache, lru_cache
from importlib.metadata import version
from typing import Any

from gateway.der.schedules.in_utc import for_master
from gateway.der.signals.holders import is_of_the_site
from gateway.der.signals.signal import Quality
from gateway.der.signals.unit import SITE, Unit
from gateway.dnp3 import windows
from gateway.dnp3.image import Image, Layout
from gateway.dnp3.objects import COMM_LOST, LOCAL_FORCED, ONLINE, OVER_RANGE, REFERENCE_ERR
from gateway.dnp3.profile import OUTPUT_KINDS, RANGE_OF, Point
from gateway.dnp3.sources import Constant, Heartbeat, Named, Selector, SignalSource, Supports
from gateway.dnp3.station_points import PointMap, StationPoints

FROZEN = "energy.frozen"
_OTHER = 99  # the code of a text that an enumeration does not list
_DOUBLE_BIT_OFF, _DOUBLE_BIT_ON, _DOUBLE_BIT_UNKNOWN = 1, 2, 3
_ROUNDING = 1e-6  # a total times its scale can land just under a whole count

_FLAGS = {
    Quality.GOOD: ONLINE,
    Quality.CALCULATED: ONLINE,
    Quality.ESTIMATED: ONLINE,
    Quality.STALE: COMM_LOST,
    Quality.MISSING: 0,
    Quality.INACTIVE: 0,
    Quality.FORCED: ONLINE | LOCAL_FORCED,
}
_ANALOG_INPUT_FLAGS = _FLAGS | {Quality.ESTIMATED: ONLINE | REFERENCE_ERR}
_OUTPUT_FLAGS = _FLAGS | {Quality.INACTIVE: ONLINE}  # a disabled mode's settings can be written


class Bound:
    """A point with its place in the image, and the way to encode its signal's value."""

    __slots__ = ("_flags", "_high", "_low", "event_class", "kind", "offset", "pick", "point", "scale")

    def __init__(self, point: Point, layout: Layout, pick: Callable[[Any], Any] | None = None) -> None:
        self.point, self.kind, self.event_class = point, point.kind, point.event_class
        self.offset = layout.offset(point.kind, point.position)
        self.pick = pick
        negated = isinstance(point.source, SignalSource) and point.source.negated
        self.scale = (-1 if negated else 1) / point.multiplier
        self._low, self._high = RANGE_OF[point.format]
        self._flags = (
            _ANALOG_INPUT_FLAGS if point.kind == "AI" else _OUTPUT_FLAGS if point.kind in OUTPUT_KINDS else _FLAGS
        )

    def encode(self, value: Any, quality: Quality) -> tuple[int, Any]:
        """The flags, and the wire value. That is an integer unless the point's format is float."""
        flags = self._flags[quality]
        if self.pick is not None and value is not None:
            value = self.pick(value)
        if value is None or value != value:
            return flags & COMM_LOST, _DOUBLE_BIT_UNKNOWN if self.kind == "DBI" else 0
        scaled = value * self.scale
        if self.kind.endswith("CTR"):
            return (flags, math.floor(scaled + _ROUNDING) % 2**32) if math.isfinite(scaled) else (flags & COMM_LOST, 0)
        if not self._low <= scaled <= self._high:
            flags, scaled = flags | OVER_RANGE, min(max(scaled, self._low), self._high)
        return flags, scaled + 0.0 if self.point.format == "float" else round(scaled)  # adding zero turns -0.0 into 0.0


BySignal = dict[str, list[Bound]]


class Bindings:
    """A map's points, indexed by the signals that drive them. A point that is bound to nothing stays offline."""

    def __init__(self, point_map: PointMap) -> None:
        self.layout = Layout(point_map.served)
        self._constants: list[tuple[Bound, Any]] = []
        self._supports: list[tuple[Bound, str]] = []
        self.heartbeats: list[Bound] = []
        self.selectors: dict[str, list[Bound]] = {}
        self.windows: dict[str, BySignal] = {}
        """By window, then by the template of the signal's name."""
        self._blocks: dict[tuple[str, int], tuple[Point, BySignal]] = {}
        for point in point_map.served:
            self._bind(point, point_map)
        self._merged: dict[tuple[tuple[str, int], ...], BySignal] = {}
        self._image, self._window_image = Image(self.layout), Image(self.layout)
        self._shown: dict[int, tuple[Any, Quality]] = {}
        """The value and quality last put into the image, by the id of a signal's list of points."""
        self._drawn_from: list[BySignal] = []
        for bound, value in self._constants:
            self._image.put(bound.kind, bound.offset, ONLINE, value)
        for bound in self.heartbeats:
            self._image.put(bound.kind, bound.offset, ONLINE, 0)
        in_windows = [bound for bounds in self.selectors.values() for bound in bounds]
        for bound in in_windows:
            self._window_image.put(bound.kind, bound.offset, ONLINE, 1)
        in_windows += (bound for window in self.windows.values() for bounds in window.values() for bound in bounds)
        self.window_spans = self.layout.spans(bound.point for bound in in_windows)
        self.windowed = {
            template.format_map({window: slot}): (window, slot, bounds)
            for window, templates in self.windows.items()
            for template, bounds in templates.items()
            for slot in range(1, windows.SLOTS[window] + 1)
        }
        self._first_slots = {name: bounds for name, (_, slot, bounds) in self.windowed.items() if slot == 1}
        self.signal_names = frozenset(self.windowed).union(*(signals for _, signals in self._blocks.values()))

    def sources(self, points: StationPoints) -> dict[Unit, BySignal]:
        """The points of each unit behind an outstation, outside the windows."""
        blocks: dict[Unit, list[tuple[str, int]]] = {}
        for block, (example, _) in self._blocks.items():
            blocks.setdefault(points.unit_of(example), []).append(block)
        return {unit: self._merge(tuple(own)) for unit, own in blocks.items()}

    def first_image(self, der: Unit | None, sources: Mapping[Unit, BySignal]) -> Image:
        """The present values, outside the windows.

        Batteries are mostly alike, so this starts from the last one's image, and encodes only what differs.
        """
        if list(sources.values()) != self._drawn_from:  # the blocks have other owners
            self._drawn_from, self._shown = list(sources.values()), {}
        for unit, source in sources.items():
            self._draw(self._image, unit, source)
        for bound, name in self._supports:
            self._image.put(bound.kind, bound.offset, ONLINE, der is not None and der.supports(name))
        return self._image.copy()

    def first_windows(self, der: Unit | None) -> Image:
        """The windows, with both selectors at 1."""
        if der is not None:
            self._draw(self._window_image, der, self._first_slots)
        return self._window_image.copy()

    def _draw(self, image: Image, unit: Unit, signals: BySignal) -> None:
        for name, bounds in signals.items():
            reading = read_signal(unit, name)
            if self._shown.get(id(bounds)) != reading:
                self._shown[id(bounds)] = reading
                for bound in bounds:
                    image.put(bound.kind, bound.offset, *bound.encode(*reading))

    def _merge(self, blocks: tuple[tuple[str, int], ...]) -> BySignal:
        if blocks not in self._merged:
            merged: BySignal = {}
            for block in blocks:
                for name, bounds in self._blocks[block][1].items():
                    merged.setdefault(name, []).extend(bounds)
            self._merged[blocks] = merged
        return self._merged[blocks]

    def _bind(self, point: Point, point_map: PointMap) -> None:
        match point.source:
            case Constant(value):
                self._constants.append((Bound(point, self.layout), value))
            case Named(name):
                named = {"level": point_map.level, "version": _version_number(), **point_map.counts}
                self._constants.append((Bound(point, self.layout), named[name]))
            case Supports(signal):
                self._supports.append((Bound(point, self.layout), signal))
            case Selector(window):
                self.selectors.setdefault(window, []).append(Bound(point, self.layout))
            case Heartbeat():
                self.heartbeats.append(Bound(point, self.layout))
            case SignalSource() as source:
                self._bind_signal(point, source, point_map)

    def _bind_signal(self, point: Point, source: SignalSource, point_map: PointMap) -> None:
        if window := windows.window_of(source.signal):
            bound = Bound(point, self.layout, _picker(point, source))
            self.windows.setdefault(window, {}).setdefault(source.signal, []).append(bound)
            return
        name = source.signal.format(n=point.number)
        if point.function in point_map.counts and point.kind != "FCTR":
            block = (point.function, point.number)
        else:
            block = (source.unit or (SITE if is_of_the_site(name) else ""), 0)
        _, signals = self._blocks.setdefault(block, (point, {}))
        signals.setdefault(name, []).append(Bound(point, self.layout, _picker(point, source)))


@lru_cache(maxsize=256)
def bindings_of(point_map: PointMap) -> Bindings:
    return Bindings(point_map)


def read_signal(unit: Unit, name: str) -> tuple[Any, Quality]:
    signal = unit.signals[name]
    if signal.supported is not None and not signal.supported(unit):
        return None, Quality.MISSING
    if not signal.readable:
        return False, Quality.GOOD  # a command, such as start, rests at off
    value, quality = unit.read(name)
    return for_master(value, unit.context.now.utc_s), quality


def _picker(point: Point, source: SignalSource) -> Callable[[Any], Any] | None:
    """How to get the point's number from a value that is not that number already."""
    if source.signal == FROZEN:
        position = int(source.field or point.position)  # among the frozen totals
        return lambda frozen: frozen.totals[position] if position < len(frozen.totals) else None
    if source.field:
        return windows.field_getter(source.field, point.number)
    if point.kind == "DBI":
        return lambda on: _DOUBLE_BIT_ON if bool(on) != source.inverted else _DOUBLE_BIT_OFF
    if source.inverted:
        return operator.not_
    if point.values and point.kind in ("AI", "AO"):
        codes = codes_of(point)
        return lambda value: codes.get(value or "none", _OTHER) if isinstance(value, str) else value
    return None


def codes_of(point: Point) -> dict[str, int]:
    """The number that stands for each text of an enumeration."""
    pairs = (each.partition("=") for each in point.values.split("; "))
    return {text: int(code) for code, _, text in pairs if code.isdecimal()}


@cache
def _version_number() -> int:
    major, minor, patch = map(int, re.findall(r"\d+", version("bal-gateway"))[:3])
    return major * 10000 + minor * 100 + patch
