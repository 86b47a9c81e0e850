"""A list's points, with the units that they span."""

from collections.abc import Iterable, Iterator

from gateway.der.commands.states import MAINTENANCE
from gateway.der.der import Der
from gateway.der.monitoring.obedience import is_local
from gateway.der.plant import Plant
from gateway.der.signals.unit import Unit
from gateway.dnp3.profile import Point
from gateway.dnp3.sources import SignalSource, Spare
from gateway.dnp3.station_points import PointMap, StationPoints


class ListPoints(StationPoints):
    """A point whose unit has gone is served as a spare, and so keeps its index and claims nothing."""

    takes_floats = True

    def __init__(self, name: str, points: Iterable[Point], plant: Plant) -> None:
        super().__init__(name, None, plant.context, plant.door, plant.time)
        points = list(points)
        self._units = {unit: plant.units.get(unit) for point in points for unit in units_of(point)}
        self.batteries = [unit for unit in self._units.values() if isinstance(unit, Der)]
        self._map = PointMap(point if self._has_unit(point) else point._replace(source=Spare()) for point in points)

    @property
    def map(self) -> PointMap:
        return self._map

    @property
    def profile(self) -> str:
        return f"Point list {self.name}"

    def unit_of(self, point: Point) -> Unit:
        unit = self._units[point.source.unit] if isinstance(point.source, SignalSource) else None
        return unit or self.context.site

    def deadband(self, point: Point) -> float:
        return point.deadband

    def is_local(self) -> bool:
        return any(map(is_local, self.batteries)) or bool(self.context.site[MAINTENANCE])

    def in_trouble(self) -> bool:
        return any(der.battery.status.stale for der in self.batteries) or "storage" in self.context.site.alarms

    def is_current(self, plant: Plant) -> bool:
        return all(plant.units.get(name) is unit for name, unit in self._units.items())

    def _has_unit(self, point: Point) -> bool:
        return not isinstance(point.source, SignalSource) or self._units[point.source.unit] is not None


def units_of(point: Point) -> Iterator[str]:
    """The names of the units that it reads or writes."""
    if isinstance(point.source, SignalSource):
        yield point.source.unit
        yield from (write.unit for write in point.source.also)
