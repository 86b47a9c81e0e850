"""Keeps an image up to date, and decides which changes are events."""

from collections.abc import Sequence
from typing import Any

from gateway.der.der import Der
from gateway.der.signals.unit import Unit
from gateway.dnp3.binding import Bound, Step, read_signal
from gateway.dnp3.events import ANALOG, BINARY, EVENT, FROZEN_COUNTER, UNTIMELY_BINARY
from gateway.dnp3.image import ANALOG_VALUE, ONLINE, OVER_RANGE, Image
from gateway.dnp3.point_map import BatteryPoints, rating_w
from gateway.dnp3.profile import INT32_MAX, INT32_MIN


class Tracker:
    __slots__ = ("_points", "_reported", "events", "image")

    def __init__(self, image: Image, points: BatteryPoints) -> None:
        self.image, self._points = image, points
        self.events: list[bytes] = []
        """Its owner takes them from here."""
        self._reported: dict[int, int] = {}
        """What the last event said, for each analog that has since moved within its deadband."""

    def show_signal(self, unit: Unit, name: str, bounds: Sequence[Bound], time_ms: int) -> None:
        value, quality = read_signal(unit, name)
        for bound in bounds:
            self.show(bound, *bound.encode(value, quality), time_ms)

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
            # Reaching zero is always news: a battery that has stopped must not seem to trickle on.
            if flags == old_flags and value and abs(value - reported) <= self._points.deadband(bound.point):
                self._reported[offset] = reported
                return
            event = ANALOG
        elif kind == "BI":
            event = BINARY if self._points.der.plant.time.synchronized else UNTIMELY_BINARY
        else:
            event, value = FROZEN_COUNTER, value - 2**32 if value > INT32_MAX else value
        self.events.append(EVENT.pack(bound.event_class, event, bound.point.position, flags, value, time_ms))

    def follow(self, steps: Sequence[Step], der: Der, news: Sequence[Any], time_ms: int) -> None:
        """`show_signal` for the analog inputs of a routine publication, in which no quality has changed."""
        data, reported, rated_w = self.image.writable(), self._reported, rating_w(der)
        unpack, pack = ANALOG_VALUE.unpack_from, ANALOG_VALUE.pack_into
        for place, scale, offset, event_class, index, deadband, share, multiplier, name, bound in steps:
            flags, old_value = unpack(data, offset)
            scaled = news[place] * scale
            if flags & (ONLINE | OVER_RANGE) != ONLINE or not INT32_MIN <= scaled <= INT32_MAX:
                self.show_signal(der, name, (bound,), time_ms)
            elif (value := round(scaled)) != old_value:
                pack(data, offset, flags, value)
                if not event_class:
                    continue
                last = reported.get(offset, old_value)
                if value and abs(value - last) <= deadband + share * rated_w / multiplier:
                    reported[offset] = last
                else:
                    reported.pop(offset, None)
                    self.events.append(EVENT.pack(event_class, ANALOG, index, flags, value, time_ms))
