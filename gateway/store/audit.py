"""Reads the audit trail, newest first. Each call blocks and has a connection of its own, so run it on a thread."""

import heapq
import json
import re
import sqlite3
import unicodedata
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
TITLES = {
    "alarm.raised": "Alarm raised",
    "alarm.cleared": "Alarm cleared",
    "alarm.acknowledge": "Alarm acknowledged",
    "gateway.started": "Gateway started",
    "gateway.stopped": "Gateway stopped",
    "login": "Logged in",
    "logout": "Logged out",
    "user.add": "User added",
    "user.token": "Token made",
    "user.role": "Role changed",
    "user.password": "Password changed",
    "user.remove": "Account removed",
}
"""What people read in place of these signals."""
_TITLE = "CASE signal " + " ".join(f"WHEN '{signal}' THEN '{title}'" for signal, title in TITLES.items()) + " END"
_SHOWN_TEXT = " || ' ' || ".join(
    (
        *("who", "role", "face", "unit", "signal", "message"),
        f"ifnull('refused ' || refusal, ifnull({_TITLE}, ''))",
        "CASE face WHEN 'gateway' THEN 'the gateway' ELSE '' END",
        *(
            f"CASE {cell} WHEN 'true' THEN 'on true' WHEN 'false' THEN 'off false' WHEN 'null' THEN '' ELSE {cell} END"
            for cell in ("old", "new")
        ),
    )
)
"""All that the console shows of a row, but for its time."""
_MINUS = "\N{MINUS SIGN}"
_SHOWN_NUMBER = re.compile(rf"[-{_MINUS}]?\d{{1,3}}(,\d{{3}})*(\.\d+)?")
_JSON_ESCAPES = re.compile(r"(?:\\u[0-9a-f]{4})+")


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
    """Each of its words must be in the row, in any case."""
    from_s: float | None = None
    to_s: float | None = None


class AuditTrail:
    def __init__(self, state_dir: Path) -> None:
        self._path = state_dir / SETTINGS_FILE

    def page(self, wanted: AuditFilter, limit: int, cursor: Cursor = NEWEST) -> tuple[list[AuditRow], Cursor | None]:
        """The cursor that comes back is None after the last page."""
        try:
            with closing(connect_read_only(self._path)) as connection:
                connection.create_function("folded", 1, _folded, deterministic=True)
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


def _folded(text: str) -> str:
    unescaped = _JSON_ESCAPES.sub(lambda found: json.loads(f'"{found[0]}"'), text)
    return unicodedata.normalize("NFKC", unescaped).lower().encode(errors="replace").decode()


def _words(search: str) -> list[str]:
    """The console shows -5000 with a comma and a typographic minus, and punctuates roles and titles."""
    words = [word.strip(",:") for word in _folded(search).split()]
    return [word.replace(",", "").replace(_MINUS, "-") if _SHOWN_NUMBER.fullmatch(word) else word for word in words]


def _rows(
    connection: sqlite3.Connection, table: int, wanted: AuditFilter, limit: int, below: int
) -> list[tuple[int, int, AuditRow]]:
    words = {f"word{number}": word for number, word in enumerate(_words(wanted.search or ""))}
    # SQLite's own `lower` knows only ASCII, but is far quicker.
    searches = "".join(
        f" AND instr({'lower' if word.isascii() else 'folded'}({_SHOWN_TEXT}), :{name})" for name, word in words.items()
    )
    statement = f"""SELECT id, utc_s, {_KIND} AS kind, who, role, face, unit, signal, old, new, refusal, message
        FROM {("commands", "refusals")[table]}
        WHERE id < :below AND (:unit IS NULL OR unit = :unit) AND (:kind IS NULL OR kind = :kind)
            AND (:from_s IS NULL OR utc_s >= :from_s) AND (:to_s IS NULL OR utc_s < :to_s) {searches}
        ORDER BY id DESC LIMIT :limit"""
    found = connection.execute(statement, wanted._asdict() | words | {"below": below, "limit": limit})
    rows = ((row_id, AuditRow(*columns)) for row_id, *columns in found)
    return [(table, row_id, row._replace(old=json.loads(row.old), new=json.loads(row.new))) for row_id, row in rows]
