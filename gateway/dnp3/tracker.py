"""Keeps an image up to date, and gives each master the events that its changes make."""

from collections.abc import Iterable, Sequence
from typing import Any, Protocol

from gateway.der.signals.signal import Quality
from gateway.dnp3.binding import Bound
from gateway.dnp3.event_rules import EventRules
from gateway.dnp3.image import Image
from gateway.dnp3.objects import fitted
from gateway.dnp3.profile import Point
from gateway.dnp3.station_points import StationPoints


class Listener(Protocol):
    @property
    def own_rules(self) -> EventRules | None: ...

    def add_events(self, events: Sequence[bytes]) -> None: ...


class Tracker:
    """Masters share the same events, unless they have rules of their own."""

    __slots__ = ("_changes", "_events", "_rules", "image")

    def __init__(self, image: Image, points: StationPoints) -> None:
        self.image, self._rules = image, EventRules(points)
        self._events: list[bytes] = []
        self._changes: list[tuple[Point, int, tuple[int, float], int, float, int]] | None = None
        """Kept only once a master has rules of its own."""

    def share_changes_with(self, rules: EventRules) -> None:
        """They go on from what has been reported so far."""
        rules.reported |= self._rules.reported
        self._changes = self._changes or []

    def show_signal(self, bounds: Sequence[Bound], value: Any, quality: Quality, time_ms: int) -> None:
        for bound in bounds:
            flags, number = bound.encode(value, quality)
            self.show(bound, flags, number, time_ms)

    def show(self, bound: Bound, flags: int, value: float, time_ms: int) -> None:
        """Take a point's value. `deliver` must follow."""
        kind, offset, point = bound.kind, bound.offset, bound.point
        if point.format == "float":
            flags, value = fitted("r", flags, value)
        old = self.image.get(kind, offset)
        if old == (flags, value) and kind != "FCTR":  # every freeze is an event
            return
        self.image.put(kind, offset, flags, value)
        if bound.event_class and (event := self._rules.event_for(point, offset, old, flags, value, time_ms)):
            self._events.append(event)
        if self._changes is not None:
            self._changes.append((point, offset, old, flags, value, time_ms))

    def deliver(self, listeners: Iterable[Listener]) -> None:
        shared, changes = self._events, self._changes
        if not (shared or changes):
            return
        for listener in listeners:
            rules, events = listener.own_rules, shared
            if rules is not None:
                events = [event for change in changes or () if (event := rules.event_for(*change))]
            if events:
                listener.add_events(events)
        shared.clear()
        if changes:
            changes.clear()
