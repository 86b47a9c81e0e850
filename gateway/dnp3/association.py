"""One master's standing with one outstation: its connection, its role, its events and its selectors."""

from __future__ import annotations

import asyncio
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import groupby
from time import monotonic
from typing import Protocol

from py1815.application import IINBit, ObjectHeader
from py1815.control import CommandStatus

from gateway.der.basics.refusal import Refusal
from gateway.der.basics.roles import Origin, Role
from gateway.dnp3.attributes import ATTRIBUTE_GROUP, read_attributes
from gateway.dnp3.binding import Bindings
from gateway.dnp3.connection import Connection
from gateway.dnp3.context import Context
from gateway.dnp3.controls import STATUS_OF, WireWrite
from gateway.dnp3.events import EventQueue
from gateway.dnp3.frames import Frame
from gateway.dnp3.image import selected
from gateway.dnp3.objects import DEADBAND_GROUP, KIND_OF_GROUP, STATIC_GROUP, ParameterError, UnknownObject
from gateway.dnp3.own_rules import OwnRules
from gateway.dnp3.section import MasterSection
from gateway.dnp3.session.core import Session
from gateway.dnp3.session.owner import Options
from gateway.dnp3.station_points import StationPoints
from gateway.dnp3.tracker import Tracker
from gateway.dnp3.writer import PointWriter

_SHORTEST_WAIT_S = 0.01
_LOCAL_CONTROL, _DEVICE_TROUBLE = int(IINBit.LOCAL_CONTROL), int(IINBit.DEVICE_TROUBLE)


class Station(Protocol):
    """What an association needs of its outstation."""

    address: int
    name: str
    context: Context
    points: StationPoints
    bindings: Bindings
    tracker: Tracker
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
        self.own_rules: OwnRules | None = None
        """Once it has assigned a class or written a deadband."""
        self._points = outstation.points
        self._clock = outstation.points.context.clock
        self._origin = _origin(master)
        self.writer = outstation.writer_for(self._origin)
        self._sets_time = outstation.context.time.may_set(master)
        self._last_host: str | None = None
        self._session: Session | None = None
        self._after_answer: list[Callable[[], None]] = []
        self._reporting = master.unsolicited == "at_start"
        self._holding = False
        self._timer: asyncio.TimerHandle | None = None
        self._timer_due_s = math.inf

    def add_events(self, events: Sequence[bytes]) -> None:
        self.events.add(events)
        if self._reporting and not self._holding and self.connection is not None:
            self._holding = True
            self.outstation.context.reports.add(self._end_hold)

    def attach(self, connection: Connection | None) -> None:
        self.connection = connection
        if connection is not None:
            self._last_host = connection.peer.host
        self.connected_s = None if connection is None else self._clock.utc_s()
        self._stop_timer()
        if self._session is not None:
            self._session.connection_reset()

    def awaits(self, host: str | None) -> bool:
        """Whether it reports unasked, and a new connection from this host may be its master's."""
        return self._reporting and self.connection is None and self._last_host in (None, host)

    def receive(self, frame: Frame) -> None:
        session = self._session = self._session or Session(self, self.events, self._options())
        need_time = self._sets_time and self.outstation.context.time.due
        try:
            if answer := session.receive(frame, self._clock.monotonic_s(), need_time):
                self._send(answer)
        finally:  # a control is acknowledged once it is stored, and its pass follows the answer
            self._points.time.heard_from(self._origin)
            while self._after_answer:
                self._after_answer.pop(0)()
        if session.unsolicited_classes:
            self._reporting = True
        if not self._holding:
            self._report()

    # What the session asks for.

    def catch_up(self) -> None:
        self.outstation.catch_up()

    def indications(self) -> int:
        return self._points.is_local() * _LOCAL_CONTROL | self._points.in_trouble() * _DEVICE_TROUBLE

    def read_blocks(self, headers: Sequence[ObjectHeader]) -> list[bytes]:
        headers = list(dict.fromkeys(headers))  # a header that is repeated is answered once
        self._check_size(headers)
        blocks: list[bytes] = []
        for group, run in groupby(headers, lambda header: header.group):
            if group == ATTRIBUTE_GROUP:
                blocks += [read_attributes(self._points, self.outstation.bindings.layout, header) for header in run]
            elif group == DEADBAND_GROUP:
                rules = self.own_rules or self._new_rules()
                blocks += [block for header in run for block in rules.read_deadbands(header)]
            else:
                blocks += self.outstation.read_blocks(self, list(run))
        return blocks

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
            if header.group != STATIC_GROUP["CTR"]:
                raise UnknownObject(f"group {header.group} cannot be frozen")
            selected(self.outstation.bindings.layout, "CTR", header)
        try:
            self.writer.freeze(clear)
        except Refusal as refusal:
            raise ParameterError(str(refusal)) from None

    def assign_classes(self, assignments: Sequence[tuple[int, ObjectHeader]]) -> None:
        self._check_size([header for _, header in assignments])
        self._rules_to_change().assign_classes(assignments)

    def write_deadbands(self, deadbands: Sequence[tuple[int, float]]) -> None:
        self._rules_to_change().write_deadbands(deadbands)

    def set_time(self, utc_ms: int) -> None:
        self.outstation.context.time.set(utc_ms)

    def restart(self) -> None:
        """A cold restart renews this association. The battery and the other masters go on undisturbed."""
        self._reporting, self.own_rules = self.master.unsolicited == "at_start", None
        for window in self.writer.selectors:
            self.writer.selectors[window] = 1
            self.outstation.show_window(self, window)

    def note(self, text: str) -> None:
        label, name = self.master.label, self._points.name
        peer = label if self.connection is None else self.connection.peer.label
        self.outstation.context.traffic.note(peer, name, f"{label} to {name}: {text}")

    def _check_size(self, headers: Sequence[ObjectHeader]) -> None:
        """A short request must not cost the other masters a long time."""
        if len(headers) > 1:
            layout = self.outstation.bindings.layout
            kinds, named = KIND_OF_GROUP | {DEADBAND_GROUP: "AI"}, 0
            for header in headers:
                if header.group in kinds:
                    with suppress(ParameterError):  # the first wrong header is refused in its turn
                        named += len(selected(layout, kinds[header.group], header))
            if named > 2 * sum(map(len, layout.indexes.values())):
                raise ParameterError("one request may name at most twice as many points as there are")

    def _new_rules(self) -> OwnRules:
        return OwnRules(self.outstation.bindings.layout, self._points)

    def _rules_to_change(self) -> OwnRules:
        der, batteries = self._points.der, self._origin.batteries
        if self.master.role is Role.GUEST or not (der is None or batteries is None or der.name in batteries):
            raise ParameterError("a guest may only monitor")
        if self.own_rules is None:
            self.outstation.catch_up()
            self.own_rules = self._new_rules()
            for tracker in (self.outstation.tracker, self.windows):
                tracker.share_changes_with(self.own_rules)
        return self.own_rules

    def _statuses(self, writes: Sequence[WireWrite], outcomes: Sequence[Refusal | None]) -> list[CommandStatus]:
        statuses = [CommandStatus.SUCCESS] * len(writes)
        for position, refusal in enumerate(outcomes):
            if refusal is not None:
                statuses[position] = STATUS_OF[refusal.cause]
                self.note(f"{writes[position][0]} was answered {statuses[position].name}: {refusal}")
        return statuses

    def _options(self) -> Options:
        section, master = self.outstation.context.section, self.master
        return Options(
            outstation_address=self.outstation.address,
            master_address=master.address,
            select_timeout_s=section.select_timeout_s,
            confirm_timeout_s=section.confirm_timeout_s,
            analog_event_variation=master.analog_event_variation,
            broadcast_controls=section.broadcast_controls,
            sets_time=self._sets_time,
            unsolicited=master.unsolicited != "never",
            unsolicited_timeout_s=section.unsolicited_timeout_s,
            unsolicited_retries=section.unsolicited_retries,
        )

    def _end_hold(self) -> None:
        self._holding = False
        self._report()

    def _report(self) -> None:
        if not self._reporting or self._session is None or self.connection is None:
            return
        report, wait_s = self._session.initiate(self._clock.monotonic_s())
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
