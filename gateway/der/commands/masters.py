"""SCADA masters, and the groups in which they stand in for each other."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol, runtime_checkable

from gateway.base.section import KeyPath, Problem
from gateway.der.basics.roles import Peer, Role
from gateway.der.signals.signal import internal

LAPSED = internal("masters.lapsed", type=str).name
"""What a silent master's time-out ended, as the alarm says it, until someone enables or disables a direct mode."""
LAPSE_ALARM = "target_lapsed"
GROUP_DESCRIPTION = "Its control centre. The targets of a group lapse only when all of it is silent"


class Master(NamedTuple):
    """A DNP3 master or an IEC 61850 client that the site file names."""

    face: str
    """Also the key of its section."""
    name: str
    role: Role
    group: str | None
    batteries: Sequence[str] | None
    path: KeyPath
    """Its entry, within the section."""


@runtime_checkable
class NamesMasters(Protocol):
    def named_masters(self) -> Iterable[Master]: ...


def groups_of(masters: Iterable[Master]) -> dict[Peer, str]:
    return {(master.face, master.name): master.group for master in masters if master.group is not None}


def group_problems(masters: Iterable[Master]) -> Iterator[Problem]:
    groups: dict[str, str | None] = {}
    for master in masters:
        if master.group is not None and master.role is Role.GUEST:
            message = "a guest gives no targets, so it cannot stand in for a master; give it a role, or remove `group`"
            yield Problem((*master.path, "group"), message)
        if groups.setdefault(master.name, master.group) != master.group:
            yield Problem(master.path, f"another '{master.name}' is in a different group; give each its own name")


def ungrouped_warnings(masters: Sequence[Master]) -> Iterator[Problem]:
    """For a site with a time-out. Each path starts at the top of the file."""
    warned: set[Role] = set()
    for master in masters:
        if master.group is not None or master.role is Role.GUEST or master.role in warned:
            continue
        if twin := next((other for other in masters if _could_stand_in(other, master)), None):
            warned.add(master.role)
            message = (
                f"{master.name} and {twin.name} have the role {master.role} but share no `group`, so the targets of one"
                " lapse after master_timeout_s even while the other polls; give a primary and its backup one `group`,"
                " and separate control centres one each"
            )
            yield Problem((master.face, *master.path), message)


def _could_stand_in(one: Master, other: Master) -> bool:
    apart = one.batteries is not None and other.batteries is not None and set(one.batteries).isdisjoint(other.batteries)
    return one.role is other.role and (one.face, one.name) != (other.face, other.name) and not apart
