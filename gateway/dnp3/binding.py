"""From a signal's value and quality to a point's wire integer and flags."""

import math
import re
from collections.abc import Callable, Mapping
from functools import cache, lru_cache
from importlib.metadata import version
from typing import Any

from gateway.der.schedules.in_utc import for_master
from gateway.der.signals.holders import is_of_the_site
from gateway.der.signals.signal import SIGNALS, Quality
from gateway.der.signals.unit import Unit
from gateway.dnp3 import windows
from gateway.dnp3.image import COMM_LOST, LOCAL_FORCED, ONLINE, OVER_RANGE, REFERENCE_ERR, Image, Layout
from gateway.dnp3.point_map import SUPPORTS, BatteryPoints, PointMap
from gateway.dnp3.profile import INT32_MAX, INT32_MIN, OUTPUT_KINDS, Point

FROZEN = "energy.frozen"
_OTHER = 99  # the code of a text that an enumeration does not list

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

    __slots__ = ("_flags", "event_class", "kind", "offset", "pick", "point", "scale")

    def __init__(self, point: Point, layout: Layout, pick: Callable[[Any], Any] | None = None) -> None:
        self.point, self.kind, self.event_class = point, point.kind, point.event_class
        self.offset = layout.offset(point.kind, point.position)
        self.pick = pick
        self.scale = (-1 if point.signal.startswith("-") else 1) / point.multiplier
        self._flags = (
            _ANALOG_INPUT_FLAGS if point.kind == "AI" else _OUTPUT_FLAGS if point.kind in OUTPUT_KINDS else _FLAGS
        )

    def encode(self, value: Any, quality: Quality) -> tuple[int, int]:
        """The flags, and the wire integer."""
        flags = self._flags[quality]
        if self.pick is not None and value is not None:
            value = self.pick(value)
        if value is None or value != value:
            return flags & COMM_LOST, 0
        scaled = value * self.scale
        if self.kind.endswith("CTR"):
            return flags, round(scaled) % 2**32
        if INT32_MIN <= scaled <= INT32_MAX:
            return flags, round(scaled)
        return flags | OVER_RANGE, int(min(max(scaled, INT32_MIN), INT32_MAX)) if math.isfinite(scaled) else 0


BySignal = dict[str, list[Bound]]


class Bindings:
    """A map's points, indexed by the signals that drive them. A point that is bound to nothing stays offline."""

    def __init__(self, point_map: PointMap) -> None:
        self.layout = Layout(point_map.served)
        self._constants: list[tuple[Bound, int]] = []
        self._supports: list[tuple[Bound, str]] = []
        self.selectors: dict[str, list[Bound]] = {}
        self.windows: dict[str, BySignal] = {}
        """By window, then by the template of the signal's name."""
        self._blocks: dict[tuple[str, int], tuple[Point, BySignal]] = {}
        for point in point_map.served:
            if point.signal:
                self._bind(point, point_map)
        self._merged: dict[tuple[tuple[str, int], ...], BySignal] = {}
        self._image, self._window_image = Image(self.layout), Image(self.layout)
        self._shown: dict[int, tuple[Any, Quality]] = {}
        """The value and quality last put into the image, by the id of a signal's list of points."""
        self._drawn_from: list[BySignal] = []
        for bound, value in self._constants:
            self._image.put(bound.kind, bound.offset, ONLINE, value)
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

    def sources(self, points: BatteryPoints) -> dict[Unit, BySignal]:
        """The points of each DER and meter behind this battery, outside the windows."""
        blocks: dict[Unit, list[tuple[str, int]]] = {}
        for block, (example, _) in self._blocks.items():
            blocks.setdefault(points.unit_of(example), []).append(block)
        return {unit: self._merge(tuple(own)) for unit, own in blocks.items()}

    def first_image(self, der: Unit, sources: Mapping[Unit, BySignal]) -> Image:
        """The present values, outside the windows.

        Batteries are mostly alike, so this starts from the last one's image, and encodes only what differs.
        """
        if list(sources.values()) != self._drawn_from:  # the blocks have other owners
            self._drawn_from, self._shown = list(sources.values()), {}
        for unit, source in sources.items():
            self._draw(self._image, unit, source)
        for bound, name in self._supports:
            self._image.put(bound.kind, bound.offset, ONLINE, der.supports(name))
        return self._image.copy()

    def first_windows(self, der: Unit) -> Image:
        """The windows, with both selectors at 1."""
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
        mark, rest = point.signal[0], point.signal[1:]
        if mark == "=":
            named = {"level": point_map.level, "version": _version_number(), **point_map.counts}
            self._constants.append((Bound(point, self.layout), named[rest] if rest in named else int(rest)))
        elif mark == SUPPORTS:
            self._supports.append((Bound(point, self.layout), rest))
        elif mark == windows.SELECTOR:
            self.selectors.setdefault(rest, []).append(Bound(point, self.layout))
        else:
            name, _, field = point.signal.removeprefix("-").partition(":")
            if window := windows.window_of(name):
                pick = windows.field_getter(field, point.number) if field else None
                self.windows.setdefault(window, {}).setdefault(name, []).append(Bound(point, self.layout, pick))
                return
            name = name.format(n=point.number)
            in_block = point.function in point_map.counts and point.kind != "FCTR"
            block = (point.function, point.number) if in_block else ("site" if is_of_the_site(name) else "", 0)
            _, signals = self._blocks.setdefault(block, (point, {}))
            signals.setdefault(name, []).append(Bound(point, self.layout, _picker(point, name, field)))


@lru_cache(maxsize=256)
def bindings_of(point_map: PointMap) -> Bindings:
    return Bindings(point_map)


def read_signal(unit: Unit, name: str) -> tuple[Any, Quality]:
    signal = SIGNALS[name]
    if signal.supported is not None and not signal.supported(unit):
        return None, Quality.MISSING
    if not signal.readable:
        return False, Quality.GOOD  # a command, such as start, rests at off
    value, quality = unit.read(name)
    return for_master(value, unit.context.now.utc_s), quality


def _picker(point: Point, name: str, field: str) -> Callable[[Any], Any] | None:
    if name == FROZEN:
        position = point.position
        return lambda frozen: frozen.totals[position] if position < len(frozen.totals) else None
    if field:
        return windows.field_getter(field, point.number)
    if SIGNALS[name].type is str:
        codes = {text: int(code) for code, _, text in (each.partition("=") for each in point.values.split("; "))}
        return lambda text: codes.get(text or "none", _OTHER)
    return None


@cache
def _version_number() -> int:
    major, minor, patch = map(int, re.findall(r"\d+", version("bal-gateway"))[:3])
    return major * 10000 + minor * 100 + patch
