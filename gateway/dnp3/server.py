"""The DNP3 face: its channels, its outstations, and what the console may see of them."""

import asyncio
import logging
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from gateway.base.errors import BadInput
from gateway.base.tasks import background_task
from gateway.der.plant import Plant
from gateway.dnp3.channels import Channels
from gateway.dnp3.context import Context
from gateway.dnp3.feed import Feed
from gateway.dnp3.outstation import Outstation
from gateway.dnp3.router import Router
from gateway.dnp3.section import Dnp3Section
from gateway.dnp3.stations import Station
from gateway.dnp3.time_sync import TimeSync
from gateway.dnp3.traffic import Traffic
from gateway.dnp3.turns import Turns

if TYPE_CHECKING:
    from gateway.dnp3.point_list import ListedPoint

log = logging.getLogger(__name__)
_PAUSE_WHILE_STARTING_S = 0.005
"""Between two outstations. Without it they would starve the disk threads that the site's start is waiting for."""


class MasterStatus(NamedTuple):
    battery: str
    outstation: int
    address: int
    name: str
    role: str
    peer: str | None
    """None while it is not connected."""
    connected_s: float | None
    events_waiting: int
    events_lost: bool


class Dnp3Server:
    def __init__(
        self, section: Dnp3Section, stations: Sequence[Station], plant: Plant, on_listening: Callable[[str], None]
    ) -> None:
        """Touches no port or file until `start`, which then tells `on_listening` where it listens."""
        logging.getLogger("py1815").setLevel(logging.ERROR)  # the traffic view explains the same, at a bounded rate
        self.section, self._plant, self._on_listening = section, plant, on_listening
        self.traffic = Traffic(plant.clock, section.log_frames)
        self.time = TimeSync(plant, section.time_sync_interval_s)
        self._context = Context(
            section=section,
            feed=Feed(),
            traffic=self.traffic,
            time=self.time,
            changes=Turns(),
            reports=Turns(section.unsolicited_hold_s),
        )
        self._stations = stations
        self.outstations: dict[int, Outstation] = {}
        for station in stations:
            self._add_outstation(station)
        self._router = Router(section, self.outstations, self.traffic)
        self._channels = Channels(section, self._router)
        self._starting: asyncio.Task[None] | None = None

    async def start(self) -> None:
        section = self.section
        if section.capture is not None:
            self.traffic.capture_to(section.capture)
        self._on_listening(await self._channels.open())
        for station in self._stations:
            if station.heartbeat is not None:
                station.heartbeat.start(partial(self._echo, station.address))
        self._plant.topology_listeners.append(self._follow_topology)
        self._starting = background_task(self._start_outstations(), "starting outstations")

    async def stop(self) -> None:
        if self._starting is not None:
            self._starting.cancel()
            self._plant.topology_listeners.remove(self._follow_topology)
        for station in self._stations:
            if station.heartbeat is not None:
                station.heartbeat.stop()
        self._channels.close()
        self._router.close()
        for outstation in self.outstations.values():
            outstation.stop()
        self.traffic.close()

    def points(self, name: str) -> "list[ListedPoint]":
        """Those of a battery's outstation, or of a list. Empty for a battery that has no outstation."""
        from gateway.dnp3.point_list import list_points

        outstation = self.outstations.get(self.section.addresses.get(name, -1))
        return [] if outstation is None else list(list_points(outstation.points, outstation.address))

    def masters(self) -> Iterator[MasterStatus]:
        """Every listed master of every outstation, and the guests that are connected."""
        for outstation in self.outstations.values():
            for each in outstation.associations:
                yield MasterStatus(
                    battery=outstation.name,
                    outstation=outstation.address,
                    address=each.master.address,
                    name=each.master.label,
                    role=each.master.role.value,
                    peer=None if each.connection is None else each.connection.peer.label,
                    connected_s=each.connected_s,
                    events_waiting=each.events.total,
                    events_lost=each.events.overflowed,
                )

    def unserved(self) -> list[tuple[str, str]]:
        """The address of each connection that carries no master, and why."""
        return self._router.unserved()

    def _add_outstation(self, station: Station) -> None:
        """Raises BadInput."""
        if (points := station.points()) is not None:
            self.outstations[station.address] = Outstation(station.address, points, self._context, station.heartbeat)
            if station.heartbeat is not None and station.heartbeat.value is not None:
                self._echo(station.address, station.heartbeat.value)

    def _echo(self, address: int, heartbeat: float) -> None:
        self.outstations[address].show_heartbeat(heartbeat)

    async def _start_outstations(self) -> None:
        """One at a time, so that a large site is ready at once. A master's first frame starts its own sooner."""
        for outstation in [each for each in self.outstations.values() if not each.started]:
            outstation.start()
            await asyncio.sleep(_PAUSE_WHILE_STARTING_S if self._plant.time.starting_up else 0)

    def _follow_topology(self) -> None:
        for station in self._stations:
            old = self.outstations.get(station.address)
            if old is not None:
                if old.points.is_current(self._plant):
                    continue
                self._router.drop(old, replaced=old.der is None or old.der.name in self._plant.ders)
                self.outstations.pop(station.address).stop()
            try:
                self._add_outstation(station)
            except BadInput as error:
                log.error("outstation %d is not served: %s", station.address, error)
        if self._starting is not None:
            self._starting.cancel()
        self._starting = background_task(self._start_outstations(), "starting outstations")
