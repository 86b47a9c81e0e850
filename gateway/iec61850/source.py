"""One battery as the source of a logical device: reads come from its DER, and writes go to the plant."""

from collections.abc import Callable, Sequence
from typing import Any

from gateway.der.demand import Moment
from gateway.der.der import Der
from gateway.der.functions import switch
from gateway.der.plant import Plant
from gateway.der.refusal import Cause, Refusal
from gateway.der.request import Write
from gateway.der.roles import Origin, Role
from gateway.der.signals import SIGNALS
from gateway.iec61850.mms.ports import Changed, Client
from gateway.iec61850.model.datatypes import AddCause, UnsynchronizedTime
from gateway.iec61850.model.objects import DataObject

ADD_CAUSES = {
    Cause.UNKNOWN: AddCause.NOT_SUPPORTED,
    Cause.NOT_SUPPORTED: AddCause.NOT_SUPPORTED,
    Cause.OUT_OF_RANGE: AddCause.INCONSISTENT_PARAMETERS,
    Cause.NOT_AUTHORIZED: AddCause.NO_ACCESS_AUTHORITY,
    Cause.LOCKOUT: AddCause.BLOCKED_BY_COMMAND,
    Cause.MAINTENANCE: AddCause.BLOCKED_BY_SWITCHING_HIERARCHY,
    Cause.LOCAL_CONTROL: AddCause.BLOCKED_BY_SWITCHING_HIERARCHY,
    Cause.OWNED: AddCause.BLOCKED_BY_PROCESS,
    Cause.NO_PERMISSION: AddCause.BLOCKED_BY_INTERLOCKING,
    Cause.IN_USE: AddCause.BLOCKED_BY_MODE,
    Cause.STORAGE: AddCause.BLOCKED_BY_HEALTH,
}


class PassWatchers:
    """One hook in the plant's pass for all the batteries that want one, and none while none does."""

    def __init__(self, plant: Plant) -> None:
        self._hooks = plant.pass_hooks
        self._by_der: dict[Der, Callable[[], None]] = {}

    def set(self, der: Der, watcher: Callable[[], None] | None) -> None:
        if watcher is not None:
            if not self._by_der:
                self._hooks.append(self._passed)
            self._by_der[der] = watcher
        elif self._by_der.pop(der, None) and not self._by_der:
            self._hooks.remove(self._passed)

    def _passed(self, der: Der, _: Moment) -> None:
        if watcher := self._by_der.get(der):
            watcher()


class BatterySource:
    __slots__ = ("_changed", "_passes", "der", "device_name", "discharge_curve", "revision")

    def __init__(
        self, der: Der, device_name: str, revision: str, curve: Sequence[tuple[float, float]], passes: PassWatchers
    ) -> None:
        self.der, self.device_name, self.revision, self.discharge_curve = der, device_name, revision, curve
        self._passes = passes
        self._changed: Changed | None = None

    def read(self, data_object: DataObject) -> tuple[Any, int]:
        return data_object.binding.read(self)  # type: ignore[no-any-return]

    def getter(self, data_object: DataObject) -> Callable[[], Any]:
        if not data_object.plain:
            return lambda: self.read(data_object)[0]
        der, name, nothing = self.der, data_object.signals[0], data_object.binding.nothing

        def get() -> Any:
            value = der.forced[name] if name in der.forced else der.value(name)
            return nothing if value is None else value

        return get

    def reported(self, data_object: DataObject) -> tuple[Any, int]:
        return data_object.binding.reported(self)  # type: ignore[no-any-return]

    def measured_at_s(self, data_object: DataObject) -> float:
        group = SIGNALS[data_object.signals[0]].group
        return group.measured_at_s(self.der) if group and group.measured_at_s else 0.0

    def stamp_s(self) -> float:
        return self._flagged(self.der.plant.clock.utc_s())

    def _flagged(self, utc_s: float) -> float:
        return utc_s if self.der.plant.time.synchronized else UnsynchronizedTime(utc_s)

    def write(self, data_object: DataObject, value: Any, client: Client, *, trial: bool = False) -> AddCause | None:
        binding, name, writes = data_object.binding, self.der.name, None
        request = self.der.plant.begin(client.identity)
        try:
            writes = [Write(name, signal, each) for signal, each in binding.writes(self, value)]
            request.add(writes)
            if not trial:
                request.keep()
                client.follow_up.append(request.carry_out)
        except Refusal as refusal:
            if writes is None:  # the plant audits its own refusals, but not a binding's
                request.refuse(Write(name, binding.targets[0], value), refusal)
            return ADD_CAUSES.get(refusal.cause, AddCause.UNKNOWN)
        return None

    def watch(self, signals: frozenset[str], changed: Changed) -> None:
        self._changed = changed
        self.der.watch(self._published, signals)

    def _published(self, der: Der, names: tuple[str, ...]) -> None:
        if self._changed:
            self._changed(names, der.news, self._flagged(der.plant.now.utc_s))

    def watch_readings(self, arrived: Callable[[], None] | None) -> None:
        self._passes.set(self.der, arrived)

    def unwatch(self) -> None:
        if self._changed is not None:
            self.der.unwatch(self._published)
            self._changed = None

    def trusts(self, client: Client) -> bool:
        origin: Origin = client.identity
        return origin.role is not Role.GUEST and (origin.batteries is None or self.der.name in origin.batteries)

    def when_taken(self, data_object: DataObject, value: Any, then: Callable[[bool], None]) -> None:
        moves_switch = any(signal == switch.CLOSE for signal, _ in data_object.binding.writes(self, value))
        self.der.confirmation.when_done(moves_switch, then)
