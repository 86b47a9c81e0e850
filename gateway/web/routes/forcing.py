"""Forcing a reported value."""

from typing import Any

from fastapi import APIRouter
from pydantic import Field, JsonValue
from typing_extensions import TypedDict

from gateway.der.commands.request import Write
from gateway.der.forcing import MAX_FORCE_S, Forcing
from gateway.web.context import Web
from gateway.web.parameters import Body, Caller, Face

router = APIRouter(tags=["commissioning"])


class NewForce(Body):
    value: JsonValue
    lasts_s: float = Field(default=300, gt=0, le=MAX_FORCE_S)


class ListedForce(TypedDict):
    unit: str
    signal: str
    value: Any
    by: str
    until_s: float


def forcing(web: Web) -> Forcing:
    return Forcing(web.plant)


@router.get("/forced")
async def list_forced(web: Face) -> list[ListedForce]:
    to_utc_s = web.plant.clock.utc_s() - web.plant.clock.monotonic_s()
    return [
        {"unit": unit.name, "signal": name, "value": value, "by": by, "until_s": until_s + to_utc_s}
        for (unit, name), (value, by, until_s) in web.part(forcing).active.items()
    ]


@router.put("/units/{unit}/forced/{signal}", status_code=204)
async def force_value(unit: str, signal: str, force: NewForce, web: Face, caller: Caller) -> None:
    """Every protocol reports this value, flagged, until it expires. Control goes on using the real one."""
    web.part(forcing).force(Write(unit, signal, force.value), caller, force.lasts_s)


@router.delete("/units/{unit}/forced/{signal}", status_code=204)
async def release_value(unit: str, signal: str, web: Face, caller: Caller) -> None:
    web.part(forcing).release(unit, signal, caller)
