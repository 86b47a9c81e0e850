"""A fleet's members, dispatches and history. On one of its sites, only the link."""

from typing import Annotated

from fastapi import APIRouter, Query

from gateway.der.basics.refusal import Cause, Refusal
from gateway.web.context import Web, required
from gateway.web.encoding import Json, json_list
from gateway.web.parameters import Face, UtcQuery
from gateway.web.ports import HeadEnd, Record

router = APIRouter(tags=["fleet"])
MAX_READINGS = 50_000


def _head_end(web: Web) -> HeadEnd:
    required(web.views.fleet, "fleet")
    if web.views.head_end is None:
        raise Refusal(Cause.UNKNOWN, "this is one of the fleet's sites; ask the head-end")
    return web.views.head_end


@router.get("/fleet", response_model=Record)
async def read_fleet(web: Face) -> Json:
    """For each fleet battery: deliverable power, the age of its data, and its missing members."""
    return Json(required(web.views.fleet, "fleet").overview())


@router.get("/fleet/sites", response_model=list[Record])
async def list_fleet_sites(web: Face) -> Json:
    return await json_list(_head_end(web).sites())


@router.get("/fleet/sites/{site}", response_model=Record)
async def read_fleet_site(site: str, web: Face) -> Json:
    """The site and each of its batteries."""
    return Json(_head_end(web).site(site))


@router.get("/fleet/sites/{site}/history", response_model=list[Record])
async def read_fleet_history(
    site: str,
    web: Face,
    from_s: UtcQuery = None,
    to_s: UtcQuery = None,
    limit: Annotated[int, Query(ge=1, le=MAX_READINGS)] = 5000,
) -> Json:
    """What the site has uploaded, oldest first. The times are on the site's own clock."""
    return await json_list(await _head_end(web).history(site, from_s or 0, 1e12 if to_s is None else to_s, limit))


@router.get("/fleet/dispatches", response_model=list[Record])
async def list_dispatches(web: Face) -> Json:
    """The latest, newest first."""
    return Json(_head_end(web).dispatches())


@router.get("/fleet/dispatches/{identifier}", response_model=Record)
async def read_dispatch(identifier: str, web: Face) -> Json:
    """With each site's share, acknowledgement and delivered energy."""
    return Json(await _head_end(web).dispatch(identifier))
