"""What an outstation serves, whether that is a battery's profile or a user's own list."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import ClassVar

from gateway.der.commands.door import Door
from gateway.der.control.timekeeping import Timekeeper
from gateway.der.der import Der
from gateway.der.plant import Plant
from gateway.der.signals.unit import SiteContext, Unit
from gateway.dnp3.profile import Point
from gateway.dnp3.sources import Supports


class PointMap:
    """The points of an outstation, by name and in order."""

    def __init__(
        self,
        points: Iterable[Point],
        level: int = 0,
        counts: Mapping[str, int] = MappingProxyType({}),
        left_out: frozenset[str] = frozenset(),
    ) -> None:
        """`counts` has the number of each repeating block. The functions in `left_out` are not served."""
        self.level, self.counts = level, counts
        self.points = {point.name: point for point in points}
        """Every point, served or not."""
        self.served = [
            point
            for point in self.points.values()
            if point.function not in left_out or isinstance(point.source, Supports)
        ]


class StationPoints(ABC):
    """A map, with the units behind it."""

    takes_floats: ClassVar[bool] = False

    def __init__(self, name: str, der: Der | None, context: SiteContext, door: Door, time: Timekeeper) -> None:
        """`der` is the battery whose curves, schedules and frozen counters it shows, if there is one."""
        self.name, self.der, self.context, self.door, self.time = name, der, context, door, time

    @property
    @abstractmethod
    def map(self) -> PointMap: ...

    @property
    @abstractmethod
    def profile(self) -> str:
        """Where the points come from, in words."""

    @abstractmethod
    def unit_of(self, point: Point) -> Unit: ...

    @abstractmethod
    def deadband(self, point: Point) -> float: ...

    @abstractmethod
    def is_local(self) -> bool:
        """Whether remote commands are refused, as in maintenance."""

    @abstractmethod
    def in_trouble(self) -> bool:
        """Whether a battery does not answer, or settings cannot be stored."""

    @abstractmethod
    def is_current(self, plant: Plant) -> bool:
        """False once a change of the topology has altered the map, or the units behind it."""
