"""Takes each frame to the association that its link addresses name, if its peer may use that address."""

import asyncio
from collections.abc import Mapping
from itertools import islice

from py1815 import link
from py1815.transport import FIN_MASK

from gateway.dnp3.association import Association
from gateway.dnp3.connection import Connection, Peer
from gateway.dnp3.frames import Frame
from gateway.dnp3.outstation import Outstation
from gateway.dnp3.section import Dnp3Section, MasterSection
from gateway.dnp3.session.link import BROADCASTS
from gateway.dnp3.traffic import Traffic
from gateway.net.peers import in_networks

GREET_AFTER_S = 1.0
MAX_GUEST_ASSOCIATIONS = 256
MAX_GUEST_EVENTS_PER_CLASS = 200
_LONGEST_REQUEST_BYTES = 9 * link.MAX_FRAME
_ADDRESSES_SHOWN = 8


class _Client:
    """What the router keeps for a connection."""

    def __init__(self) -> None:
        self.associations: dict[tuple[int, int], Association] = {}
        """By the master's address and the outstation's."""
        self.unfinished = b""
        """The first frames of a request, which the traffic view shows together with the last."""
        self.refusal = "it has sent no frame yet"
        """Why it is not served, while it has no association."""


class Router:
    def __init__(self, section: Dnp3Section, outstations: Mapping[int, Outstation], traffic: Traffic) -> None:
        self.traffic = traffic
        self._section, self._outstations = section, outstations
        self._masters = {master.address: master for master in section.masters}
        self._clients: dict[Connection, _Client] = {}
        self._guests: set[Association] = set()

    def admit(self, connection: Connection) -> bool:
        """When the port is full, the oldest connection that carries no listed master makes room."""
        callers = sum(each.peer.dialled is None for each in self._clients)
        if connection.peer.dialled is None and callers >= self._section.max_connections + len(self._section.serial):
            strangers = [
                each
                for each, client in self._clients.items()
                if each.peer.host and not each.peer.dialled and self._guests.issuperset(client.associations.values())
            ]
            if not strangers:
                return False
            min(strangers, key=lambda each: each.addresses is not None).close("it made room for a new connection")
        self._clients[connection] = _Client()
        if connection.peer.host is not None:
            asyncio.get_running_loop().call_later(GREET_AFTER_S, self._greet, connection)
        return True

    def unserved(self) -> list[tuple[str, str]]:
        """The address of each network connection that carries no master, and why."""
        tcp = ((connection.peer, client) for connection, client in self._clients.items() if connection.peer.host)
        return [(peer.label, client.refusal) for peer, client in tcp if not client.associations]

    def lost(self, connection: Connection) -> None:
        self.traffic.forget(connection.peer.label)
        for association in self._clients.pop(connection, _Client()).associations.values():
            self._release(association)

    def drop(self, outstation: Outstation, replaced: bool) -> None:
        """Forget an outstation whose map has changed. Its masters keep their connections, and see a restart."""
        for association in list(outstation.associations):
            if (connection := association.connection) is not None:
                addresses = association.master.address, outstation.address
                del self._clients[connection].associations[addresses]
                self._release(association)
                if replaced and association.master.unsolicited == "at_start":  # it may never speak unasked
                    connection.request_link_status(*addresses)

    def close(self) -> None:
        for connection in list(self._clients):
            connection.close()

    def route(self, connection: Connection, frame: Frame) -> None:
        _, destination, source, payload, octets = frame
        client, addresses = self._clients[connection], (source, destination)
        outstation = self._outstations.get(destination)
        client.unfinished += octets
        if not payload or payload[0] & FIN_MASK or len(client.unfinished) > _LONGEST_REQUEST_BYTES:
            self.traffic.frames(connection.peer.label, outstation.name if outstation else None, "in", client.unfinished)
            client.unfinished = b""
        association = client.associations.get(addresses)
        if association is None:
            if destination in BROADCASTS:
                self._broadcast(connection, frame)
                return
            association = self._associate(connection, frame, outstation)
            if association is None:
                return
            client.associations[addresses] = association
        connection.addresses = addresses
        association.receive(frame)

    def _greet(self, connection: Connection) -> None:
        """A master that lives on unsolicited responses may reconnect and say nothing. Its answer names it."""
        spoke_as = connection.addresses and connection.addresses[0]
        for master in self._masters.values():
            if (
                connection.closed
                or spoke_as not in (None, master.address)
                or self._why_not(connection.peer, master.address, master)
            ):
                continue
            for outstation in self._outstations.values():
                if any(each.master is master and each.awaits(connection.peer.host) for each in outstation.associations):
                    connection.request_link_status(master.address, outstation.address)

    def _associate(self, connection: Connection, frame: Frame, outstation: Outstation | None) -> Association | None:
        peer, master = connection.peer, self._masters.get(frame.source)
        if outstation is None:
            if peer.host is not None:  # a serial line may carry other devices' traffic
                self._refuse(connection, None, self._no_such_outstation(frame))
            return None
        if problem := self._why_not(peer, frame.source, master):
            why = f"frames from link address {frame.source} are dropped: {problem}"
            self._refuse(connection, outstation.name, why)
            return None
        if master is None:
            capacity = min(self._section.event_capacity, MAX_GUEST_EVENTS_PER_CLASS)
            association = outstation.add(MasterSection(address=frame.source), capacity)
            self._guests.add(association)
            note = f"link address {frame.source} is not in `masters`, so it is a guest and may only monitor"
            self.traffic.note(peer.label, outstation.name, note)
        else:
            association = outstation.association_of(master)
            self._take_over(association, connection)
        association.attach(connection)
        return association

    def _refuse(self, connection: Connection, battery: str | None, why: str) -> None:
        self._clients[connection].refusal = why
        self.traffic.note(connection.peer.label, battery, why)

    def _why_not(self, peer: Peer, source: int, master: MasterSection | None) -> str | None:
        if peer.dialled is not None and (master is None or master.dial != peer.dialled):
            return f"no master with that address has `dial: {peer.dialled}`"
        if master is not None:
            if master.allow is not None and not in_networks(peer.host or "", master.allow):
                return f"{peer.host or peer.label} is not in the `allow` of {master.label}"
            if master.certificate_name is not None and master.certificate_name not in peer.certificate_names:
                return f"the peer's certificate does not hold the name {master.certificate_name}"
            return None
        if not link.is_valid_address(source) or source in self._outstations:
            return "no master can have that address"
        if not self._section.guests:
            return "it is not in `masters`, and `guests` is off"
        return (
            f"there are already {MAX_GUEST_ASSOCIATIONS} guests"
            if len(self._guests) >= MAX_GUEST_ASSOCIATIONS
            else None
        )

    def _take_over(self, association: Association, connection: Connection) -> None:
        """A master that reconnects replaces its old connection at once, as that may be dead without our knowing."""
        if (old := association.connection) is None:
            return
        remaining = self._clients[old].associations
        del remaining[association.master.address, association.outstation.address]
        if not remaining and old.peer.host is not None:
            old.close(
                f"{association.master.label} has connected again from {connection.peer.host or connection.peer.label}"
            )

    def _broadcast(self, connection: Connection, frame: Frame) -> None:
        source = frame.source
        master = self._masters.get(source)
        if master is None:
            hearers = [
                each for (address, _), each in self._clients[connection].associations.items() if address == source
            ]
        elif problem := self._why_not(connection.peer, source, master):
            self.traffic.note(connection.peer.label, None, f"a broadcast was dropped: {problem}")
            return
        else:
            hearers = [outstation.association_of(master) for outstation in self._outstations.values()]
        for association in hearers:
            association.receive(frame)

    def _release(self, association: Association) -> None:
        association.attach(None)
        if association in self._guests:
            self._guests.remove(association)
            association.outstation.associations.remove(association)

    def _no_such_outstation(self, frame: Frame) -> str:
        if frame.source in self._outstations and frame.destination in self._masters:
            remedy = "the master has the two link addresses the wrong way round"
        else:
            first = islice(self._outstations.values(), _ADDRESSES_SHOWN)
            remedy = f"this gateway serves {', '.join(f'{each.address} ({each.name})' for each in first)}"
            remedy += " and others" if len(self._outstations) > _ADDRESSES_SHOWN else ""
        return f"master {frame.source} asks for link address {frame.destination}, which no outstation has; {remedy}"
