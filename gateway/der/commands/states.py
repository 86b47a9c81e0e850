"""Normal, lockout and maintenance, for the site and for each battery.

Lockout and maintenance are separate flags, so leaving maintenance returns to a lockout that was in force.
A battery follows the site's lockout unless it has been given its own.
"""

from collections.abc import Callable
from typing import Any

from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.basics.roles import ORIGIN_CODEC
from gateway.der.basics.section import State
from gateway.der.signals.draft import Draft
from gateway.der.signals.signal import Access, Group, Scope, Settings, internal
from gateway.der.signals.unit import Unit
from gateway.der.signals.writable import Writable

_BOTH = Scope.DER | Scope.SITE
LOCKOUT = internal("state.own_lockout", scope=_BOTH).name
LOCKOUT_BY = internal("state.lockout_by", scope=_BOTH, codec=ORIGIN_CODEC).name
"""Who began the lockout. It counts only while `LOCKOUT` is on. None after a start in lockout."""
MAINTENANCE = internal("state.own_maintenance", False, scope=_BOTH).name
MAINTENANCE_BY = internal("state.maintenance_by", scope=_BOTH, codec=ORIGIN_CODEC).name
"""Who began the maintenance."""
COMMISSIONED = internal("state.commissioned", False, scope=_BOTH).name
"""Off from a first start in lockout until someone releases or commands the battery. Until then nothing runs."""
COMMISSIONED_BY_OWNER = internal("state.commissioned_by_owner", False).name
"""On a battery whose owner has been commanded. It may still be running when that owner has gone."""
_FLAGS = frozenset({LOCKOUT, MAINTENANCE})


def _flags(unit: Settings, site: Settings) -> tuple[bool, bool]:
    lockout = unit[LOCKOUT]
    return bool(site[LOCKOUT] if lockout is None else lockout), unit[MAINTENANCE] or site[MAINTENANCE]


def _state(lockout: bool, maintenance: bool) -> State:
    return State.MAINTENANCE if maintenance else State.LOCKOUT if lockout else State.NORMAL


def state_of(unit: Unit) -> State:
    return _state(*_flags(unit, unit.context.site))


def staged_state(draft: Draft) -> State:
    site = draft.unit.context.site
    if draft.has_any(_FLAGS) or draft.stages_any(_FLAGS, site):
        return _state(*_flags(draft, draft.of(site)))
    return _state(site[LOCKOUT], site[MAINTENANCE])


def first_start(state: State) -> dict[str, bool]:
    """The site's settings at its first start."""
    return {
        LOCKOUT: state is State.LOCKOUT,
        MAINTENANCE: state is State.MAINTENANCE,
        COMMISSIONED: state is State.NORMAL,
    }


def _set_lockout(draft: Draft, locked: bool) -> None:
    context = draft.unit.context
    releasers = context.permissions.lockout.change_state
    may_not_release = not locked and draft.origin.role not in releasers
    if may_not_release and _flags(draft, draft.of(context.site))[0]:  # a lockout that lies under maintenance
        remedy = f"go back to lockout, which a {' or '.join(sorted(releasers))} can release"
        raise Refusal(Cause.LOCKOUT, f"{draft.unit.name} is in lockout as well as in maintenance; {remedy}")
    if draft.unit is context.site:
        # An earlier write in this request has cleared the rest, unless it had to spare those that were locked out.
        spared = locked and not draft[LOCKOUT] and draft.origin.role not in releasers
        since = None if spared else draft.others_staged_since(LOCKOUT)
        batteries = (unit for unit in context.units.values() if unit.scope is Scope.DER)
        for own in map(draft.of, batteries if since is None else since):
            if own[LOCKOUT] and may_not_release:
                continue  # the site's release must not open what this role could not open itself
            if own[LOCKOUT] is not None:
                own[LOCKOUT] = None
    if locked != bool(draft[LOCKOUT]):
        draft[LOCKOUT_BY] = draft.origin if locked else None
    draft[LOCKOUT] = locked


def _set_maintenance(draft: Draft, in_maintenance: bool) -> None:
    site = draft.of(draft.unit.context.site)
    if not in_maintenance and draft.unit is not site.unit and site[MAINTENANCE]:
        raise Refusal(Cause.MAINTENANCE, "the whole site is in maintenance; end that first")
    if in_maintenance != draft[MAINTENANCE]:
        draft[MAINTENANCE_BY] = draft.origin if in_maintenance else None
    draft[MAINTENANCE] = in_maintenance


def _set_state(draft: Draft, state: str) -> None:
    _set_maintenance(draft, state == State.MAINTENANCE)
    if state != State.MAINTENANCE:
        _set_lockout(draft, state == State.LOCKOUT)


def _commissioning(change: Callable[[Draft, Any], None]) -> dict[str, Any]:
    def on_write(draft: Draft, value: Any) -> None:
        change(draft, value)
        if staged_state(draft) is State.NORMAL:
            draft[COMMISSIONED] = True

    return {"cls": Writable, "on_write": on_write, "access": Access.STATE}


_STATES = Group(lambda unit: _flags(unit, unit.context.site), scope=_BOTH, steady=True)
_STATES.flag("state.lockout", "Locked out", lambda flags: flags[0], **_commissioning(_set_lockout))
_STATES.flag("state.maintenance", "In maintenance", lambda flags: flags[1], **_commissioning(_set_maintenance))
_STATES.add(
    "state",
    "",
    "Operational state",
    lambda flags: _state(*flags).value,
    type=str,
    choices={state.value: state.value for state in State},
    **_commissioning(_set_state),
)


def requested_state(signal_name: str, value: Any) -> State:
    """The state that a write to one of the three signals above asks for."""
    if signal_name == "state":
        return State(value)
    return State(signal_name.removeprefix("state.")) if value else State.NORMAL
