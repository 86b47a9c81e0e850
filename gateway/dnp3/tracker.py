"""Keeps an image up to date, and decides which changes are events."""

from collections.abc import Sequence
from typing import Any

from gateway.der.signals.signal import Quality
from gateway.dnp3.binding import Bound
from gateway.dnp3.events import ANALOG, BINARY, EVENT, FROZEN_COUNTER, UNTIMELY_BINARY
from gateway.dnp3.image import Image
from gateway.dnp3.point_map import BatteryPoints
from gateway.dnp3.profile import INT32_MAX


class Tracker:
    __slots__ = ("_points", "_reported", "events", "image")

    def __init__(self, image: Image, points: BatteryPoints) -> None:
        self.image, self._points = image, points
        self.events: list[bytes] = []
        """Its owner takes them from here."""
        self._reported: dict[int, int] = {}
        """What the last event said, for each analog that has since moved within its deadband."""

    def show_signal(self, bounds: Sequence[Bound], value: Any, quality: Quality, time_ms: int) -> None:
        for bound in bounds:
            flags, number = bound.encode(value, quality)
            self.show(bound, flags, number, time_ms)

    def show(self, bound: Bound, flags: int, value: int, time_ms: int) -> None:
        """Take a point's value. A change is an event, unless the class or the deadband says otherwise."""
        kind, offset = bound.kind, bound.offset
        old_flags, old_value = self.image.get(kind, offset)
        if value == old_value and flags == old_flags and kind != "FCTR":  # every freeze is an event
            return
        self.image.put(kind, offset, flags, value)
        if not bound.event_class:
            return
        if kind == "AI":
            reported = self._reported.pop(offset, old_value)
            # Reaching zero is always an event: a battery that has stopped must not seem to trickle on.
            if flags == old_flags and value and abs(value - reported) <= self._points.deadband(bound.point):
                self._reported[offset] = reported
                return
            event = ANALOG
        elif kind == "BI":
            event = BINARY if self._points.der.time.synchronized else UNTIMELY_BINARY
        else:
            event, value = FROZEN_COUNTER, value - 2**32 if value > INT32_MAX else value
        self.events.append(EVENT.pack(bound.event_class, event, bound.point.position, flags, value, time_ms))
