"""A site's side of a fleet: it dials the broker, reports its batteries, and takes the head-end's leases."""

import asyncio
import math
import random
import zlib
from collections import deque

from nats.aio.client import Client

from gateway.der.basics.roles import Origin
from gateway.der.commands.ports import AuditEntry
from gateway.der.der import Der
from gateway.der.plant import Plant
from gateway.der.signals.alarms import Priority
from gateway.fleet import subjects
from gateway.fleet.broker import Broker, wait_for
from gateway.fleet.keys import FleetSection
from gateway.fleet.upload import Uploader
from gateway.net.fleet_messages import Beacon, Catalog, Resend, SiteReport
from gateway.net.lease_server import LeaseServer
from gateway.net.messages import Command

HEAD_END_SILENT_S = 30.0
"""After this long without a beacon, nobody is listening, and the site stops reporting."""
BEACONS_KEPT = 8
MIN_REPORT_GAP_S = 0.1
CATALOG_CHECK_S = 10.0
TREES_PER_SLICE = 12


class SiteFace:
    def __init__(
        self, section: FleetSection, plant: Plant, lease_server: LeaseServer, uploader: Uploader | None
    ) -> None:
        assert section.site is not None
        self._section, self._name, self._plant, self._lease_server = section, section.site, plant, lease_server
        self._uploader = uploader
        offered = None if section.batteries is None else frozenset(section.batteries)
        self._origin = Origin(section.role, subjects.HEAD_END, "fleet", batteries=offered)
        handlers = {subjects.EVERYONE: self._on_beacon, subjects.down(self._name, "*"): self._on_message}
        self.broker = Broker(section, handlers, self._while_connected)
        self._head_end: str | None = None
        self._offsets_s: deque[float] = deque(maxlen=BEACONS_KEPT)
        self._heard_at_s = -math.inf
        self._catalog = Catalog(revision="none", batteries={})
        self._catalog_checked_at_s = -math.inf
        self._catalog_wanted = self._urgent = False
        self._wake = asyncio.Event()

    async def start(self) -> None:
        """The site runs whether or not the broker answers."""
        self._plant.journal.listeners.append(self._on_audit)
        self.broker.on_change = self._raise_alarm
        self.broker.start()

    async def stop(self) -> None:
        self._plant.journal.listeners.remove(self._on_audit)
        await self.broker.stop()

    def overview(self) -> dict[str, object]:
        return {
            "role": "site",
            "site": self._name,
            "broker": self._section.url,
            "problem": self.broker.problem or (None if self._is_heard() else "the head-end is silent"),
            "offered": [der.name for der in self._offered()],
        }

    def _raise_alarm(self) -> None:
        problem = self.broker.problem
        message = f"no link to the fleet's broker at {self._section.url} ({problem}); the site runs alone"
        self._plant.site.set_alarm("fleet_link", problem is not None, Priority.WARNING, message)

    def _on_audit(self, entry: AuditEntry) -> None:
        if entry.refusal is None and entry.signal != "lease.holder":
            self._urgent = True
            self._wake.set()

    async def _on_beacon(self, subject: str, data: bytes) -> None:
        beacon, now_s = Beacon.decode(data), self._plant.clock.monotonic_s()
        if beacon.head_end != self._head_end or not self._is_heard():
            self._offsets_s.clear()
            self._wake.set()
        self._head_end, self._heard_at_s = beacon.head_end, now_s
        self._offsets_s.append(beacon.clock_s - now_s)
        if beacon.send_catalog:
            self._catalog_wanted = True
            self._wake.set()

    async def _on_message(self, subject: str, data: bytes) -> None:
        kind = subject.rpartition(".")[2]
        if kind == "command":
            await self._on_command(Command.decode(data))
        elif kind == "beacon":
            await self._on_beacon(subject, data)
        elif kind == "resend" and self._uploader is not None:
            self._uploader.go_back(Resend.decode(data))

    async def _on_command(self, command: Command) -> None:
        """The pass follows the answer in slices, so that the site's own masters do not wait behind all of it."""
        receipt, affected = self._lease_server.accept(command, self._origin)
        waiting = list({der.battery.tree: der for der in affected}.values())  # a pass covers a whole tree
        try:
            await self.broker.send_at_once(subjects.up(self._name, "receipt"), receipt)
            while len(waiting) > TREES_PER_SLICE:
                self._lease_server.follow(waiting[:TREES_PER_SLICE])
                del waiting[:TREES_PER_SLICE]
                await asyncio.sleep(0)
        finally:  # also if the link is lost meanwhile
            self._lease_server.follow(waiting)

    async def _while_connected(self, client: Client) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._report_forever())
            if self._uploader is not None:
                tasks.create_task(self._uploader.run(client, self.broker))

    async def _report_forever(self) -> None:
        period_s, now = self._section.report_s, self._plant.clock.monotonic_s
        phase_s = random.uniform(0, period_s)  # so that the sites of a fleet take turns
        while True:
            self._wake.clear()
            if self._is_heard():
                await self._report()
            await asyncio.sleep(min(MIN_REPORT_GAP_S, period_s / 2))
            await wait_for(self._wake, period_s - (now() + phase_s) % period_s)

    async def _report(self) -> None:
        assert self._head_end is not None
        self._update_catalog()
        if self._catalog_wanted:
            self._catalog_wanted = False
            await self.broker.send(subjects.up(self._name, "catalog"), self._catalog)
        clock, lease_server, origin = self._plant.clock, self._lease_server, self._origin
        now_s, utc_s = clock.monotonic_s(), clock.utc_s()
        report = SiteReport.model_construct(
            gateway=lease_server.gateway,
            clock_s=now_s,
            head_end=self._head_end,
            head_end_clock_s=now_s + max(self._offsets_s),  # by the beacon that was quickest
            period_s=self._section.report_s,
            revision=self._catalog.revision,
            batteries={der.name: lease_server.state(der, origin, utc_s) for der in self._offered()},
            delivered_wh=lease_server.delivered_wh(origin),
            urgent=self._urgent,
        )
        self._urgent = False
        await self.broker.send(subjects.up(self._name, "report"), report)

    def _update_catalog(self) -> None:
        offered, now_s = self._offered(), self._plant.clock.monotonic_s()
        listed = [(name, each.ratings) for name, each in self._catalog.batteries.items()]
        same_ratings = listed == [(der.name, der.battery.status.expected) for der in offered]
        if same_ratings and not self._urgent and now_s - self._catalog_checked_at_s < CATALOG_CHECK_S:
            return
        self._catalog_checked_at_s = now_s
        batteries = {der.name: self._lease_server.describe(der) for der in offered}
        for description in batteries.values():
            description.tags |= frozenset(self._section.tags)
        if batteries != self._catalog.batteries:
            content = [
                (name, each.ratings, *map(sorted, (each.tags, each.connection_points, each.via)))
                for name, each in batteries.items()
            ]
            revision = f"{zlib.crc32(repr(content).encode()):08x}"
            self._catalog, self._catalog_wanted = Catalog.model_construct(revision=revision, batteries=batteries), True

    def _offered(self) -> list[Der]:
        ders, names = self._plant.ders, self._section.batteries
        if names is None:
            return [der for der in ders.values() if der.battery.owner is None]
        return [ders[name] for name in dict.fromkeys(names) if name in ders]

    def _is_heard(self) -> bool:
        return self._plant.clock.monotonic_s() - self._heard_at_s < HEAD_END_SILENT_S
