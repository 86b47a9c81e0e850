"""A list's heartbeat: an output that its masters keep changing, to show that their control system is alive."""

import logging
from collections.abc import Callable, Collection, Sequence
from typing import Any, Protocol

from gateway.der.basics.moment import Moment
from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.basics.roles import RANK, Origin, Role
from gateway.der.commands.ports import StorageError
from gateway.der.commands.request import Write
from gateway.der.plant import Plant
from gateway.der.signals.alarms import Priority
from gateway.der.signals.signal import Access
from gateway.dnp3.section import MasterSection

log = logging.getLogger(__name__)


class Memory(Protocol):
    """Small values that outlast a restart."""

    def get(self, key: str) -> Any: ...

    def put(self, key: str, value: Any) -> None: ...


class HeartbeatWatch:
    """A list's masters are those that have ever written to it, and the rest of their groups.

    They are remembered, since their targets resume after a restart even if the heartbeat never does.
    """

    def __init__(
        self,
        name: str,
        plant: Plant,
        *,
        timeout_s: float | None,
        on_loss: Sequence[Write],
        masters: Sequence[MasterSection],
        commanded: Collection[str],
        memory: Memory,
    ) -> None:
        """`commanded` has the units that the list's outputs write to."""
        self._name, self._plant, self._timeout_s, self._on_loss = name, plant, timeout_s, on_loss
        self._masters = [master for master in masters if master.role is not Role.GUEST]
        self._commanded, self._memory = commanded, memory
        self._alarm = f"heartbeat_lost.{name}"
        self._writers: set[str] = set()
        self._changed_at_s = 0.0
        self._lost = False
        self._echo: Callable[[float], None] = lambda value: None
        self.value: float | None = None
        if timeout_s is not None:
            plant.time.has_heartbeats = True

    def start(self, echo: Callable[[float], None]) -> None:
        """The time-out runs from here, so a heartbeat that never begins is lost too."""
        self._echo, self._changed_at_s = echo, self._plant.clock.monotonic_s()
        if self._timeout_s is not None:
            self._writers = set(self._memory.get(self._name) or ())
            self._plant.tick_hooks.append(self._look)

    def stop(self) -> None:
        if self._look in self._plant.tick_hooks:
            self._plant.tick_hooks.remove(self._look)

    def check_beat(self, origin: Origin) -> None:
        """A heartbeat keeps targets alive, so it takes a role that could give them. It is taken in every state."""
        if origin.role not in self._plant.permissions.normal.controls:
            raise Refusal(Cause.NOT_AUTHORIZED, f"the role {origin.role} may not write the heartbeat")
        if origin.batteries is not None and self._commanded and origin.batteries.isdisjoint(self._commanded):
            raise Refusal(Cause.NOT_AUTHORIZED, f"{origin.name} has no role for what {self._name} commands")

    def written(self, origin: Origin, beats: Sequence[float]) -> None:
        if origin.name not in self._writers and self._timeout_s is not None:
            self._remember(origin.name)
        for value in beats:
            if value != self.value:
                self.value, self._changed_at_s = value, self._plant.clock.monotonic_s()
                self._echo(value)
                if self._lost:
                    self._lost = False
                    self._plant.time.without_heartbeat.pop(self._name)
                    self._plant.site.set_alarm(self._alarm, False)

    def _remember(self, master: str) -> None:
        self._writers.add(master)
        if self._lost:
            self._silence()
        try:
            self._memory.put(self._name, sorted(self._writers))
        except StorageError as error:  # a failing disk has an alarm of its own
            log.warning("the masters of %s cannot be stored: %s", self._name, error)

    def _own_masters(self) -> list[MasterSection]:
        groups = {master.group for master in self._masters if master.label in self._writers} - {None}
        return [master for master in self._masters if master.label in self._writers or master.group in groups]

    def _silence(self) -> None:
        names = self._writers.union(master.label for master in self._own_masters())
        self._plant.time.without_heartbeat[self._name] = frozenset(("dnp3", name) for name in names)

    def _look(self, now: Moment) -> None:
        if self._lost or self._timeout_s is None or now.monotonic_s - self._changed_at_s <= self._timeout_s:
            return
        self._lost = True
        self._silence()
        problems = [f"the heartbeat of {self._name} has not changed for {self._timeout_s:g} s", *self._fall_back()]
        self._plant.site.set_alarm(self._alarm, True, Priority.URGENT, "; ".join(problems))

    def _fall_back(self) -> list[str]:
        """Make the `on_loss` writes, in the masters' own rank so that they can undo them. Returns what was refused.

        Each unit's writes are all or none, so that no mode starts on an old target. A stop waits for no other write.
        """
        roles = [master.role for master in self._own_masters() or self._masters]
        role = max(roles, key=RANK.__getitem__, default=Role.FACILITY_OPERATOR)
        origin = Origin(role=role, name=f"{self._name} on_loss", face="dnp3")
        together: dict[tuple[str, str], list[Write]] = {}
        for write in self._on_loss:
            unit = self._plant.units.get(write.unit)
            alone = unit is not None and unit.signals[write.signal].access is Access.STOP
            together.setdefault((write.unit, write.signal if alone else ""), []).append(write)
        refused, request = [], self._plant.begin(origin)
        for writes in together.values():
            try:
                request.add(writes)
            except Refusal as refusal:
                refused.append(f"on_loss was refused for {writes[0].unit}: {refusal}")
        try:
            request.commit()
        except Refusal as refusal:
            refused.append(f"on_loss was refused: {refusal}")
        return refused
