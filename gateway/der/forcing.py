"""Forced values, for a point-to-point check. The faces report them, flagged; control never sees them."""

from typing import Any, NamedTuple

from gateway.base.errors import nearest
from gateway.der.basics.moment import Moment
from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.basics.roles import GATEWAY, OPERATORS, Origin, Role
from gateway.der.commands.ports import AuditEntry
from gateway.der.commands.request import Write
from gateway.der.plant import Plant
from gateway.der.signals.signal import Access, Kind, Signal
from gateway.der.signals.unit import Unit
from gateway.der.signals.validation import validated

MAX_FORCE_S = 3600.0
MAX_FORCED_SIZE = 1e12
MAX_FORCED_CHARS = 64
ROLES = OPERATORS | {Role.MAINTENANCE, Role.VENDOR}
"""Those who commission. They may force wherever they may control, and release at any time."""


class Forced(NamedTuple):
    value: Any
    by: str
    until_monotonic_s: float


class Forcing:
    """Nothing here is stored, so a restart ends every force."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self.active: dict[tuple[Unit, str], Forced] = {}
        plant.tick_hooks.append(self._expire)

    def force(self, write: Write, origin: Origin, lasts_s: float) -> None:
        try:
            unit = self._unit_for(write, origin)
            self._plant.authorize(origin, unit, Access.CONTROL, "a forced value")
            value = _checked(unit, write, lasts_s)
        except Refusal as refusal:
            self._plant.begin(origin).refuse(write, refusal)
            raise
        name = write.signal
        self._audit(origin, unit, name, unit.read(name)[0], value, f"forced for {lasts_s:g} s")
        self.active[unit, name] = Forced(
            value=value, by=origin.name, until_monotonic_s=self._plant.clock.monotonic_s() + lasts_s
        )
        unit.forced[name] = value
        unit.touch([name])
        self._plant.run_pass_for([unit])

    def release(self, unit_name: str, name: str, origin: Origin) -> None:
        write = Write(unit_name, name, None)
        try:
            unit = self._unit_for(write, origin)
        except Refusal as refusal:
            self._plant.begin(origin).refuse(write, refusal)
            raise
        if (unit, name) in self.active:
            self._end(unit, name, origin, "force released")
            self._plant.run_pass_for([unit])

    def _unit_for(self, write: Write, origin: Origin) -> Unit:
        if origin.role not in ROLES or (origin.batteries is not None and write.unit not in origin.batteries):
            raise Refusal(Cause.NOT_AUTHORIZED, f"{origin.name} ({origin.role}) may not force values here")
        return self._plant.unit(write.unit)

    def _expire(self, now: Moment) -> None:
        for key in [key for key, forced in self.active.items() if now.monotonic_s >= forced.until_monotonic_s]:
            self._end(*key, GATEWAY, "force expired")

    def _end(self, unit: Unit, name: str, origin: Origin, why: str) -> None:
        del self.active[unit, name]
        self._audit(origin, unit, name, unit.forced.pop(name), unit.value(name), why)
        unit.touch([name])

    def _audit(self, origin: Origin, unit: Unit, name: str, old: Any, new: Any, message: str) -> None:
        self._plant.journal.record(
            AuditEntry(
                utc_s=self._plant.clock.utc_s(),
                origin=origin,
                unit=unit.name,
                signal=name,
                old=old,
                new=new,
                message=message,
            )
        )


def can_be_forced(signal: Signal) -> bool:
    """A master edits a curve or a schedule from what it reads back, so those are never forced."""
    return signal.readable and signal.codec is None and signal.type in (bool, int, float, str)


def _checked(unit: Unit, write: Write, lasts_s: float) -> Any:
    name, signal = write.signal[:100], unit.signals.get(write.signal)
    if signal is None or signal.kind is Kind.INTERNAL or not unit.supports(name):
        raise Refusal(Cause.UNKNOWN, f"{unit.name} has no signal '{name}'; {nearest(name, unit.signal_names())}")
    if not can_be_forced(signal):
        raise Refusal(Cause.NOT_SUPPORTED, f"{name} reports no single value, and cannot be forced")
    if not 0 < lasts_s <= MAX_FORCE_S:
        raise Refusal(Cause.OUT_OF_RANGE, f"a force lasts up to {MAX_FORCE_S:g} s")
    value = validated(signal, write.value)
    if isinstance(value, str) and not (len(value) <= MAX_FORCED_CHARS and value.isascii() and value.isprintable()):
        raise Refusal(Cause.OUT_OF_RANGE, f"forced text is up to {MAX_FORCED_CHARS} ASCII characters")
    if not isinstance(value, str) and abs(value) > MAX_FORCED_SIZE:
        raise Refusal(Cause.OUT_OF_RANGE, f"a forced number is up to {MAX_FORCED_SIZE:g} in size")
    return value
