"""Flexibility: send a request, choose among its offers, and follow the delivery."""

import asyncio
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request

from gateway.base.text import decode_text
from gateway.der.basics.roles import Origin
from gateway.der.plant import SITE
from gateway.offers.model import MAX_FRACTIONS
from gateway.offers.requests import parse_requests
from gateway.offers.service import REQUEST_NAME, OfferService
from gateway.web.context import Web, required
from gateway.web.parameters import Caller, Face

router = APIRouter(prefix="/flexibility", tags=["flexibility"])
_CSV_BODY = {"requestBody": {"required": True, "content": {"text/csv": {"schema": {"type": "string"}}}}}


def _service(web: Web) -> OfferService:
    return required(web.views.offers, "flexibility")


def _service_for_staff(web: Web, caller: Origin, action: str) -> OfferService:
    """A role for some of the batteries is enough here. The plant checks it for each schedule."""
    web.require_staff(caller, action, min(caller.batteries) if caller.batteries else SITE)
    return _service(web)


@router.post("/requests", status_code=202, openapi_extra=_CSV_BODY)
async def ask_for_offers(
    request: Request,
    web: Face,
    caller: Caller,
    fractions: Annotated[int | None, Query(ge=1, le=MAX_FRACTIONS)] = None,
    joint: bool | None = None,
) -> dict[str, Any]:
    """The body is the request's CSV file. Solving goes on after the answer: get the request until it is `ready`."""
    service = _service_for_staff(web, caller, "offer.ask")
    text = decode_text(await request.body(), REQUEST_NAME)
    rows = await asyncio.to_thread(parse_requests, text, REQUEST_NAME, web.plant.rules.zone)
    return service.summary(service.ask(rows, service.book.section.options(fractions, joint), caller))


@router.get("/requests")
async def list_flexibility_requests(web: Face) -> list[dict[str, Any]]:
    """The requests whose offers have not lapsed, oldest first."""
    service = _service(web)
    return [service.summary(enquiry) for enquiry in service.enquiries()]


@router.get("/requests/{request_id}")
async def get_offers(request_id: str, web: Face, caller: Caller) -> dict[str, Any]:
    """Its progress, and then its offers. Battery plans are shown only to the roles in `offers.plans_visible_to`."""
    service = _service(web)
    return service.detail(service.enquiry(request_id), caller)


@router.put("/accepted/{offer_id}")
async def accept_offer(offer_id: str, web: Face, caller: Caller) -> dict[str, Any]:
    """Check the offer against the present state, and schedule its plans, all or none. A retry acts once."""
    service = _service_for_staff(web, caller, "offer.accept")
    return service.report(service.accept(offer_id, caller), caller)


@router.get("/accepted")
async def list_accepted_offers(
    web: Face, caller: Caller, offset: Annotated[int, Query(ge=0)] = 0, limit: Annotated[int, Query(ge=1, le=100)] = 20
) -> dict[str, Any]:
    """Newest first, each with its delivery so far."""
    service = _service(web)
    contracts = list(reversed(service.book.contracts.values()))
    return {"total": len(contracts), "offers": [service.report(each, caller) for each in contracts[offset:][:limit]]}


@router.get("/accepted/{offer_id}")
async def get_delivery(offer_id: str, web: Face, caller: Caller) -> dict[str, Any]:
    service = _service(web)
    return service.report(service.book.contract(offer_id), caller)


@router.delete("/accepted/{offer_id}")
async def withdraw_offer(offer_id: str, web: Face, caller: Caller) -> dict[str, Any]:
    """Take its schedules back. What was delivered stays on record."""
    service = _service_for_staff(web, caller, "offer.withdraw")
    return service.report(service.book.withdraw(offer_id, caller), caller)
