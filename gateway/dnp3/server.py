"""The DNP3 face: its listeners, its outstations, and what the console may see of them."""

import asyncio
import logging
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from gateway.base.errors import BadInput
from gateway.base.section import Address
from gateway.der.plant import Plant
from gateway.dnp3.connection import Connection
from gateway.dnp3.context import Context
from gateway.dnp3.feed import Feed
from gateway.dnp3.outstation import Outstation
from gateway.dnp3.router import Router
from gateway.dnp3.section import Dnp3Section
from gateway.dnp3.stations import Station
from gateway.dnp3.time_sync import TimeSync
from gateway.dnp3.traffic import Traffic
from gateway.dnp3.turns import Turns
from gateway.net.peers import explaining_listen_errors

if TYPE_CHECKING:
    from gateway.dnp3.point_list import ListedPoint
    from gateway.dnp3.serial_line import SerialLine
    from gateway.net.tls_listener import TlsListener

log = logging.getLogger(__name__)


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
        self._listener: asyncio.Server | TlsListener | None = None
        self._lines: list[SerialLine] = []
        self._starting: asyncio.Task[None] | None = None

    async def start(self) -> None:
        section = self.section
        if section.capture is not None:
            self.traffic.capture_to(section.capture)
        if (address := section.tcp_address) is not None:
            with explaining_listen_errors("DNP3", address):
                self._listener = await self._listen(address)
            self._on_listening(str(Address(address.host, self._listener.sockets[0].getsockname()[1])))
        else:
            self._on_listening("serial")
        if section.serial:
            from gateway.dnp3.serial_line import SerialLine

            self._lines = [SerialLine(each, self._connection) for each in section.serial]
            for line in self._lines:
                line.keep_open()
        for station in self._stations:
            if station.heartbeat is not None:
                station.heartbeat.start(partial(self._echo, station.address))
        self._plant.topology_listeners.append(self._follow_topology)
        self._starting = asyncio.create_task(self._start_outstations())

    async def stop(self) -> None:
        if self._starting is not None:
            self._starting.cancel()
            self._plant.topology_listeners.remove(self._follow_topology)
        for station in self._stations:
            if station.heartbeat is not None:
                station.heartbeat.stop()
        if self._listener is not None:
            self._listener.close()
        for line in self._lines:
            line.close()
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

    async def _listen(self, address: Address) -> "asyncio.Server | TlsListener":
        if self.section.tls is None:
            return await asyncio.get_running_loop().create_server(self._connection, *address, backlog=1024)
        from gateway.net.tls_listener import TlsListener

        context = self.section.tls.server_context()
        return TlsListener(address, context, self._connection, lambda peer, text: self.traffic.note(peer, None, text))

    def _add_outstation(self, station: Station) -> None:
        """Raises BadInput."""
        if (points := station.points()) is not None:
            self.outstations[station.address] = Outstation(station.address, points, self._context, station.heartbeat)
            if station.heartbeat is not None and station.heartbeat.value is not None:
                self._echo(station.address, station.heartbeat.value)

    def _echo(self, address: int, heartbeat: float) -> None:
        self.outstations[address].show_heartbeat(heartbeat)

    def _connection(self) -> Connection:
        return Connection(self._router, self.section.keep_alive_s, self.section.confirm_timeout_s)

    async def _start_outstations(self) -> None:
        """One at a time, so that a large site is ready at once. A master's first frame starts its own sooner."""
        for outstation in [each for each in self.outstations.values() if not each.started]:
            outstation.start()
            await asyncio.sleep(0)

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
        self._starting = asyncio.create_task(self._start_outstations())
