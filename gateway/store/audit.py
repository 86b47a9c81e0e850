"""Reads the audit trail, newest first. Each call blocks and has a connection of its own, so run it on a thread."""

import heapq
import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any, Literal, NamedTuple

from gateway.store.database import connect_read_only, storage_error
from gateway.store.folder import SETTINGS_FILE

Kind = Literal["command", "refusal", "note", "alarm", "access"]
Cursor = tuple[int, int]
"""The ids in `commands` and `refusals` below which the next page starts."""
NEWEST: Cursor = (2**63 - 1, 2**63 - 1)
_KIND = """CASE WHEN refusal IS NOT NULL THEN 'refusal' WHEN signal = 'note' THEN 'note'
    WHEN signal IN ('alarm.raised', 'alarm.cleared', 'alarm.acknowledge') THEN 'alarm'
    WHEN signal IN ('login', 'logout') OR signal LIKE 'user.%' THEN 'access' ELSE 'command' END"""


class AuditRow(NamedTuple):
    utc_s: float
    kind: str
    who: str
    role: str
    face: str
    unit: str
    signal: str
    old: Any
    new: Any
    refusal: str | None
    message: str


class AuditFilter(NamedTuple):
    unit: str | None = None
    kind: Kind | None = None
    search: str | None = None
    from_s: float | None = None
    to_s: float | None = None


class AuditTrail:
    def __init__(self, state_dir: Path) -> None:
        self._path = state_dir / SETTINGS_FILE

    def page(self, wanted: AuditFilter, limit: int, cursor: Cursor = NEWEST) -> tuple[list[AuditRow], Cursor | None]:
        """The cursor that comes back is None after the last page."""
        try:
            with closing(connect_read_only(self._path)) as connection:
                tables = [_rows(connection, table, wanted, limit + 1, cursor[table]) for table in (0, 1)]
        except sqlite3.Error as error:
            raise storage_error(self._path, error) from None
        rows, position = [], list(cursor)
        for table, row_id, row in islice(heapq.merge(*tables, key=lambda found: -found[2].utc_s), limit):
            position[table] = row_id
            rows.append(row)
        return rows, (position[0], position[1]) if sum(map(len, tables)) > limit else None

    def rows(self, wanted: AuditFilter) -> Iterator[AuditRow]:
        cursor: Cursor | None = NEWEST
        while cursor is not None:
            rows, cursor = self.page(wanted, 1000, cursor)
            yield from rows


def _rows(
    connection: sqlite3.Connection, table: int, wanted: AuditFilter, limit: int, below: int
) -> list[tuple[int, int, AuditRow]]:
    statement = f"""SELECT id, utc_s, {_KIND} AS kind, who, role, face, unit, signal, old, new, refusal, message
        FROM {("commands", "refusals")[table]}
        WHERE id < :below AND (:unit IS NULL OR unit = :unit) AND (:kind IS NULL OR kind = :kind)
            AND (:from_s IS NULL OR utc_s >= :from_s) AND (:to_s IS NULL OR utc_s < :to_s)
            AND (:search IS NULL
                OR instr(lower(who || ' ' || face || ' ' || unit || ' ' || signal || ' ' || message), lower(:search)))
        ORDER BY id DESC LIMIT :limit"""
    found = connection.execute(statement, wanted._asdict() | {"below": below, "limit": limit})
    rows = ((row_id, AuditRow(*columns)) for row_id, *columns in found)
    return [(table, row_id, row._replace(old=json.loads(row.old), new=json.loads(row.new))) for row_id, row in rows]
