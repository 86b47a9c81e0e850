"""Writing signals. Every write is a request to the plant, as from any other face."""

import math
from typing import Annotated

from fastapi import APIRouter, Header
from pydantic import AwareDatetime, Field, JsonValue
from typing_extensions import TypedDict

from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.basics.roles import RANK, Origin
from gateway.der.basics.section import State
from gateway.der.commands.request import Request, Write
from gateway.der.control.limit_settings import SIDES
from gateway.der.modes.mode import MODES
from gateway.der.signals.signal import SIGNALS
from gateway.web.context import Web
from gateway.web.errors import HttpError
from gateway.web.idempotency import AcceptedCommands
from gateway.web.parameters import Body, Caller, Face

router = APIRouter(tags=["commands"])
MAX_WRITES = 5000
MAX_LASTS_S = 366 * 86_400
Key = Annotated[str | None, Header(alias="Idempotency-Key", max_length=200, description="A retry with it acts once")]
_LIMIT_TIMERS = {side.written: side.reverts_at for side in SIDES.values()}


class Timing(Body):
    lasts_s: float | None = Field(
        default=None, gt=0, le=MAX_LASTS_S, description="The modes that it starts or aims then end"
    )
    not_after: AwareDatetime | None = Field(default=None, description="Refuse the command if it arrives later")
    check_only: bool = Field(default=False, description="Answer as usual, but change nothing")


class OneWrite(Body):
    unit: str = Field(max_length=200, examples=["container"])
    signal: str = Field(max_length=200, examples=["charge_discharge.target_w"])
    value: JsonValue


class Command(Timing):
    writes: list[OneWrite] = Field(min_length=1, max_length=MAX_WRITES)


class NewValue(Timing):
    value: JsonValue


class NewState(Body):
    state: State


class Receipt(TypedDict):
    utc_s: float
    applied: bool
    repeated: bool


def carry_out(web: Web, origin: Origin, writes: list[Write], timing: Timing, key: str | None = None) -> Receipt:
    now_s = web.plant.clock.utc_s()
    content = repr((writes, timing.lasts_s)) if key else ""
    if key and (accepted_s := web.part(AcceptedCommands).accepted_at_s(origin, key, content)) is not None:
        return {"utc_s": accepted_s, "applied": True, "repeated": True}
    request = web.plant.begin(origin, timing.lasts_s)
    if timing.not_after is not None and now_s > timing.not_after.timestamp():
        late_s = now_s - timing.not_after.timestamp()
        message = f"the command arrived {late_s:.1f} s too late, and was not carried out; you may send it again"
        request.refuse(writes[0], Refusal(Cause.OUT_OF_RANGE, message))
        raise HttpError(409, "expired", message)
    request.add(writes)
    if timing.lasts_s is not None:
        _check_no_limit_is_lifted(request, writes)
        _check_something_ends(request, origin, writes, web.plant.clock.utc_s() + timing.lasts_s)
    if not timing.check_only:
        request.commit()
        if key:
            web.part(AcceptedCommands).remember(origin, key, content, now_s)
    return {"utc_s": now_s, "applied": not timing.check_only, "repeated": False}


def _check_no_limit_is_lifted(request: Request, writes: list[Write]) -> None:
    """Nothing would bring it back, and a limit that is lifted for a minute must not be gone for ever."""
    for write in writes:
        if (mode := MODES.get(write.signal)) and mode.is_limit and not request.staged(write.unit, write.signal):
            remedy = "leave out `lasts_s` to lift it for good, or write a looser limit with `lasts_s`"
            refusal = Refusal(Cause.NOT_SUPPORTED, f"{write.signal} cannot be switched off for a time; {remedy}")
            request.refuse(write, refusal)
            raise refusal


def _check_something_ends(request: Request, origin: Origin, writes: list[Write], by_s: float) -> None:
    """Refuse a duration where nothing written can end. A stop sent for a minute must not last for ever."""
    refusal = Refusal(
        Cause.NOT_SUPPORTED, "only a mode's enable or target, or a site limit, can expire; leave out `lasts_s`"
    )
    for write in writes:
        mode = MODES.get(f"{write.signal.partition('.')[0]}.enabled")
        if not (timer := mode.reverts_at if mode else _LIMIT_TIMERS.get(write.signal)):
            continue
        if (request.staged(write.unit, timer) or math.inf) <= by_s:
            return
        hold = SIGNALS[write.signal].hold if write.signal in SIGNALS else None
        if hold and (holder := request.staged(write.unit, hold.holder)) and RANK[holder.role] > RANK[origin.role]:
            held = f"{write.signal} is held by {holder}, who outranks {origin.role}"
            refusal = Refusal(Cause.NOT_AUTHORIZED, f"{held}; you may tighten it, but not say when it ends")
    request.refuse(writes[0], refusal)
    raise refusal


@router.post("/commands")
async def send_command(command: Command, web: Face, caller: Caller, key: Key = None) -> Receipt:
    """Write to one or several units, in order, all or none."""
    return carry_out(web, caller, [Write(w.unit, w.signal, w.value) for w in command.writes], command, key)


@router.put("/units/{unit}/signals/{signal}")
async def write_signal(unit: str, signal: str, new: NewValue, web: Face, caller: Caller, key: Key = None) -> Receipt:
    return carry_out(web, caller, [Write(unit, signal, new.value)], new, key)


@router.put("/units/{unit}/state")
async def change_state(unit: str, new: NewState, web: Face, caller: Caller, key: Key = None) -> Receipt:
    """Put a battery, or `@site`, into normal, lockout or maintenance."""
    return carry_out(web, caller, [Write(unit, "state", new.state.value)], Timing(), key)
