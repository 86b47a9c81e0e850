"""Schedules, in engineering units and with real times. The signals `schedule.N` hold them as the wire has them."""

import asyncio
from typing import Annotated, Literal, NotRequired

from fastapi import APIRouter, Path, Query
from pydantic import AwareDatetime, Field
from typing_extensions import TypedDict

from gateway.base.errors import BadInput
from gateway.der.basics.pairs import MAX_PAIRS
from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.commands import booking
from gateway.der.commands.request import Write
from gateway.der.der import Der
from gateway.der.modes.timetable import mode_of
from gateway.der.schedules.checks import Validation, verdict
from gateway.der.schedules.projection import PROJECTED_TYPES, projected_soc_pct
from gateway.der.schedules.schedule import (
    CHARGE_DISCHARGE,
    READY,
    SLOTS,
    TYPES,
    Repeat,
    Schedule,
    ready_schedules,
    schedule_signal,
)
from gateway.der.schedules.spans import plan
from gateway.der.signals.signal import SIGNALS
from gateway.der.signals.validation import validated
from gateway.offers.contract import Contract, Stage
from gateway.web.context import Web
from gateway.web.encoding import Json
from gateway.web.idempotency import AcceptedCommands
from gateway.web.parameters import Body, Caller, Face
from gateway.web.revisions import Replaces, check_unchanged
from gateway.web.routes.commands import Key, Receipt, Timing, carry_out
from gateway.web.schedule_views import (
    ListedSchedule,
    ScheduleEffects,
    ScheduleKind,
    author_of,
    effects,
    listed,
    revision_in,
    schedule_kind,
)

router = APIRouter(tags=["schedules"])
MAX_PLANNED_CHANGES = 1000
Slot = Annotated[int, Path(ge=SLOTS[0], le=SLOTS[-1])]
Horizon = Annotated[float, Query(gt=0, le=366 * 86_400, description="How far ahead to look")]
WithEffects = Annotated[bool, Query(alias="effects", description="Add its next run, and what it displaces")]
RepeatUnit = Literal[
    "none", "seconds", "minutes", "hours", "days", "weeks", "months", "months_by_weekday", "months_by_weekday_from_end"
]


class ScheduleEntry(Body):
    offset_s: float = Field(ge=0, le=2**31 - 1, description="After the start")
    value: float = Field(ge=-1e12, le=1e12)


class NewSchedule(Body):
    type: int = Field(default=CHARGE_DISCHARGE, ge=1, le=len(TYPES), description="MESA's schedule type")
    start: AwareDatetime
    entries: list[ScheduleEntry] = Field(
        min_length=1, max_length=MAX_PAIRS, description="The last lasts as long as the one before it"
    )
    priority: int = Field(default=1, ge=0, description="Lower wins")
    repeat_interval: int = Field(default=0, ge=0)
    repeat_unit: RepeatUnit = "none"
    weekdays: list[int] = Field(default_factory=list, max_length=7, description="Days in `timezone`; Sunday is 0")
    timezone: str | None = Field(
        default=None, max_length=64, description="Repeat by this zone's clock, such as Europe/London. Default: UTC"
    )
    identity: int | None = Field(default=None, ge=0, description="Default: the slot that the path names, or 0")
    ready: bool = Field(default=True, description="False stores it without running it")

    def as_schedule(self, slot: int) -> Schedule:
        if self.start.timestamp() < 0:
            raise BadInput("a schedule cannot start before 1970")
        return Schedule.of(
            self.type,
            self.start.timestamp(),
            [(entry.offset_s, entry.value) for entry in self.entries],
            identity=slot if self.identity is None else self.identity,
            priority=self.priority,
            repeat_interval=self.repeat_interval,
            repeat_unit=Repeat[self.repeat_unit.upper()].value,
            weekdays=tuple(sorted(set(self.weekdays))),
            timezone=self.timezone or "",
        )


class Schedules(TypedDict):
    types: list[ScheduleKind]
    schedules: list[ListedSchedule]
    free_slots: list[int]


class PlannedSpan(TypedDict):
    slot: int
    type: int
    start_s: float
    end_s: float
    value: float


class Plan(TypedDict):
    from_s: float
    to_s: float
    spans: list[PlannedSpan]
    soc_pct: list[tuple[float, float]]


class Preview(Plan):
    effects: NotRequired[ScheduleEffects]


class Added(Receipt):
    slot: int | None
    """None for a repeated request whose schedule has since been changed."""


class Readiness(Body):
    ready: bool


def _offers(web: Web, der: Der) -> dict[int, Contract]:
    """The accepted offers that the battery's schedules deliver, by slot."""
    contracts = web.views.offers.book.contracts.values() if web.views.offers else ()
    return {
        each.slot: contract
        for contract in contracts
        for each in contract.bookings
        if contract.stage is Stage.ACCEPTED and each.battery == der.name and each.is_ready(der)
    }


def _free_slot(der: Der) -> int:
    if not (slots := booking.free_slots(der)):
        problem = f"{der.name} already holds {len(SLOTS)} schedules"
        raise Refusal(Cause.IN_USE, f"{problem}; delete one that is no longer needed")
    return slots[0]


def _check_unchanged(der: Der, slot: int, replaces: str | None) -> None:
    check_unchanged(replaces, revision_in(der, slot), f"schedule {slot}", author_of(der, slot))


def _runnable(schedule: Schedule) -> Schedule:
    if (judged := verdict(schedule)).validation is not Validation.VALID:
        raise Refusal(Cause.OUT_OF_RANGE, f"the schedule cannot run: {judged.why}")
    return schedule


def _writes(der: Der, slot: int, schedule: Schedule, ready: bool) -> list[Write]:
    return booking.submit(der.name, slot, schedule) if ready else [Write(der.name, schedule_signal(slot), schedule)]


async def _plan(der: Der, schedules: dict[int, Schedule], horizon_s: float, projected: int) -> Plan:
    from_s, status = der.context.clock.utc_s(), der.battery.status
    spans = await asyncio.to_thread(plan, schedules, from_s, from_s + horizon_s, MAX_PLANNED_CHANGES)
    to_s = max(span.end_s for span in spans) if len(spans) >= MAX_PLANNED_CHANGES else from_s + horizon_s
    power = [span for span in spans if span.type == projected and projected in PROJECTED_TYPES]
    return {
        "from_s": from_s,
        "to_s": to_s,
        "spans": [
            {"slot": s.slot, "type": s.type, "start_s": s.start_s, "end_s": s.end_s, "value": s.value} for s in spans
        ],
        "soc_pct": projected_soc_pct(status, power, from_s, to_s) if power else [],
    }


@router.get("/batteries/{battery}/schedules", response_model=Schedules)
async def list_schedules(battery: str, web: Face) -> Json:
    """The schedules that the battery holds, and the types that it can run."""
    der = web.der(battery)
    offers = _offers(web, der)
    held: Schedules = {
        "types": [schedule_kind(number) for number, kind in TYPES.items() if der.supports(kind.signals[0])],
        "schedules": [listed(der, slot, offers) for slot in SLOTS if der[schedule_signal(slot)] != Schedule()],
        "free_slots": booking.free_slots(der),
    }
    return Json(held)


@router.post("/batteries/{battery}/schedules")
async def add_schedule(battery: str, new: NewSchedule, web: Face, caller: Caller, key: Key = None) -> Added:
    """Store it in a free slot, which the answer names. Its identity is 0 unless given."""
    der, accepted = web.der(battery), web.part(AcceptedCommands)
    schedule = new.as_schedule(0)
    content = repr((der.name, schedule, new.ready))  # without the slot, which a retry would find taken
    if key and (accepted_s := accepted.accepted_at_s(caller, key, content)) is not None:
        holding = next((slot for slot in SLOTS if der[schedule_signal(slot)] == schedule), None)
        return {"utc_s": accepted_s, "applied": True, "repeated": True, "slot": holding}
    slot = _free_slot(der)
    receipt = carry_out(web, caller, _writes(der, slot, schedule, new.ready), Timing())
    if key:
        accepted.remember(caller, key, content, receipt["utc_s"])
    return {**receipt, "slot": slot}


@router.put("/batteries/{battery}/schedules/{slot}")
async def store_schedule(
    battery: str,
    slot: Slot,
    new: NewSchedule,
    web: Face,
    caller: Caller,
    key: Key = None,
    replace: bool = True,
    replaces: Replaces = None,
) -> Receipt:
    """Replace what the slot holds, in one step. Without `replace`, a schedule that is ready there refuses it."""
    der = web.der(battery)
    _check_unchanged(der, slot, replaces)
    writes = _writes(der, slot, new.as_schedule(slot), new.ready)
    return carry_out(web, caller, (booking.withdraw(der.name, slot) if replace else []) + writes, Timing(), key)


@router.put("/batteries/{battery}/schedules/{slot}/ready")
async def run_or_withdraw_schedule(
    battery: str, slot: Slot, new: Readiness, web: Face, caller: Caller, replaces: Replaces = None
) -> Receipt:
    der = web.der(battery)
    _check_unchanged(der, slot, replaces)
    return carry_out(web, caller, [Write(der.name, READY[slot], new.ready)], Timing())


@router.delete("/batteries/{battery}/schedules/{slot}")
async def delete_schedule(battery: str, slot: Slot, web: Face, caller: Caller, replaces: Replaces = None) -> Receipt:
    der = web.der(battery)
    _check_unchanged(der, slot, replaces)
    return carry_out(web, caller, booking.withdraw(der.name, slot, erase=True), Timing())


@router.get("/batteries/{battery}/schedules/{slot}/effects", response_model=ScheduleEffects)
async def read_schedule_effects(battery: str, slot: Slot, web: Face) -> Json:
    """What the stored schedule does while it is ready, and what it displaces."""
    der = web.der(battery)
    return Json(await effects(der, slot, _runnable(der[schedule_signal(slot)]), _offers(web, der)))


@router.post("/batteries/{battery}/schedules/preview", response_model=Preview)
async def preview_new_schedule(
    battery: str, new: NewSchedule, web: Face, horizon_s: Horizon = 86_400, with_effects: WithEffects = False
) -> Json:
    """The plan as it would be with this schedule in a free slot. It changes nothing."""
    return await preview_schedule(battery, _free_slot(web.der(battery)), new, web, horizon_s, with_effects)


@router.post("/batteries/{battery}/schedules/{slot}/preview", response_model=Preview)
async def preview_schedule(
    battery: str,
    slot: Slot,
    new: NewSchedule,
    web: Face,
    horizon_s: Horizon = 86_400,
    with_effects: WithEffects = False,
) -> Json:
    """The plan as it would be with this schedule in the slot. It changes nothing."""
    der = web.der(battery)
    schedule = _runnable(validated(SIGNALS[schedule_signal(slot)], new.as_schedule(slot)))
    planned = await _plan(der, ready_schedules(der) | {slot: schedule}, horizon_s, schedule.type)
    if not with_effects:
        return Json(planned)
    return Json({**planned, "effects": await effects(der, slot, schedule, _offers(web, der))})


@router.get("/batteries/{battery}/plan", response_model=Plan)
async def read_plan(battery: str, web: Face, horizon_s: Horizon = 86_400) -> Json:
    """What the ready schedules do together, and where the charge/discharge ones alone would take the charge.

    Those that the battery's state suspends are left out.
    """
    der = web.der(battery)
    ready = ready_schedules(der)
    running = {slot: each for slot, each in ready.items() if der.schedules.may_run(mode_of(each))}
    return Json(await _plan(der, running, horizon_s, CHARGE_DISCHARGE))
