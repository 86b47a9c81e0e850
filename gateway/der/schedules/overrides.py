"""A direct write to what a schedule is driving holds until the schedule's next entry, across a restart too."""

from collections.abc import Collection, Mapping

from gateway.der.schedules.schedule import READY, TYPES, ready_schedules
from gateway.der.schedules.spans import Span, standing_at
from gateway.der.signals.draft import Draft
from gateway.der.signals.signal import internal

OVERRIDES = internal("schedule.overrides", type=dict).name
"""For each setting that was written directly, the entry that it displaces."""

_READY_FLAGS = frozenset(READY.values())


def mark(span: Span) -> str:
    return f"{span.slot}@{span.start_s:.3f}"


def note(draft: Draft, signal: str) -> None:
    if not draft.has_any(_READY_FLAGS):
        return
    driving = {slot: each for slot, each in ready_schedules(draft).items() if signal in TYPES[each.type].signals}
    if driving and (running := standing_at(driving, draft.now_s).running):
        draft[OVERRIDES] = {**(draft[OVERRIDES] or {}), signal: mark(running[0])}


def clear(draft: Draft, signals: Collection[str]) -> None:
    if draft[OVERRIDES]:
        draft[OVERRIDES] = without(draft[OVERRIDES], signals)


def without(overrides: Mapping[str, str] | None, signals: Collection[str]) -> dict[str, str] | None:
    return {signal: entry for signal, entry in (overrides or {}).items() if signal not in signals} or None
