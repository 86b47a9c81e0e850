"""What a caller may do in each state, so that the console offers only that. Each route still checks for itself."""

from typing_extensions import TypedDict

from gateway.der import forcing
from gateway.der.basics.roles import OPERATORS, Origin, Role
from gateway.der.basics.section import Permissions, State
from gateway.der.commands import access
from gateway.der.signals.signal import Access
from gateway.web.context import is_administrator


class Duty(TypedDict):
    title: str
    roles: list[Role]
    local: bool


def duties() -> list[Duty]:
    """What the site file's table of permissions does not cover, and who may do it."""
    staff = set(Role) - {Role.GUEST}
    administrators = {role for role in Role if is_administrator(Origin(role, "", "web", local=True))}
    rows = [
        ("Stop a battery, even where the role may not control", OPERATORS, False),
        ("Acknowledge alarms, write notes, download captures", staff, False),
        ("Sign off points, release forced values", forcing.ROLES, False),
        ("Force values, where the role may control", forcing.ROLES, False),
        ("Change the topology and ride-through, where the role may control", OPERATORS, False),
        ("Site file, accounts, support bundle", administrators, True),
    ]
    return [{"title": title, "roles": sorted(roles), "local": local} for title, roles, local in rows]


def abilities(table: Permissions, origin: Origin) -> dict[State, list[str]]:
    """What the caller may do, with the batteries that the caller's role is granted for."""
    return {state: [name for name, held in _in_state(table, origin, state).items() if held] for state in State}


def _in_state(table: Permissions, origin: Origin, state: State) -> dict[str, bool]:
    writes = {kind.name.lower(): access.permits(table, origin, state, kind) for kind in Access if kind != Access.STATE}
    changes = {f"to_{to}": access.permits(table, origin, state, Access.STATE, to) for to in State if to is not state}
    is_staff, commissions = origin.role is not Role.GUEST, origin.role in forcing.ROLES
    return {
        **writes,
        **changes,
        "acknowledge": is_staff,
        "note": is_staff,
        "capture": is_staff,
        "force": commissions and writes["control"],
        "release": commissions,
        "sign_off": commissions,
        "administer": is_administrator(origin),
    }
