"""One master's standing with one outstation: its connection, its role, its events and its selectors."""

from __future__ import annotations

import asyncio
import math
from collections.abc import Callable, Sequence
from functools import partial
from time import monotonic
from typing import Any, Protocol

from py1815.application import IINBit, ObjectHeader
from py1815.control import CommandStatus
from py1815.objects import AnalogEventVariation
from py1815.observers import ProtocolAnomaly
from py1815.session import ParameterError, UnknownObject

from gateway.der.basics.refusal import Refusal
from gateway.der.basics.roles import Origin, Role
from gateway.dnp3.binding import Bindings
from gateway.dnp3.connection import Connection
from gateway.dnp3.context import Context
from gateway.dnp3.controls import STATUS_OF
from gateway.dnp3.conversation import Conversation
from gateway.dnp3.events import EventQueue
from gateway.dnp3.frames import Frame
from gateway.dnp3.image import STATIC, selected
from gateway.dnp3.section import Dnp3Section, MasterSection
from gateway.dnp3.station_points import StationPoints
from gateway.dnp3.tracker import Tracker
from gateway.dnp3.writer import PointWriter, WireWrite

_SHORTEST_WAIT_S = 0.01


class Station(Protocol):
    """What an association needs of its outstation."""

    address: int
    name: str
    context: Context
    points: StationPoints
    bindings: Bindings
    associations: list[Association]

    def writer_for(self, origin: Origin) -> PointWriter: ...

    def catch_up(self) -> None: ...

    def read_blocks(self, association: Association, headers: Sequence[ObjectHeader]) -> list[bytes]: ...

    def show_window(self, association: Association, window: str) -> None: ...


class Association:
    def __init__(self, outstation: Station, master: MasterSection, windows: Tracker, event_capacity: int) -> None:
        self.outstation, self.master, self.windows = outstation, master, windows
        self.connection: Connection | None = None
        self.connected_s: float | None = None
        """Since when, in UTC."""
        self.events = EventQueue(event_capacity)
        self._points = outstation.points
        self._origin = _origin(master)
        self.writer = outstation.writer_for(self._origin)
        self._sets_time = outstation.context.time.may_set(master)
        self._last_host: str | None = None
        self._conversation: Conversation | None = None
        self._after_answer: list[Callable[[], None]] = []
        self._reporting = master.unsolicited == "at_start"
        self._holding = False
        self._timer: asyncio.TimerHandle | None = None
        self._timer_due_s = math.inf

    def add_events(self, events: Sequence[bytes]) -> None:
        if self.events.add(events):
            (self._conversation or self.events).make_room()
        if self._reporting and not self._holding and self.connection is not None:
            self._holding = True
            self.outstation.context.reports.add(self._end_hold)

    def attach(self, connection: Connection | None) -> None:
        self.connection = connection
        if connection is not None:
            self._last_host = connection.peer.host
        self.connected_s = None if connection is None else self._points.context.clock.utc_s()
        self._stop_timer()
        if self._conversation is not None:
            self._conversation.connection_reset()

    def awaits(self, host: str | None) -> bool:
        """Whether it reports unasked, and a new connection from this host may be its master's."""
        return self._reporting and self.connection is None and self._last_host in (None, host)

    def receive(self, frame: Frame, broadcast: bool = False) -> None:
        conversation = self._conversation = self._conversation or self._new_conversation()
        try:
            if broadcast:
                conversation.receive_broadcast(frame)
            elif answer := conversation.receive(frame, self._sets_time and self.outstation.context.time.due):
                self._send(answer)
        finally:  # a control is acknowledged once it is stored, and its pass follows the answer
            self._points.time.heard_from(self._origin)
            while self._after_answer:
                self._after_answer.pop(0)()
        if conversation.unsolicited_classes:
            self._reporting = True
        if not self._holding:
            self._report()

    # What the conversation and its session ask for.

    def catch_up(self) -> None:
        self.outstation.catch_up()

    def indications(self) -> int:
        bits = IINBit.LOCAL_CONTROL if self._points.is_local() else 0
        if self._points.in_trouble():
            return bits | IINBit.DEVICE_TROUBLE
        return bits

    def read(self, headers: Sequence[ObjectHeader]) -> bytes:
        return b"".join(self.read_blocks(headers))

    def read_blocks(self, headers: Sequence[ObjectHeader]) -> list[bytes]:
        try:
            return self.outstation.read_blocks(self, headers)
        except (UnknownObject, ParameterError) as error:
            self._note(f"a read was refused: {error}")
            raise

    def select(self, writes: Sequence[WireWrite]) -> list[CommandStatus]:
        return self._statuses(writes, self.writer.check(writes))

    def operate(self, writes: Sequence[WireWrite]) -> list[CommandStatus]:
        selected_before = dict(self.writer.selectors)
        outcomes = self.writer.write_each(writes, acknowledge=self._after_answer.append)
        for window, slot in self.writer.selectors.items():
            if slot != selected_before[window]:
                # Ahead of the pass, so that the selector's event comes before those of the window.
                self._after_answer.insert(0, partial(self.outstation.show_window, self, window))
        return self._statuses(writes, outcomes)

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

    def _statuses(self, writes: Sequence[WireWrite], outcomes: Sequence[Refusal | None]) -> list[CommandStatus]:
        statuses = [CommandStatus.SUCCESS] * len(writes)
        for position, refusal in enumerate(outcomes):
            if refusal is not None:
                statuses[position] = STATUS_OF[refusal.cause]
                self._note(f"{writes[position][0]} was answered {statuses[position].name}: {refusal}")
        return statuses

    def _new_conversation(self) -> Conversation:
        context = self.outstation.context
        return Conversation(
            self,
            self.events,
            self._points.context.clock.monotonic_s,
            freeze_provider=self,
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

    def _end_hold(self) -> None:
        self._holding = False
        self._report()

    def _report(self) -> None:
        if not self._reporting or self._conversation is None or self.connection is None:
            return
        report, wait_s = self._conversation.initiate()
        if report:
            self._send(report, gather=True)
        # A timer that is due sooner is left to run: to wake for nothing costs less than a timer for each report.
        if wait_s is not None and (due_s := monotonic() + wait_s) < self._timer_due_s:
            self._stop_timer()
            self._timer = asyncio.get_running_loop().call_later(max(wait_s, _SHORTEST_WAIT_S), self._wake)
            self._timer_due_s = due_s

    def _wake(self) -> None:
        self._timer, self._timer_due_s = None, math.inf
        self._report()

    def _stop_timer(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer, self._timer_due_s = None, math.inf

    def _send(self, data: bytes, gather: bool = False) -> None:
        if self.connection is not None:
            self.connection.send(self._points.name, data, gather)

    def _explain(self, anomaly: ProtocolAnomaly) -> None:
        self._note(anomaly.message)

    def _note(self, text: str) -> None:
        label, name = self.master.label, self._points.name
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
    return Origin(
        role=master.role,
        name=master.label,
        face="dnp3",
        local=master.local,
        supervised=master.role is not Role.GUEST,
        batteries=batteries,
    )
