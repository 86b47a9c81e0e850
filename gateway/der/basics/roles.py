"""Who is asking: MESA's seven roles, and the origin of a command."""

from enum import StrEnum, auto
from typing import Any, NamedTuple

from gateway.der.basics.codec import Codec


class Role(StrEnum):
    GUEST = auto()
    SCHEDULER = auto()
    AGGREGATOR = auto()
    VENDOR = auto()
    MAINTENANCE = auto()
    FACILITY_OPERATOR = auto()
    UTILITY_OPERATOR = auto()


OPERATORS = frozenset({Role.UTILITY_OPERATOR, Role.FACILITY_OPERATOR})
RANK = {
    Role.GUEST: 0,
    Role.SCHEDULER: 1,
    Role.AGGREGATOR: 2,
    Role.VENDOR: 3,
    Role.MAINTENANCE: 3,
    Role.FACILITY_OPERATOR: 4,
    Role.UTILITY_OPERATOR: 4,
}


Peer = tuple[str, str]
"""A face, and a master's name there."""


class Origin(NamedTuple):
    role: Role
    name: str
    """The peer, as the audit trail shows it, such as "master 1". It must stay the same across reconnects."""
    face: str
    local: bool = False
    supervised: bool = False
    """A SCADA master, whose targets lapse after `master_timeout_s` of silence."""
    batteries: frozenset[str] | None = None
    """The batteries for which the role is granted. None is the whole site."""

    def __str__(self) -> str:
        return f"{self.name} ({self.role}, {self.face})"


GATEWAY = Origin(Role.FACILITY_OPERATOR, "gateway", "gateway", local=True)
"""The origin of what the gateway does by itself, such as ending a mode when its time is up."""


def _parse_origin(stored: Any) -> Origin:
    if isinstance(stored, Origin):
        return stored
    return Origin(
        role=Role(stored["role"]),
        name=stored["name"],
        face=stored["face"],
        local=stored["local"],
        supervised=stored["supervised"],
    )


def _dump_origin(origin: Origin) -> dict[str, Any]:
    return dict(zip(("role", "name", "face", "local", "supervised"), (str(origin.role), *origin[1:]), strict=False))


ORIGIN_CODEC = Codec(_parse_origin, _dump_origin)
