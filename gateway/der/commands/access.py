"""Who may write what, and when."""

from typing import Any

from gateway.bal.battery import Battery
from gateway.bal.partition import Partition
from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.basics.roles import OPERATORS, RANK, Origin, Role
from gateway.der.basics.section import Permissions, State
from gateway.der.commands.battery_unit import BatteryUnit
from gateway.der.commands.states import LOCKOUT, MAINTENANCE, MAINTENANCE_BY, requested_state, staged_state
from gateway.der.schedules.schedule import SET_BY, TYPES, author_rank, ready_schedules
from gateway.der.signals.draft import Draft
from gateway.der.signals.signal import SIGNALS, Access, Kind, Scope, Signal, internal
from gateway.der.signals.unit import Unit

PRESET_BY_RANK = internal("holds.preset_by_rank", scope=Scope.DER | Scope.SITE | Scope.EQUIPMENT).name


def permits(table: Permissions, origin: Origin, state: State, access: Access, asked: State | None = None) -> bool:
    """Whether the role may make this kind of write in this state. `asked` is the state that it would change to."""
    if access is Access.STOP and origin.role in OPERATORS:
        return True
    return origin.role in _roles(table, state, access, asked) and (origin.local or state is not State.MAINTENANCE)


def may_write(draft: Draft, access: Access) -> bool:
    """Whether the sender could make this kind of write to the unit itself."""
    origin = draft.origin
    granted = origin.batteries is None or draft.unit.name in origin.batteries
    allowed = permits(draft.unit.context.permissions, origin, staged_state(draft), access)
    return granted and allowed and not _is_locked_under_site_maintenance(draft, access)


def authorize(origin: Origin, unit: Unit, access: Access, what: str) -> None:
    """`check_role` against the settings in force, for an action that is not a write to a signal."""
    nothing_staged = Draft(unit, origin, now_s=0.0, lasts_s=None, changes={}, effects=[])
    check_role(nothing_staged, access, what)


def check_role(draft: Draft, access: Access, what: str, asked: State | None = None) -> None:
    """Raises Refusal, which names `what` was written. `asked` is the state that the write would change to."""
    _check_own_state(draft, access, what, asked)
    if _is_locked_under_site_maintenance(draft, access):
        raise _locked_out(draft, f"{draft.unit.name} is in lockout")
    if access is not Access.STATE:
        _check_sources(draft, access)


def _is_locked_under_site_maintenance(draft: Draft, access: Access) -> bool:
    """Whoever may not take a battery out of its own lockout cannot do so by putting the whole site into maintenance."""
    context = draft.unit.context
    if not draft[LOCKOUT] or draft[MAINTENANCE] or draft.unit is context.site:
        return False
    begun_by = draft.of(context.site)[MAINTENANCE_BY]
    if begun_by is None or begun_by.role in context.permissions.lockout.change_state:
        return False
    return not permits(context.permissions, draft.origin, State.LOCKOUT, access)


def _locked_out(draft: Draft, what: str) -> Refusal:
    releasers = " or ".join(sorted(draft.unit.context.permissions.lockout.change_state))
    return Refusal(Cause.LOCKOUT, f"{what}; a {releasers} can release it")


def with_sources(battery: Battery) -> list[Battery]:
    """The battery, its source if it is a partition, that one's source, and so on."""
    return [battery, *with_sources(battery.splitter.source)] if isinstance(battery, Partition) else [battery]


def _check_sources(draft: Draft, access: Access) -> None:
    """A partition's power flows through its source, so a lockout of the source bars commands to the partition too."""
    unit = draft.unit
    for battery in with_sources(unit.battery)[1:] if isinstance(unit, BatteryUnit) else ():
        source = draft.of(unit.context.units[battery.name])
        always = access is Access.STOP and draft.origin.role in OPERATORS
        if source[LOCKOUT] and not (always or may_write(source, access)):
            raise _locked_out(draft, f"{draft.unit.name} is part of {battery.name}, which is in lockout")


def _check_own_state(draft: Draft, access: Access, what: str, asked: State | None) -> None:
    origin, name = draft.origin, draft.unit.name
    if origin.batteries is not None and name not in origin.batteries:
        raise Refusal(Cause.NOT_AUTHORIZED, f"{origin.name} has no role for {name}")
    table, state = draft.unit.context.permissions, staged_state(draft)
    if permits(table, origin, state, access, asked):
        return
    # The state is the cause only for a role that could act were it not for the state.
    could_act = origin.role in _roles(table, State.NORMAL, access, asked) | _roles(table, state, access, asked)
    if could_act and state is State.LOCKOUT:
        raise _locked_out(draft, f"{name} is in lockout")
    if could_act and state is State.MAINTENANCE:
        raise Refusal(Cause.MAINTENANCE, f"{name} is in maintenance, and takes local commands only")
    raise Refusal(Cause.NOT_AUTHORIZED, f"the role {origin.role} may not write {what} in the {state} state")


def check_owner(battery: Battery, state: State) -> None:
    """For a write that would give the battery a target."""
    if battery.owner is not None and state is not State.MAINTENANCE:
        raise Refusal(Cause.OWNED, f"{battery.name} takes its target from {battery.owner.name}; command that instead")


def tightens(draft: Draft, signal: Signal, value: Any) -> bool:
    """Whether the write is a stop or a limit that is at least as tight as before. A lockout counts as one."""
    if signal.access is Access.STATE:
        ends_maintenance = signal.name == "state" and staged_state(draft) is State.MAINTENANCE
        return requested_state(signal.name, value) is State.LOCKOUT and not ends_maintenance
    if not signal.tighter:
        return False
    if signal.kind is Kind.COMMAND:
        return bool(value) == (signal.tighter > 0)
    return bool((value - draft[signal.name]) * signal.tighter >= 0)


def next_holder(draft: Draft, signal: Signal, value: Any) -> Origin:
    """Who holds the signal's stop or limit after this write. Refuses a lower rank that would loosen it."""
    assert signal.hold is not None
    if signal.kind is Kind.SETTING and not signal.tighter and value != draft[signal.name]:
        for slot, schedule in ready_schedules(draft).items():  # a scheduled limit uses the same meter and ramp
            if SIGNALS[TYPES[schedule.type].enabled].hold is signal.hold:
                check_scheduled_limit(draft, slot)
    holder: Origin | None = draft[signal.hold.holder] if signal.hold.in_force(draft) else None
    if holder is None or RANK[draft.origin.role] >= RANK[holder.role]:
        return draft.origin
    no_change = value == (False if signal.kind is Kind.COMMAND else draft[signal.name])
    # Even where the enable is off already, this would end a limit that was written over a scheduled one.
    disables = signal.kind is Kind.SETTING and signal.tighter > 0 and value is False
    if (no_change or tightens(draft, signal, value)) and not disables:
        return holder
    raise Refusal(Cause.NOT_AUTHORIZED, f"{signal.name} is held by {holder}, who outranks {draft.origin.role}")


def check_scheduled_limit(draft: Draft, slot: int) -> None:
    """Refuse to lift a scheduled limit for a lower rank than that of the schedule's author."""
    if RANK[draft.origin.role] < author_rank(draft, slot):
        message = f"schedule {slot} is a limit held by {draft[SET_BY[slot]]}, who outranks {draft.origin.role}"
        raise Refusal(Cause.NOT_AUTHORIZED, message)


def drop_weaker_presets(draft: Draft, signal: Signal) -> None:
    """Note the rank of whoever sets a limit's time window, ramp, meter or timeout.

    When a higher rank then sets the limit itself, those settings go back to their defaults. Otherwise a timeout that
    a lower rank left behind could end the higher rank's limit.
    """
    rank, presets = RANK[draft.origin.role], dict(draft[PRESET_BY_RANK] or {})
    if signal.tighter:
        signals = draft.unit.signals
        for name in [name for name, by in presets.items() if by < rank and signals[name].hold is signal.hold]:
            draft[name] = draft.unit.defaults[name]
            del presets[name]
    elif signal.kind is Kind.SETTING:
        presets[signal.name] = rank
    draft[PRESET_BY_RANK] = presets or None


def _roles(table: Permissions, state: State, access: Access, asked: State | None) -> frozenset[Role]:
    row = table.normal if state is State.NORMAL else table.lockout if state is State.LOCKOUT else table.maintenance
    if access is Access.STATE:
        if state is State.NORMAL:
            return table.normal.to_maintenance if asked is State.MAINTENANCE else table.normal.to_lockout
        return (table.lockout if state is State.LOCKOUT else table.maintenance).change_state
    if access is Access.SCHEDULE and state is not State.MAINTENANCE:
        return (table.normal if state is State.NORMAL else table.lockout).schedules
    return row.controls & OPERATORS if access is Access.OPERATOR else row.controls
