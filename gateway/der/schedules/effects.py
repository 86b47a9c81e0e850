"""What one schedule changes among the others, for a person to confirm."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from gateway.der.schedules.schedule import DAY_S, Schedule
from gateway.der.schedules.spans import Span, plan, preview, span_from

LOOK_AHEAD_S = 8 * DAY_S
"""From its next entry. This meets every weekday."""
_MAX_CHANGES = 2000


class Overlap(NamedTuple):
    """The first stretch of time in which another schedule of the same type runs too."""

    slot: int
    start_s: float
    end_s: float
    again: bool
    """Whether there are later ones."""


class Effects(NamedTuple):
    run: list[Span]
    """What is left of the run in force, or else the next run. Entries of one value are joined."""
    displaces: list[Overlap]
    yields_to: list[Overlap]


def effects_of(schedule: Schedule, slot: int, ready: Mapping[int, Schedule], now_s: float) -> Effects:
    """For a valid schedule in this slot, among those that are ready."""
    if (first := span_from(schedule, now_s, slot)) is None:
        return Effects([], [], [])
    from_s = max(first.start_s, now_s)
    to_s = from_s + LOOK_AHEAD_S
    others = {other: each for other, each in ready.items() if other != slot and each.type == schedule.type}
    without, within = (plan(each, from_s, to_s, _MAX_CHANGES) for each in (others, others | {slot: schedule}))
    own = preview(schedule, from_s, to_s, slot, _MAX_CHANGES)
    return Effects(
        run=_joined(_rest_of_run(schedule, first._replace(start_s=from_s))),
        displaces=_overlaps(without, [span for span in within if span.slot == slot]),
        yields_to=_overlaps([span for span in within if span.slot != slot], own),
    )


def _rest_of_run(schedule: Schedule, first: Span) -> Iterator[Span]:
    span: Span | None = first
    while span is not None and span.run_start_s == first.run_start_s:
        yield span
        span = span_from(schedule, span.end_s, span.slot) if span.entry < schedule.length else None


def _joined(spans: Iterable[Span]) -> list[Span]:
    joined: list[Span] = []
    for span in spans:
        if joined and joined[-1].value == span.value:
            joined[-1] = joined[-1]._replace(end_s=span.end_s)
        else:
            joined.append(span)
    return joined


def _overlaps(theirs: list[Span], ours: list[Span]) -> list[Overlap]:
    """Both lists are in order of time."""
    found: dict[int, Overlap] = {}
    their_place = our_place = 0
    while their_place < len(theirs) and our_place < len(ours):
        their, our = theirs[their_place], ours[our_place]
        start_s, end_s = max(their.start_s, our.start_s), min(their.end_s, our.end_s)
        if start_s < end_s:
            known = found.setdefault(their.slot, Overlap(their.slot, start_s, start_s, again=False))
            found[their.slot] = known._replace(end_s=end_s) if known.end_s == start_s else known._replace(again=True)
        if their.end_s <= our.end_s:
            their_place += 1
        else:
            our_place += 1
    return list(found.values())
