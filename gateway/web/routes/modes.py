"""A battery's modes, and what is due to happen next."""

import heapq
from collections.abc import Iterator
from typing import Annotated, Literal

from fastapi import APIRouter, Query
from typing_extensions import TypedDict

from gateway.der.basics.section import State
from gateway.der.der import Der
from gateway.der.modes.mode import MODES
from gateway.der.modes.timetable import mode_of
from gateway.der.schedules.schedule import schedule_signal
from gateway.der.schedules.spans import in_force, span_from, standing_at
from gateway.der.signals.signal import SIGNALS
from gateway.der.why import wording
from gateway.der.why.shortfall import standstill
from gateway.web.encoding import paced
from gateway.web.parameters import Face
from gateway.web.schedule_views import schedule_kind

router = APIRouter(tags=["status"])
_MODE_OF_TIMER = {mode.reverts_at: mode for mode in MODES.values()}
_NEVER_S = 1e11
_JUST_BEFORE_S = 0.001


class ListedMode(TypedDict):
    name: str
    title: str
    enabled: bool
    active: bool
    set_by: str | None
    ends_s: float | None
    direct: bool
    targets: list[str]
    access: str


class Event(TypedDict):
    utc_s: float
    battery: str
    kind: Literal["schedule_entry", "schedule_end", "mode_end", "strategy_start", "strategy_end"]
    title: str
    slot: int | None
    value: float | None
    unit: str
    obstacle: str
    """What would keep it from moving power, as things stand."""


@router.get("/batteries/{battery}/modes")
async def list_modes(battery: str, web: Face) -> list[ListedMode]:
    """Those that it supports. A mode is active while it is enabled, or run by a schedule."""
    der = web.der(battery)
    return [
        {
            "name": mode.name,
            "title": mode.title,
            "enabled": der[mode.enabled],
            "active": bool(der.value(f"{mode.name}.active")),
            "set_by": der[mode.set_by].name if der[mode.enabled] and der[mode.set_by] else None,
            "ends_s": der[mode.reverts_at] if der[mode.enabled] else None,
            "direct": mode.is_direct,
            "targets": mode.targets,
            "access": SIGNALS[mode.enabled].access.name.lower(),
        }
        for mode in sorted(MODES.values(), key=lambda mode: mode.number)
        if der.supports(mode.enabled)
    ]


def _event(der: Der, utc_s: float, kind: Literal["mode_end", "strategy_start", "strategy_end"], title: str) -> Event:
    return {
        "utc_s": utc_s,
        "battery": der.name,
        "kind": kind,
        "title": title,
        "slot": None,
        "value": None,
        "unit": "",
        "obstacle": "",
    }


def _wins(der: Der, slot: int, at_s: float) -> bool:
    winner = standing_at(der.schedules.ready, at_s).winners().get(der.schedules.ready[slot].type)
    return winner is not None and winner.slot == slot


def _schedule_event(der: Der, slot: int, now_s: float) -> Iterator[Event]:
    schedule = der[schedule_signal(slot)]
    span, ends_s = span_from(schedule, now_s), None
    if span is not None and in_force(span, now_s):
        while span.end_s <= _NEVER_S and (following := span_from(schedule, span.end_s)):
            if (following.run_start_s, following.value) != (span.run_start_s, span.value):
                break
            span = following  # an entry that repeats the value is no news
        if span.end_s > _NEVER_S:
            return
        ends_s, span = span.end_s, span_from(schedule, span.end_s)
    kind = schedule_kind(schedule.type)
    event: Event = {**_event(der, ends_s or 0, "mode_end", kind["title"]), "slot": slot, "unit": kind["unit"]}
    if ends_s is not None and (span is None or not in_force(span, ends_s)):
        if _wins(der, slot, ends_s - _JUST_BEFORE_S):
            yield {**event, "kind": "schedule_end"}
    elif span is not None and _wins(der, slot, span.start_s):
        obstacle = wording.summary(standstill(der), der.name) if mode_of(schedule).gives_target else ""
        yield {**event, "kind": "schedule_entry", "utc_s": span.start_s, "value": span.value, "obstacle": obstacle}


def _events(der: Der, now_s: float) -> Iterator[Event]:
    for name, value in list(der.settings.items()):
        if (mode := _MODE_OF_TIMER.get(name)) is not None and der[mode.enabled]:
            yield _event(der, value, "mode_end", mode.title)
    for slot, schedule in der.schedules.ready.items():
        if der.schedules.may_run(mode_of(schedule)):
            yield from _schedule_event(der, slot, now_s)


@router.get("/upcoming")
async def list_upcoming(
    web: Face, battery: str | None = None, limit: Annotated[int, Query(ge=1, le=1000)] = 10
) -> list[Event]:
    """The next step of each timed mode, site strategy and schedule that is not outranked, soonest first."""
    now_s = web.plant.clock.utc_s()
    ders = list(web.plant.ders.values()) if battery is None else [web.der(battery)]
    events = [event async for der in paced(der for der in ders if der.settings) for event in _events(der, now_s)]
    strategies = web.views.strategies
    for name, title, utc_s, starts in strategies.changes(now_s) if strategies else ():
        der = web.plant.ders.get(name)
        if der and battery in (None, name) and der.commissioned and der.state is not State.MAINTENANCE:
            events.append(_event(der, utc_s, "strategy_start" if starts else "strategy_end", title))
    return heapq.nsmallest(limit, events, key=lambda event: event["utc_s"])
