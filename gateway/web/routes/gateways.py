"""What another gateway uses: a battery's whole status, leases, and the bounds query."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import ConfigDict

from gateway.bal.bounds import AsksOwnerForBounds, Bound, bound
from gateway.bal.capability import has_capability
from gateway.base.errors import BadInput, GatewayError
from gateway.net.messages import BatteryReport, BoundsAnswer, Command, Receipt
from gateway.web.encoding import Json
from gateway.web.parameters import Caller, Face

router = APIRouter(tags=["gateways"])
MAX_DURATION_S = 366 * 86_400


class LeaseCommand(Command):
    model_config = ConfigDict(defer_build=False)  # FastAPI warns of a body whose model is built late


@router.get("/batteries/{battery}/report", response_model=BatteryReport)
async def read_report(battery: str, web: Face, caller: Caller) -> Json:
    """The BAL's status, unrounded, with the clock that a lease must cite."""
    return Json(web.lease_server.report(web.der(battery), caller).encode())


@router.put("/batteries/{battery}/lease", response_model=Receipt)
async def command_lease(battery: str, command: LeaseCommand, web: Face, caller: Caller) -> Json:
    """Take, renew or give up a lease. The receipt names a refusal."""
    web.require_staff(caller, "lease.take", battery[:60])
    if [*command.targets, *command.release] != [web.der(battery).name]:
        raise BadInput(f"name '{battery}', and no other battery, in either `targets` or `release`")
    return Json(web.lease_server.carry_out(command, caller).encode())


@router.get("/batteries/{battery}/bounds", response_model=BoundsAnswer)
async def read_bounds(
    battery: str,
    web: Face,
    duration_s: Annotated[float, Query(ge=0.001, le=MAX_DURATION_S)],
    power_w: Annotated[float | None, Query(ge=0, le=1e15, description="Ask for no more than this size")] = None,
) -> Json:
    """The steady power that the battery can hold for this long in each direction, and each member's part."""
    own = web.der(battery).battery
    remote = {
        each.name: each.device
        for each in own.descendants(serving_only=True)
        if has_capability(each.device, AsksOwnerForBounds)
    }
    answers = await asyncio.gather(*(_ask_owner(device, duration_s) for device in remote.values()))

    def answer(discharge: bool) -> Bound:
        known = {name: found[discharge] for name, found in zip(remote, answers, strict=True) if found}
        most = bound(own, duration_s, discharge, known)
        return most if power_w is None else most.cut_to(power_w, "request")

    return Json(
        BoundsAnswer.model_construct(duration_s=duration_s, discharge=answer(True), charge=answer(False)).encode()
    )


async def _ask_owner(device: AsksOwnerForBounds, duration_s: float) -> dict[bool, Bound]:
    """Where the owner does not answer, the battery's last status does."""
    try:
        return dict(await device.bounds(duration_s))
    except GatewayError:
        return {}
