"""The rank of an emergency mode, from who set it up. It may pass a power limit of the same rank or a lower one."""

from collections.abc import Iterable, Mapping

from gateway.der.basics.roles import RANK, Origin
from gateway.der.signals.signal import internal

SET_BY_RANK = internal("emergency.set_by_rank").name
"""For each setting that a role below the operators changed last, that role's rank."""
SHAPING_SETTINGS: set[str] = set()
"""The emergency modes' own settings, and the shared ones that they depend on."""
_TOP_RANK = max(RANK.values())

Ranks = Mapping[str, int] | None


def after_write(ranks: Ranks, name: str, origin: Origin, changed: bool) -> Ranks:
    """Writing the value that a setting already has can raise its rank, but not lower it."""
    rank, updated = RANK[origin.role], dict(ranks or {})
    updated[name] = rank if changed else max(rank, updated.get(name, _TOP_RANK))
    return {each: by for each, by in updated.items() if by < _TOP_RANK} or None


def rank_of_mode(ranks: Ranks, settings: Iterable[str], enabled_by: Origin | None) -> int:
    """The lowest rank that enabled it or changed a setting. A setting that nobody changed has the top rank."""
    lowest = min(((ranks or {}).get(name, _TOP_RANK) for name in settings), default=_TOP_RANK)
    return 0 if enabled_by is None else min(lowest, RANK[enabled_by.role])
