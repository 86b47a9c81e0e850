"""The IEC 61850 face: serves a layout over MMS, and keeps it in step with the plant."""

import asyncio
from functools import lru_cache
from typing import Any, NamedTuple

from gateway.base.section import Address
from gateway.der.der import Der
from gateway.der.unit import Watcher
from gateway.iec61850.access import Gate
from gateway.iec61850.layout import Layout, Served
from gateway.iec61850.mms import limits
from gateway.iec61850.mms.connection import Connection
from gateway.iec61850.mms.device import Device
from gateway.iec61850.mms.files import FileStore
from gateway.iec61850.mms.ports import Surroundings, Timers
from gateway.iec61850.mms.server import Server
from gateway.iec61850.mms.traffic import Traffic
from gateway.iec61850.model.objects import DeviceModel
from gateway.iec61850.scl.export import PRODUCT
from gateway.net.peers import explaining_listen_errors


class ConnectedClient(NamedTuple):
    name: str
    role: str
    address: str
    tls: bool
    connected_s: float
    """UTC."""
    requests: int
    reports: tuple[str, ...]
    """The report blocks that it has enabled."""


class Iec61850Face:
    def __init__(self, layout: Layout, endpoints: dict[str, str], timers: Timers | None = None) -> None:
        """Once it listens, its addresses are put in `endpoints`."""
        self.layout, self._endpoints, self._timers = layout, endpoints, timers
        self.traffic = Traffic(layout.plant.clock)
        self._server: Server | None = None
        self._listeners: list[asyncio.Server] = []
        self._watches: dict[str, tuple[Der, Watcher]] = {}

    async def start(self) -> None:
        layout, section, plant = self.layout, self.layout.section, self.layout.plant
        around = Surroundings(plant.clock, self._timers or asyncio.get_running_loop(), 0)
        gate = Gate(section, plant.clock)
        self._server = server = Server(
            around,
            identity=(PRODUCT, PRODUCT, layout.version),
            allows=gate.allows,
            admit=gate.admit,
            heard_from=plant.time.heard_from,
            files=FileStore(f"{layout.ied_name}.cid", layout.scl, around),
            traffic=self.traffic,
            max_clients=section.max_clients,
            report_buffer_bytes=int(section.report_buffer_mb * 2**20),
        )
        server.add([self._device(server, each) for each in layout.served.values()])
        plant.topology_listeners.append(self._follow_topology)
        if layout.address is not None:
            await self._listen(server, "iec61850", layout.address)
        if section.tls is not None:
            context = section.tls.server_context()
            options = {"ssl": context, "ssl_handshake_timeout": limits.HANDSHAKE_S}
            await self._listen(server, "iec61850-tls", section.tls.listen, **options)

    async def stop(self) -> None:
        for listener in self._listeners:
            listener.close()
        if self._server is not None:
            self.layout.plant.topology_listeners.remove(self._follow_topology)
            self._server.close()
        for der, watcher in self._watches.values():
            der.unwatch(watcher)
        self._server, self._listeners, self._watches = None, [], {}

    def clients(self) -> list[ConnectedClient]:
        return [
            ConnectedClient(
                each.identity.name,
                each.identity.role.value,
                str(Address(*each.peer[:2])),
                each.peer.secure,
                each.connected_s,
                each.requests,
                tuple(each.enabled_blocks()),
            )
            for each in (self._server.clients if self._server else ())
        ]

    async def _listen(self, server: Server, endpoint: str, address: Address, **options: Any) -> None:
        with explaining_listen_errors("IEC 61850", address):
            loop = asyncio.get_running_loop()
            listener = await loop.create_server(lambda: Connection(server), *address, backlog=256, **options)
        self._listeners.append(listener)
        self._endpoints[endpoint] = str(Address(address.host, listener.sockets[0].getsockname()[1]))

    def _device(self, server: Server, served: Served) -> Device:
        device = Device(self.layout.ied_name, served.instance, served.model, served.source, server.around)
        der = served.source.der

        def watcher(_: Der, signals: list[str]) -> None:
            device.signals_changed(signals)

        der.watch(watcher, _signals(served.model))
        self._watches[der.name] = der, watcher
        return device

    def _follow_topology(self) -> None:
        assert self._server is not None
        layout, wanted = self.layout, dict.fromkeys(self.layout.wanted())
        for name, (der, watcher) in list(self._watches.items()):
            if name not in wanted or layout.plant.ders[name] is not der:
                der.unwatch(watcher)
                del self._watches[name]
                self._server.remove(layout.served.pop(name).source.device_name)
        self._server.add([self._device(self._server, layout.add(name)) for name in wanted if name not in self._watches])


@lru_cache(maxsize=256)
def _signals(model: DeviceModel) -> frozenset[str]:
    return frozenset(signal for each in model.objects for signal in each.signals)
