"""The audit trail, which is also the operational log, and notes in it."""

import asyncio
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query
from pydantic import Field
from typing_extensions import TypedDict

from gateway.base.errors import BadInput
from gateway.der.commands.ports import AuditEntry
from gateway.der.plant import SITE
from gateway.store.audit import NEWEST, TITLES, AuditFilter, AuditRow, AuditTrail, Kind
from gateway.web.encoding import Csv, Json, csv_download, iso_time, json_array, to_json
from gateway.web.parameters import Body, Caller, Face, UtcQuery, object_of

router = APIRouter(tags=["log"])
MAX_NOTE_CHARS = 2000
CSV_COLUMNS = ("time", *AuditRow._fields[1:])
Words = Annotated[str | None, Query(max_length=200)]


class Note(Body):
    text: str = Field(min_length=1, max_length=MAX_NOTE_CHARS)
    unit: str = Field(default=SITE, max_length=200)


Entry: Any = object_of("Entry", AuditRow, kind=Kind, title=str | None)


class AuditPage(TypedDict):
    entries: list[Entry]
    next: str | None


async def _filter(
    web: Face,
    unit: Words = None,
    kind: Kind | None = None,
    search: Words = None,
    from_s: UtcQuery = None,
    to_s: UtcQuery = None,
) -> AuditFilter:
    web.plant.journal.flush()  # refusals wait for the next commit
    return AuditFilter(unit=unit, kind=kind, search=search, from_s=from_s, to_s=to_s)


Wanted = Annotated[AuditFilter, Depends(_filter)]


def csv_row(row: AuditRow) -> list[Any]:
    return [iso_time(row.utc_s), *(to_json(cell) if isinstance(cell, dict | list) else cell for cell in row[1:])]


@router.get("/audit", response_model=AuditPage)
async def read_audit(
    web: Face,
    wanted: Wanted,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    cursor: Annotated[str | None, Query(pattern="^[0-9]{1,19}-[0-9]{1,19}$", description="A page's `next`")] = None,
) -> Json:
    """Commands and refusals from every face, notes, alarms and logins. Newest first."""
    first, second = NEWEST if cursor is None else (min(int(part), NEWEST[0]) for part in cursor.split("-"))
    rows, following = await asyncio.to_thread(AuditTrail(web.state_dir).page, wanted, limit, (first, second))
    entries = await json_array(row._asdict() | {"title": TITLES.get(row.signal)} for row in rows)
    return Json(f'{{"entries":{entries},"next":{to_json(following and "-".join(map(str, following)))}}}'.encode())


@router.get("/audit.csv", response_class=Csv, status_code=200)
async def download_audit(web: Face, wanted: Wanted) -> Csv:
    return await csv_download("audit.csv", CSV_COLUMNS, map(csv_row, AuditTrail(web.state_dir).rows(wanted)))


@router.post("/notes", status_code=204)
async def add_note(note: Note, web: Face, caller: Caller) -> None:
    web.require_staff(caller, "note", note.unit)
    if not note.text.strip():
        raise BadInput("the note is empty; write something first")
    unit = web.plant.unit(note.unit).name
    web.plant.journal.commit(
        {}, [AuditEntry(utc_s=web.plant.clock.utc_s(), origin=caller, unit=unit, signal="note", message=note.text)]
    )
