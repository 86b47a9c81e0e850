"""Queries the history, from any thread or process. Each call blocks, so keep it off the event loop."""

import math
import sqlite3
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing
from heapq import merge
from itertools import groupby
from json import dumps
from pathlib import Path
from typing import Any, NamedTuple

from gateway.der.basics.settlement import PERIOD_S
from gateway.store.database import connect_read_only, known_version, storage_error
from gateway.store.history.chart import Piece, Point, pieces_query, points_of
from gateway.store.history.schema import ENERGY, HISTORY_FILE, MIGRATIONS, OWNED_ENERGY, Energy, ReadingRow

ROWS_PER_QUERY = 5000
"""A slow consumer must not hold a snapshot open, or the write-ahead log would grow meanwhile."""
_READING = ", ".join(ReadingRow._fields)
_NAMED = "(:names IS NULL OR name IN (SELECT value FROM json_each(:names)))"


class Page(NamedTuple):
    readings: list[ReadingRow]
    cursor: str
    """Where the next page starts. It is unique to this page's last row, for ever."""


class History:
    """A folder with no history yet reads as empty. A damaged one raises StorageError."""

    def __init__(self, state_dir: Path) -> None:
        self.path = state_dir / HISTORY_FILE

    def readings(
        self, from_s: float = -math.inf, to_s: float = math.inf, names: Collection[str] | None = None
    ) -> Iterator[ReadingRow]:
        """In order of time. `to_s` is left out."""
        statement = f"""SELECT id, {_READING} FROM readings
            WHERE utc_s >= :at AND utc_s < :to AND (utc_s > :at OR id > :id) AND {_NAMED}
            ORDER BY utc_s, id LIMIT {ROWS_PER_QUERY}"""
        values = {"at": from_s, "id": 0, "to": to_s, "names": _listed(names)}
        while rows := self._query(statement, values):
            yield from (ReadingRow(*row[1:]) for row in rows)
            values |= {"id": rows[-1][0], "at": rows[-1][1]}

    def energy(
        self, from_s: float = -math.inf, to_s: float = math.inf, names: Collection[str] | None = None
    ) -> Iterator[Energy]:
        """The periods that this span touches, in order of time and name. The running one is not yet whole.

        Members and sources are there only if they are named, so that the rows of a whole site add up.
        """
        tables = (ENERGY, OWNED_ENERGY) if names is not None and self._is_current() else (ENERGY,)
        rows = merge(*(self._energy_in(table, from_s - PERIOD_S, to_s, names) for table in tables))
        for key, parts in groupby(rows, key=lambda row: row[:2]):  # two parts, if it gained or lost an owner
            yield Energy._make((*key, *map(sum, zip(*(part[2:] for part in parts), strict=True))))

    def _energy_in(self, table: str, after_s: float, to_s: float, names: Collection[str] | None) -> Iterator[Energy]:
        statement = f"""SELECT {", ".join(Energy._fields)} FROM {table}
            WHERE (start_s, name) > (:at, :name) AND start_s < :to AND {_NAMED}
            ORDER BY start_s, name LIMIT {ROWS_PER_QUERY}"""
        values = {"at": math.nextafter(after_s, math.inf), "name": "", "to": to_s, "names": _listed(names)}
        while rows := self._query(statement, values):
            yield from map(Energy._make, rows)
            values |= {"at": rows[-1][0], "name": rows[-1][1]}

    def chart(self, name: str, from_s: float, to_s: float, points: int = 500) -> list[Point]:
        """Means over time in `points` equal steps. A step in which the gateway recorded nothing is left out."""
        step_s = (to_s - from_s) / max(points, 1)
        values = {"at": from_s, "to": to_s, "name": name, "step": step_s}
        pieces = map(Piece._make, self._query(pieces_query(self._is_current()), values))
        return points_of(pieces, from_s, step_s, max(points, 1))

    def _is_current(self) -> bool:
        """False for an earlier release's file, until a gateway has opened it."""
        return self._query("PRAGMA user_version", ()) == [(len(MIGRATIONS),)]

    def after(self, cursor: str | None, limit: int = 500) -> Page:
        """The next readings in the order they were written, whatever the clock did.

        None, or a cursor of another history file, starts with the oldest.
        """
        identities = self._query("SELECT identity FROM progress", ())
        if not identities:
            return Page([], cursor or "")
        (identity,) = identities[0]
        owner, _, position = (cursor or "").partition("-")
        last_id = int(position) if owner == identity and position.isdecimal() else 0
        rows = self._query(f"SELECT id, {_READING} FROM readings WHERE id > ? ORDER BY id LIMIT ?", (last_id, limit))
        return Page([ReadingRow(*row[1:]) for row in rows], f"{identity}-{rows[-1][0] if rows else last_id}")

    def _query(self, statement: str, values: Sequence[Any] | dict[str, Any]) -> list[Any]:
        if not self.path.exists():
            return []
        try:
            with closing(connect_read_only(self.path)) as connection:
                version = known_version(connection, self.path, MIGRATIONS)
                return connection.execute(statement, values).fetchall() if version else []
        except sqlite3.Error as error:
            raise storage_error(self.path, error) from None


def _listed(names: Collection[str] | None) -> str | None:
    return None if names is None else dumps(list(names))
