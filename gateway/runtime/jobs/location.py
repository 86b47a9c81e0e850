"""Keeps each battery's place in the grid up to date."""

from collections.abc import Iterable

from gateway.bal.battery import Battery
from gateway.bal.location import Grid
from gateway.base.errors import nearest
from gateway.der.basics.moment import Moment
from gateway.der.der import Der
from gateway.fleet.section import GridSection
from gateway.runtime.site import Site


class _Locator:
    """Gives each DER its location. Members come before their aggregates, so each battery is looked at once."""

    def __init__(self, site: Site, grid: Grid) -> None:
        self._site, self._grid = site, grid
        self._points: dict[Battery, frozenset[str]] = {}
        self._networked: dict[Battery, Der] = {}
        """The batteries that have a part on another gateway. Their connection points can change at any time."""

    def locate_all(self) -> None:
        ders = sorted(self._site.plant.ders.values(), key=lambda der: der.battery.serial)
        self._points = {der.battery: self._points[der.battery] for der in ders if der.battery in self._points}
        self._networked = {}
        for der in ders:
            battery = der.battery
            if battery.far_device is not None or not self._networked.keys().isdisjoint(battery.below()):
                self._networked[battery] = der
        self._locate(ders)

    def follow_other_gateways(self, now: Moment) -> None:
        self._locate(self._networked.values())

    def _locate(self, ders: Iterable[Der]) -> None:
        for der in ders:
            battery, below = der.battery, der.battery.below()
            own = self._site.connection_point(der.name)
            if own is None and len(below) == 1:
                self._points[battery] = self._points[below[0]]
                der.location = self._site.plant.ders[below[0].name].location
                continue
            if own is None:
                distinct = {self._points[member] for member in below}
                far = battery.far_device
                points = frozenset(() if far is None else far.connection_points).union(*distinct)
            else:
                points = frozenset({own})
            if points != self._points.get(battery):
                self._points[battery], der.location = points, self._grid.locate(points)


def build(site: Site, section: GridSection) -> None:
    config, grid = site.config, section.graph()
    points = {name: point for name in config.batteries if (point := site.connection_point(name)) is not None}
    if section.lines:
        for name, point in points.items():
            if point not in grid and config.batteries[name] is site.amendments.file.batteries.get(name):
                problem = f"no line of the grid reaches '{point}'; {nearest(point, grid.nodes)}"
                raise config.error(("batteries", name, "connection_point"), problem)
    locator = _Locator(site, grid)
    site.plant.topology_listeners.append(locator.locate_all)
    if points or any(battery.far_device is not None for battery in site.batteries.values()):
        locator.locate_all()
    site.plant.tick_hooks.append(locator.follow_other_gateways)
