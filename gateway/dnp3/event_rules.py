"""Which changes of a point are events."""

from gateway.dnp3.events import new_event
from gateway.dnp3.objects import STATE_SHIFT
from gateway.dnp3.profile import Point
from gateway.dnp3.station_points import StationPoints


class EventRules:
    """The points' own classes and deadbands."""

    __slots__ = ("points", "reported")

    def __init__(self, points: StationPoints) -> None:
        self.points = points
        self.reported: dict[int, float] = {}
        """What the last event said, for each number that has since moved within its deadband. By its offset."""

    def class_of(self, point: Point) -> int:
        return point.event_class

    def deadband_of(self, point: Point) -> float:
        return self.points.deadband(point)

    def event_for(
        self, point: Point, offset: int, old: tuple[int, float], flags: int, value: float, time_ms: int
    ) -> bytes | None:
        """`old` has the flags and the value before this change."""
        kind, reported = point.kind, self.reported.pop(offset, old[1])
        event_class = self.class_of(point)
        if not event_class:
            return None
        # Reaching zero is always an event: a battery that has stopped must not seem to trickle on.
        if kind in ("AI", "CTR") and flags == old[0] and value and abs(value - reported) <= self.deadband_of(point):
            self.reported[offset] = reported
            return None
        form = kind, point.format, kind not in STATE_SHIFT or self.points.time.synchronized
        return new_event(event_class, form, point.position, flags, value, time_ms)
