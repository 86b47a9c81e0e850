"""What schedules do over time. These functions are pure, and the control pass and the previews share them."""

import math
from bisect import bisect_right
from collections.abc import Mapping
from typing import NamedTuple
from zoneinfo import ZoneInfo

from gateway.der.basics.wall_clock import wall_s
from gateway.der.schedules.repeats import instant_in, starts_around
from gateway.der.schedules.schedule import Schedule

MAX_SPANS = 10_000
_JUST_AFTER_S = 1e-5
"""Times near 2e9 s are rounded to 2e-7 s, so a boundary is looked at from slightly after it."""


class Span(NamedTuple):
    """One entry of one run of a schedule, in UTC seconds."""

    start_s: float
    end_s: float
    """Infinite for a single entry that never repeats."""
    entry: int
    """From 1."""
    value: float
    """In engineering units."""
    run_start_s: float
    slot: int = 0
    type: int = 0


def span_from(schedule: Schedule, at_s: float, slot: int = 0) -> Span | None:
    """The entry in force at this time, or else the next one. None once a valid schedule has nothing left to run."""
    if schedule.keeps_wall_time:
        return _span_by_wall_clock(schedule, at_s, slot)
    entries = schedule.engineering_entries()
    offsets_s = [offset_s for offset_s, _ in entries]
    at_s += _JUST_AFTER_S

    def span(run_s: float, index: int) -> Span:
        if len(entries) == 1:
            end_s = starts_around(schedule, run_s + offsets_s[0] + _JUST_AFTER_S)[1]
        elif index + 1 < len(entries):
            end_s = run_s + offsets_s[index + 1]
        else:
            end_s = run_s + 2 * offsets_s[-1] - offsets_s[-2]
        taken_over_s = starts_around(schedule, run_s + _JUST_AFTER_S)[1] + offsets_s[0]
        start_s = run_s + offsets_s[index]
        return Span(
            start_s=start_s,
            end_s=min(end_s, taken_over_s),
            entry=index + 1,
            value=entries[index][1],
            run_start_s=run_s,
            slot=slot,
            type=schedule.type,
        )

    last_s, next_s = starts_around(schedule, at_s - offsets_s[0])
    if last_s > -math.inf:
        current = span(last_s, max(bisect_right(offsets_s, at_s - last_s) - 1, 0))
        if at_s < current.end_s:
            return current
    return span(next_s, 0) if next_s < math.inf else None


def _span_by_wall_clock(schedule: Schedule, at_s: float, slot: int) -> Span | None:
    """Passes over an entry that a clock change skips, and one that has run already in a repeated hour."""
    on_the_wall = schedule.on_the_wall_clock()
    shown_s = wall_s(max(at_s, schedule.start_s), ZoneInfo(schedule.timezone))
    while (shown := span_from(on_the_wall, shown_s, slot)) is not None:
        start_s, end_s, run_s = (instant_in(schedule, each) for each in (shown.start_s, shown.end_s, shown.run_start_s))
        if end_s > max(start_s, at_s + _JUST_AFTER_S):
            return shown._replace(start_s=start_s, end_s=end_s, run_start_s=run_s)
        shown_s = shown.end_s
    return None


def in_force(span: Span, at_s: float) -> bool:
    """For a span that `span_from` gave for this time."""
    return span.start_s <= at_s + _JUST_AFTER_S


def preview(schedule: Schedule, from_s: float, to_s: float, slot: int = 0, limit: int = MAX_SPANS) -> list[Span]:
    """What a valid schedule does by itself in this interval: its first `limit` spans, cut to the interval."""
    spans: list[Span] = []
    while from_s < to_s and len(spans) < limit:
        span = span_from(schedule, from_s, slot)
        if span is None or span.start_s >= to_s:
            break
        spans.append(span._replace(start_s=max(span.start_s, from_s), end_s=min(span.end_s, to_s)))
        from_s = span.end_s
    return spans


def precedence(schedules: Mapping[int, Schedule], span: Span) -> tuple[int, float, int]:
    """Lower wins: the priority number, then the later start, then the lower slot."""
    return schedules[span.slot].priority, -span.run_start_s, span.slot


class Standing(NamedTuple):
    """Which schedules run at one instant."""

    running: list[Span]
    """In order of precedence."""
    finished: list[int]
    until_s: float
    """When any of this next changes."""

    def winners(self) -> dict[int, Span]:
        """By type."""
        return {span.type: span for span in reversed(self.running)}


def standing_at(schedules: Mapping[int, Schedule], at_s: float) -> Standing:
    """`schedules` are valid ones, by slot."""
    return _standing(schedules, {slot: span_from(each, at_s, slot) for slot, each in schedules.items()}, at_s)


def _standing(schedules: Mapping[int, Schedule], spans: Mapping[int, Span | None], at_s: float) -> Standing:
    running, finished, until_s = [], [], math.inf
    for slot, span in spans.items():
        if span is None:
            finished.append(slot)
        elif in_force(span, at_s):
            running.append(span)
            until_s = min(until_s, span.end_s)
        else:
            until_s = min(until_s, span.start_s)
    return Standing(sorted(running, key=lambda span: precedence(schedules, span)), finished, until_s)


def plan(schedules: Mapping[int, Schedule], from_s: float, to_s: float, limit: int = MAX_SPANS) -> list[Span]:
    """What valid schedules do together in this interval: the winner of each type, for `limit` changes at most."""
    spans: list[Span] = []
    latest: dict[Span, int] = {}
    current = {slot: span_from(schedule, from_s, slot) for slot, schedule in schedules.items()}
    for _ in range(limit):
        if from_s >= to_s:
            break
        for slot, span in current.items():
            if span is not None and span.end_s <= from_s + _JUST_AFTER_S:
                current[slot] = span_from(schedules[slot], from_s, slot)
        standing = _standing(schedules, current, from_s)
        until_s = min(standing.until_s, to_s)
        for winner in standing.winners().values():
            if (index := latest.get(winner)) is not None and spans[index].end_s == from_s:
                spans[index] = spans[index]._replace(end_s=until_s)
            else:
                latest[winner] = len(spans)
                spans.append(winner._replace(start_s=from_s, end_s=until_s))
        from_s = until_s
    return spans
