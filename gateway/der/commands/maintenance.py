"""Notes the modes that are started during maintenance, so that they end when it does."""

from collections.abc import Iterator

from gateway.der.basics.section import State
from gateway.der.commands.states import staged_state
from gateway.der.signals.draft import Draft
from gateway.der.signals.signal import internal
from gateway.der.signals.unit import Unit

MODES_SET = internal("maintenance.modes_set").name
"""The modes that were given their target during this maintenance, each by the signal that enables it."""


def note_target(draft: Draft, enabled: str, is_direct: bool) -> None:
    """Outside maintenance this removes the note. A mode that follows the grid is noted only if it was off before."""
    before = set(draft[MODES_SET] or ())
    if staged_state(draft) is not State.MAINTENANCE:
        after = before - {enabled}
    else:
        after = before | {enabled} if is_direct or not draft[enabled] else before
    if after != before:
        draft[MODES_SET] = sorted(after) or None


def modes_set(unit: Unit) -> Iterator[str]:
    return iter(unit[MODES_SET] or ())


def has_local_target(unit: Unit) -> bool:
    """In the site's maintenance, a member leaves its owner only while this is so."""
    return any(unit[enabled] for enabled in modes_set(unit))
