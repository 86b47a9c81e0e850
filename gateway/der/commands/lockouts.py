"""A member's lockout holds against commands that reach it through an aggregate.

Such a command is accepted, and noted on the member. While a note stands, the member keeps the power that it had for as
long as the aggregate still needs it, and takes on nothing new.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from gateway.bal.aggregate import Aggregate
from gateway.bal.battery import Battery
from gateway.bal.device import Setpoint
from gateway.der.commands import access
from gateway.der.commands.states import LOCKOUT
from gateway.der.schedules.overrides import OVERRIDES
from gateway.der.signals.alarms import Priority
from gateway.der.signals.draft import Draft
from gateway.der.signals.signal import SIGNALS, Access, Kind, Signal, internal
from gateway.der.signals.unit import Unit

BARRED = internal("lockout.barred_commands").name
"""The commands that this member takes no part in, each as the commanded battery and a topic: `bank/schedule.3`."""
ALARM = "members_locked_out"


def note_write(draft: Draft, battery: Battery, signal: Signal, value: Any) -> None:
    """Call before a write to an aggregate or a partition is staged."""
    if not _may_move_power(draft, signal, value):
        return
    command = f"{battery.name}/{_topic(signal.name)}"
    gives_target = value is not False and (signal.gives_target or signal.access is Access.SCHEDULE)
    for member, locked in _locked_members(draft, battery):
        before = barred = set(member[BARRED] or ())
        if not all(access.may_write(each, signal.access) for each in locked):
            barred = before | {command}
        elif gives_target:  # it takes over from every earlier command that has nothing left to run
            barred = {each for each in before - {command} if _still_runs(draft, each)}
        if barred != before:
            member[BARRED] = sorted(barred) or None


def apply_to(member: Unit, battery: Battery, is_locked_out: Callable[[str], bool]) -> None:
    """For each pass, while the member has notes or keeps a setpoint. The notes end with the lockout."""
    if member[BARRED] and not (
        isinstance(battery.owner, Aggregate) and any(is_locked_out(each.name) for each in access.with_sources(battery))
    ):
        member.amend({BARRED: None})
    if not member[BARRED]:
        battery.keeps = None
    elif battery.in_maintenance:
        battery.keeps = Setpoint()
    elif battery.keeps is None:
        battery.keeps = battery.setpoint


def update_alarm(unit: Unit, aggregate: Aggregate) -> None:
    if not aggregate.keeping and ALARM not in unit.alarms:
        return
    names = ", ".join(member.name for member in aggregate.keeping)
    message = f"in lockout, and taking no part in the latest command: {names}"
    if ALARM in unit.alarms and unit.alarms[ALARM].message != message:
        unit.set_alarm(ALARM, False)
    unit.set_alarm(ALARM, bool(names), Priority.WARNING, message)


def renamed(barred: Iterable[str], renames: Mapping[str, str]) -> list[str]:
    parts = (command.rpartition("/") for command in barred)
    return sorted(f"{renames.get(name, name)}/{topic}" for name, _, topic in parts)


def _may_move_power(draft: Draft, signal: Signal, value: Any) -> bool:
    if signal.access is Access.STATE or (signal.hold is not None and access.tightens(draft, signal, value)):
        return False
    if signal.gives_target and value is not False:
        return True
    if signal.codec is not None:  # a curve or a schedule can be edited only while nothing follows it
        return False
    return bool(value if signal.kind is Kind.COMMAND else value != draft[signal.name])


def _locked_members(draft: Draft, battery: Battery) -> Iterator[tuple[Draft, list[Draft]]]:
    """Each member below the battery that a lockout covers, with where the lockout is: on it, or on its source."""
    units, tree = draft.unit.context.units, battery.tree
    if draft.none_has(LOCKOUT, tree, (units[node.name] for node in tree.nodes if isinstance(node, Battery))):
        return
    below = battery.descendants()[1:]
    locked = {each: staged for each in below if (staged := draft.of(units[each.name]))[LOCKOUT]}
    for member in below if locked else ():
        if isinstance(member.owner, Aggregate) and (
            on := [locked[b] for b in access.with_sources(member) if b in locked]
        ):
            yield draft.of(units[member.name]), on


def _topic(name: str) -> str:
    return name.removesuffix(".ready") if name.startswith("schedule.") else name.partition(".")[0]


def _still_runs(draft: Draft, command: str) -> bool:
    name, _, topic = command.rpartition("/")
    if (unit := draft.unit.context.units.get(name)) is None:
        return False
    settings = draft.of(unit)
    if topic == "lease":
        return bool(unit.value("lease.held"))
    if topic.startswith("schedule."):
        return bool(settings[f"{topic}.ready"])
    enabled = SIGNALS.get(f"{topic}.enabled")
    if enabled is None or not enabled.gives_target:
        return False
    return settings[enabled.name] or any(_topic(signal) == topic for signal in settings[OVERRIDES] or ())
