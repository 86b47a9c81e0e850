"""The outstations that a `dnp3` section asks for."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from gateway.der.plant import Plant
from gateway.dnp3.lists.heartbeat import HeartbeatWatch
from gateway.dnp3.point_map import BatteryPoints
from gateway.dnp3.section import Dnp3Section
from gateway.dnp3.station_points import StationPoints


class Station(NamedTuple):
    address: int
    points: Callable[[], StationPoints | None]
    """Makes them for the topology as it is now. None while the outstation's battery is not there."""
    heartbeat: HeartbeatWatch | None = None


def battery_stations(section: Dnp3Section, plant: Plant) -> Iterator[Station]:
    for battery, address in section.outstations.items():
        yield Station(address=address, points=partial(_battery_points, battery, section, plant))


def _battery_points(battery: str, section: Dnp3Section, plant: Plant) -> BatteryPoints | None:
    der = plant.ders.get(battery)
    omit = section.unsupported_points == "omit"
    return None if der is None else BatteryPoints(der, section.level, omit, section.points)
