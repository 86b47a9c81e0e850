"""One master's conversation with one outstation: its session, its values, its events and its selectors."""

from __future__ import annotations

import asyncio
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from py1815 import link
from py1815.application import IINBit, ObjectHeader
from py1815.control import CommandStatus
from py1815.events import EventBuffers, EventClass
from py1815.objects import AnalogEventVariation, AnalogPoint, BinaryPoint, CounterPoint
from py1815.observers import ProtocolAnomaly
from py1815.session import Control, ParameterError, Session, UnknownObject
from py1815.transport import FIR_MASK

from gateway.der.refusal import Refusal
from gateway.der.roles import Origin, Role
from gateway.der.section import State
from gateway.dnp3.binding import Bound
from gateway.dnp3.connection import Connection
from gateway.dnp3.controls import STATUS_OF, wire_write
from gateway.dnp3.image import STATIC, Image, selected
from gateway.dnp3.section import Dnp3Section, MasterSection
from gateway.dnp3.writer import Batch, PointWriter, WireWrite

if TYPE_CHECKING:
    from gateway.dnp3.outstation import Outstation

_CLASSES = (None, *EventClass)
_ANY_CHANGE = -1.0  # the deadband is applied here, so that py1815 need not be primed with every point
_IIN_POSITION = 3  # after the transport header, the application control and the function code


class Association:
    def __init__(self, outstation: Outstation, master: MasterSection, image: Image, event_capacity: int) -> None:
        self.outstation, self.master = outstation, master
        self.connection: Connection | None = None
        self.connected_s: float | None = None
        """Since when, in UTC."""
        self.origin = _origin(master)
        self.writer = PointWriter(outstation.points, self.origin)
        self.image = image
        self.events = EventBuffers(capacity=event_capacity)
        self._reported: dict[int, int] = {}
        """What the last event said, for each analog that has since moved within its deadband."""
        self._sets_time = outstation.context.time.may_set(master)
        self._last_host: str | None = None
        self._session: Session | None = None
        self._accepted: Batch | None = None
        self._reporting = master.unsolicited == "at_start"
        self._timer: asyncio.TimerHandle | None = None
        self._holding = False

    def show(self, bound: Bound, flags: int, value: int, time_ms: int) -> None:
        """Take a point's value. A change is an event, unless the class or the deadband says otherwise."""
        kind, offset = bound.kind, bound.offset
        old_flags, old_value = self.image.get(kind, offset)
        if value == old_value and flags == old_flags and kind != "FCTR":  # every freeze is an event
            return
        self.image.put(kind, offset, flags, value)
        event_class = _CLASSES[bound.event_class]
        if event_class is None:
            return
        index, events = bound.point.position, self.events
        if kind == "AI":
            reported = self._reported.pop(offset, old_value)
            # Reaching zero is always news: a battery that has stopped must not seem to trickle on.
            if flags == old_flags and value and abs(value - reported) <= self.outstation.points.deadband(bound.point):
                self._reported[offset] = reported
                return
            point = AnalogPoint(value, flags)
            events.record_analog(index, point, event_class=event_class, deadband=_ANY_CHANGE, timestamp_ms=time_ms)
        elif kind == "BI":
            state, trusted = BinaryPoint(bool(value), flags), self.outstation.context.time.trusted
            events.record_binary(index, state, event_class=event_class, timestamp_ms=time_ms, synchronized=trusted)
        else:
            events.record_frozen_counter(
                index, CounterPoint(value, flags), event_class=event_class, timestamp_ms=time_ms
            )
        if self._reporting and not self._holding and self.connection is not None:
            self._report_after(self.outstation.context.section.unsolicited_hold_s, holding=True)

    def attach(self, connection: Connection | None) -> None:
        self.connection = connection
        if connection is not None:
            self._last_host = connection.peer.host
        self.connected_s = None if connection is None else self.outstation.der.plant.clock.utc_s()
        self._report_after(None)
        if self._session is not None:
            self._session.connection_reset()

    def awaits(self, host: str | None) -> bool:
        """Whether it reports unasked, and a new connection from this host may be its master's."""
        return self._reporting and self.connection is None and self._last_host in (None, host)

    def receive(self, data: bytes, broadcast: bool = False) -> None:
        session = self._session = self._session or self._new_session()
        self.outstation.der.plant.time.heard_from(self.origin)
        session.need_time = self._sets_time and self.outstation.context.time.due
        try:
            if broadcast:
                session.receive_broadcast(data)
            else:
                self._send(session.receive(data))
        finally:  # a control is acknowledged once it is stored, and its pass follows the answer
            self._carry_out()
        self._reporting = self._reporting or bool(session.unsolicited_classes)
        if self._reporting and not self._holding:
            self._report()

    # py1815's providers.

    def read(self, headers: Sequence[ObjectHeader]) -> bytes:
        return b"".join(self.image.read_blocks(headers))

    def read_blocks(self, headers: Sequence[ObjectHeader]) -> list[bytes]:
        try:
            return self.image.read_blocks(headers)
        except (UnknownObject, ParameterError) as error:
            self._note(f"a read was refused: {error}")
            raise

    def select(self, controls: Sequence[Control]) -> list[CommandStatus]:
        writes = [wire_write(control) for control in controls]
        return self._statuses(writes, self.writer.stage(writes))

    def operate(self, controls: Sequence[Control]) -> list[CommandStatus]:
        writes = [wire_write(control) for control in controls]
        batch = self._accepted = self.writer.stage(writes)
        batch.store()
        return self._statuses(writes, batch)

    def freeze(self, headers: Sequence[ObjectHeader], *, clear: bool) -> None:
        for header in headers:
            if header.group != STATIC["CTR"][0]:
                raise UnknownObject(f"group {header.group} cannot be frozen")
            selected(self.outstation.bindings.layout, "CTR", header)
        try:
            self.writer.freeze(clear)
        except Refusal as refusal:
            self._note(f"a freeze was refused: {refusal}")
            raise ParameterError(str(refusal)) from None

    def _carry_out(self) -> None:
        batch, self._accepted = self._accepted, None
        for window in () if batch is None else batch.carry_out():
            self.outstation.show_window(self, window)

    def _statuses(self, writes: Sequence[WireWrite], batch: Batch) -> list[CommandStatus]:
        statuses = []
        for (name, _), refusal in zip(writes, batch.outcomes, strict=True):
            statuses.append(CommandStatus.SUCCESS if refusal is None else STATUS_OF[refusal.cause])
            if refusal is not None:
                self._note(f"{name} was answered {statuses[-1].name}: {refusal}")
        return statuses

    def _new_session(self) -> Session:
        context = self.outstation.context
        return Session(
            self,
            control_provider=self,
            freeze_provider=self,
            events=self.events,
            clock=self.outstation.der.plant.clock.monotonic_s,
            time_sink=context.time.set if self._sets_time else None,
            restart_handler=self._restart,
            anomaly_observer=self._explain,
            **session_options(context.section, self.outstation.address, self.master),
        )

    def _restart(self) -> int:
        """A cold restart renews this association. The battery and the other masters go on undisturbed."""
        self._reporting = self.master.unsolicited == "at_start"
        for window in self.writer.selectors:
            self.writer.selectors[window] = 1
            self.outstation.show_window(self, window)
        return 0

    def _report(self) -> None:
        self._holding = False
        if self._session is None or self.connection is None or not self._reporting:
            return
        self._send(self._session.initiate(), gather=True)
        wait_s = self._session.initiate_after()
        self._report_after(None if wait_s is None else max(wait_s, 0.01))

    def _report_after(self, wait_s: float | None, holding: bool = False) -> None:
        if self._timer is not None:
            self._timer.cancel()
        self._holding = holding
        self._timer = None if wait_s is None else asyncio.get_running_loop().call_later(wait_s, self._report)

    def _send(self, data: bytes, gather: bool = False) -> None:
        if not data or self.connection is None:
            return
        der = self.outstation.der
        bits = IINBit.LOCAL_CONTROL if der.state is State.MAINTENANCE else 0
        if der.battery.status.stale or "storage" in der.plant.site.alarms:
            bits |= IINBit.DEVICE_TROUBLE
        self.connection.send(der.name, _with_indications(data, bits) if bits else data, gather)

    def _explain(self, anomaly: ProtocolAnomaly) -> None:
        self._note(anomaly.message)

    def _note(self, text: str) -> None:
        label, name = self.master.label, self.outstation.der.name
        peer = label if self.connection is None else self.connection.peer.label
        self.outstation.context.traffic.note(peer, name, f"{label} to {name}: {text}")


def session_options(section: Dnp3Section, address: int, master: MasterSection) -> dict[str, Any]:
    """The Device Profile is made from the same options as the session."""
    return {
        "outstation_address": address,
        "master_address": master.address,
        "select_timeout": section.select_timeout_s,
        "confirm_timeout": section.confirm_timeout_s,
        "analog_event_variation": AnalogEventVariation(master.analog_event_variation),
        "broadcast_controls": section.broadcast_controls,
        "unsolicited": master.unsolicited != "never",
        "unsolicited_confirm_timeout": section.unsolicited_timeout_s,
        "unsolicited_retries": section.unsolicited_retries,
    }


def _origin(master: MasterSection) -> Origin:
    batteries = None if master.batteries is None else frozenset(master.batteries)
    return Origin(master.role, master.label, "dnp3", master.local, master.role is not Role.GUEST, batteries)


def _with_indications(data: bytes, bits: int) -> bytes:
    """py1815 has no hook for these two IIN bits, so they are set in the first frame of each fragment."""
    frames = []
    for frame in link.FrameReader().feed(data):
        payload = bytearray(frame.payload)
        if payload and payload[0] & FIR_MASK:
            payload[_IIN_POSITION] |= bits
        frames.append(link.build(frame.control, frame.destination, frame.source, bytes(payload)))
    return b"".join(frames)
