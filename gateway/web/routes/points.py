"""The point-to-point check: the point table, sign-offs, and their report."""

import asyncio
import secrets
from functools import lru_cache
from typing import Annotated, Any, Literal

from fastapi import APIRouter
from pydantic import Field
from typing_extensions import TypedDict

from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.basics.roles import Origin
from gateway.der.forcing import ROLES, can_be_forced
from gateway.web.context import Web
from gateway.web.encoding import Csv, Json, csv_download, iso_time, json_array, paced, to_json
from gateway.web.parameters import Body, Caller, Face
from gateway.web.point_table import PointRow, PointTable
from gateway.web.revisions import Replaces, check_unchanged, revision_of
from gateway.web.routes.console import about
from gateway.web.routes.signals import reading
from gateway.web.section import digest_of

router = APIRouter(tags=["commissioning"])
KEPT_TABLES = 2
MAX_EARLIER_SIGN_OFFS = 50
Result = Literal["passed", "failed"]
_REPORT_COLUMNS = (
    *("battery", "unit", "signal", "description", "dnp3", "iec61850", "result", "expected", "quality", "observed"),
    *("note", "signed_by", "signed_at", "simulated", "software_version", "site_file_sha256"),
    "earlier",
)


class Shown(Body):
    value: bool | int | float | Annotated[str, Field(max_length=200)] | None
    quality: str = Field(pattern="^[a-z]{1,20}$")


class NewSignOff(Body):
    unit: str | None = Field(default=None, max_length=200, description="For a site meter's point")
    result: Result
    observed: str = Field(default="", max_length=200, description="What the far end saw")
    note: str = Field(default="", max_length=1000)
    shown: Shown | None = Field(default=None, description="The reading that was checked. Default: the present one")


class SignOff(TypedDict):
    result: Result
    expected: Any
    quality: str | None
    observed: str
    note: str
    by: str
    utc_s: float
    fingerprint: str
    software_version: str
    site_file_sha256: str


class Address(TypedDict):
    address: str
    detail: str
    title: str
    force_caveat: str


class ListedPoint(TypedDict):
    unit: str
    signal: str
    description: str
    value_unit: str
    value_type: str
    forcible: bool
    addresses: dict[str, list[Address]]
    status: Literal["open", "retest"] | Result
    sign_off: SignOff | None
    earlier: list[SignOff]
    revision: str


class PointsRevision(TypedDict):
    revision: str


class PointList(TypedDict):
    simulated: bool
    site_file_sha256: str
    software_version: str
    points: list[ListedPoint]


class _RecentTables:
    """A battery's table takes tens of milliseconds to make, and changes only with the topology."""

    def __init__(self, web: Web) -> None:
        def rows(battery: str) -> dict[tuple[str, str], PointRow]:
            return PointTable(web.plant, web.views.protocols, web.site_file.basis).rows(battery)

        self.rows = lru_cache(KEPT_TABLES)(rows)
        web.plant.topology_listeners.append(self.rows.cache_clear)


class _Changes:
    """Tells a console when to read the points again, which are too many to poll."""

    def __init__(self, web: Web) -> None:
        self.note()
        web.plant.topology_listeners.append(self.note)

    def note(self) -> None:
        self.revision = secrets.token_hex(8)


async def _rows(web: Web, battery: str) -> dict[tuple[str, str], PointRow]:
    return await asyncio.to_thread(web.part(_RecentTables).rows, web.der(battery).name)


def _history(stored: dict[str, Any] | None) -> list[SignOff]:
    """Newest first. A point's record is its latest sign-off, with those that it replaced under `earlier`."""
    if stored is None:
        return []
    latest: Any = {key: value for key, value in stored.items() if key != "earlier"}
    return [latest, *stored.get("earlier", ())]


def _listed(row: PointRow, history: list[SignOff]) -> ListedPoint:
    signal, sign_off = row.declared, history[0] if history else None
    outdated = sign_off is not None and sign_off["fingerprint"] != row.fingerprint
    return {
        "unit": row.unit,
        "signal": row.signal,
        "description": signal.description,
        "value_unit": signal.unit,
        "value_type": {bool: "boolean", str: "string"}.get(signal.type, "number"),
        "forcible": can_be_forced(signal),
        "addresses": {
            protocol: [
                {
                    "address": point.address,
                    "detail": point.detail,
                    "title": point.title,
                    "force_caveat": point.force_caveat,
                }
                for point in points
            ]
            for protocol, points in row.points.items()
        },
        "status": "open" if sign_off is None else "retest" if outdated else sign_off["result"],
        "sign_off": sign_off,
        "earlier": history[1:],
        "revision": revision_of(sign_off),
    }


async def _points(web: Web, battery: str) -> list[ListedPoint]:
    rows, signed = await _rows(web, battery), web.records(f"sign_offs/{battery}").all()
    return [_listed(row, _history(signed.get(f"{row.unit}/{row.signal}"))) async for row in paced(rows.values())]


def _build(web: Web) -> dict[str, str]:
    return {"software_version": web.part(about)["version"], "site_file_sha256": digest_of(web.site_file.running())}


def _remark(sign_off: SignOff) -> str:
    observed = sign_off["observed"] and f"observed {sign_off['observed']}"
    return "; ".join(filter(None, (f"{sign_off['result']} by {sign_off['by']}", observed, sign_off["note"])))


def _require_commissioner(web: Web, caller: Origin, battery: str) -> None:
    web.require_staff(caller, "sign_off", battery[:200])
    if caller.role not in ROLES:
        raise web.refuse(caller, "sign_off", f"the role {caller.role} does not commission", battery[:200])


@router.get("/batteries/{battery}/points", response_model=PointList)
async def list_points(battery: str, web: Face) -> Json:
    """Each signal with its DNP3 and IEC 61850 names, and its sign-off."""
    heading = {"simulated": web.der(battery).capabilities.simulated, **_build(web)}
    return Json(f'{to_json(heading)[:-1]},"points":{await json_array(await _points(web, battery))}}}'.encode())


@router.get("/points/revision")
async def read_points_revision(web: Face) -> PointsRevision:
    """It changes whenever a battery's points or sign-offs may have."""
    return {"revision": web.part(_Changes).revision}


@router.put("/batteries/{battery}/points/{signal}/sign-off")
async def sign_off_point(
    battery: str, signal: str, given: NewSignOff, web: Face, caller: Caller, replaces: Replaces = None
) -> SignOff:
    """Records the reading that was `shown` as the expected value. The point's earlier sign-offs are kept."""
    _require_commissioner(web, caller, battery)
    row = (await _rows(web, battery)).get((given.unit or battery, signal))
    if row is None:
        raise Refusal(Cause.UNKNOWN, f"{battery} has no point for '{signal[:100]}'")
    records, key, build = web.records(f"sign_offs/{battery}"), f"{row.unit}/{signal}", _build(web)
    earlier = _history(records.get(key))
    if earlier:
        check_unchanged(replaces, revision_of(earlier[0]), f"this point's sign-off ({_remark(earlier[0])})")
    now = reading(web.plant.unit(row.unit), signal) if row.declared.readable else None
    checked = given.shown.model_dump() if given.shown else now
    sign_off: SignOff = {
        "result": given.result,
        "expected": checked and checked["value"],
        "quality": checked["quality"] if checked else None,
        "observed": given.observed,
        "note": given.note,
        "by": caller.name,
        "utc_s": web.plant.clock.utc_s(),
        "fingerprint": row.fingerprint,
        "software_version": build["software_version"],
        "site_file_sha256": build["site_file_sha256"],
    }
    records.put(key, {**sign_off, "earlier": earlier[:MAX_EARLIER_SIGN_OFFS]})
    web.part(_Changes).note()
    remarks = "; ".join(filter(None, (given.note, given.observed and f"observed {given.observed}")))
    web.record(caller, "sign_off", battery, given.result, f"{row.unit} {signal}: {remarks}".removesuffix(": "))
    return sign_off


@router.get("/batteries/{battery}/points.csv", response_class=Csv, status_code=200)
async def download_report(battery: str, web: Face) -> Csv:
    """The sign-off report: every point that is on a protocol, or has been signed."""
    shared = {"battery": battery, "simulated": "yes" if web.der(battery).capabilities.simulated else "no"} | _build(web)
    rows = []
    async for point in paced(await _points(web, battery)):
        signed = point["sign_off"]
        cells: dict[str, Any] = {**shared, **point}
        cells |= {key: " ".join(each["address"] for each in found) for key, found in point["addresses"].items()}
        cells |= {**signed, "signed_by": signed["by"], "signed_at": iso_time(signed["utc_s"])} if signed else {}
        if point["addresses"] or signed:
            cells["result"] = point["status"]
            cells["earlier"] = " | ".join(f"{iso_time(each['utc_s'])} {_remark(each)}" for each in point["earlier"])
            rows.append([cells.get(column) for column in _REPORT_COLUMNS])
    return await csv_download(f"{battery}-points.csv", _REPORT_COLUMNS, rows)
