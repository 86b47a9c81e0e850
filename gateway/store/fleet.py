"""fleet.db, on a head-end: the sites' catalogs and history, and past dispatches. Every call blocks."""

import json
import sqlite3
import threading
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from gateway.store.database import Transaction, open_database, storage_error
from gateway.store.history.schema import ReadingRow

FLEET_FILE = "fleet.db"
MAX_DISPATCHES = 10_000
MIGRATIONS = (
    """
    CREATE TABLE catalogs (site TEXT PRIMARY KEY, catalog BLOB NOT NULL);
    CREATE TABLE uploads (site TEXT PRIMARY KEY, number INTEGER NOT NULL, cursor TEXT NOT NULL);
    CREATE TABLE readings (
        id INTEGER PRIMARY KEY, site TEXT NOT NULL, utc_s REAL NOT NULL, name TEXT NOT NULL, quality TEXT NOT NULL,
        power_w REAL, reactive_var REAL, voltage_v REAL, frequency_hz REAL, current_a REAL, soc_pct REAL,
        requested_w REAL, setpoint_w REAL, decided_by TEXT, UNIQUE (site, utc_s, name)
    );
    CREATE TABLE dispatches (number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, dispatch TEXT NOT NULL)
    """,
)
_COLUMNS = ReadingRow._fields[:12]
"""Those of the first schema. A site of a later release may send more."""


class FleetDatabase:
    def __init__(self, state_dir: Path, max_bytes: float) -> None:
        self.path, self._max_bytes = state_dir / FLEET_FILE, max_bytes
        self._connection = open_database(self.path, MIGRATIONS)
        self._lock = threading.Lock()

    def close(self) -> None:
        with self._lock:
            self._connection.close()

    def catalogs(self) -> dict[str, bytes]:
        return dict(self._query("SELECT site, catalog FROM catalogs"))

    def dispatches(self, limit: int) -> list[dict[str, Any]]:
        """The latest, oldest first."""
        rows = self._query("SELECT dispatch FROM dispatches ORDER BY number DESC LIMIT ?", limit)
        return [json.loads(text) for (text,) in reversed(rows)]

    def dispatch(self, identifier: str) -> dict[str, Any] | None:
        rows = self._query("SELECT dispatch FROM dispatches WHERE id = ?", identifier)
        return json.loads(rows[0][0]) if rows else None

    def save(self, catalogs: Mapping[str, bytes], dispatches: Sequence[Mapping[str, Any]]) -> None:
        upsert = (
            "INSERT INTO dispatches VALUES (NULL, ?, ?) ON CONFLICT (id) DO UPDATE SET dispatch = excluded.dispatch"
        )
        prune = "DELETE FROM dispatches WHERE number <= (SELECT max(number) FROM dispatches) - ?"
        with self._lock, Transaction(self._connection, self.path):
            self._connection.executemany("INSERT OR REPLACE INTO catalogs VALUES (?, ?)", catalogs.items())
            self._connection.executemany(upsert, ((each["id"], json.dumps(each)) for each in dispatches))
            self._connection.execute(prune, (MAX_DISPATCHES,))
            self._keep_within_size()

    def uploaded(self, site: str) -> tuple[int, str]:
        """The number and the cursor of the site's last batch before which none is missing."""
        rows = self._query("SELECT number, cursor FROM uploads WHERE site = ?", site)
        return rows[0] if rows else (0, "")

    def add_readings(self, site: str, readings: Iterable[Mapping[str, Any]], mark: tuple[int, str]) -> None:
        """A reading that is here already, or that lacks its time or its name, is passed over."""
        insert = f"INSERT OR IGNORE INTO readings VALUES (NULL, ?{', ?' * len(_COLUMNS)})"
        timed = (each for each in readings if isinstance(each.get("utc_s"), int | float))
        with self._lock, Transaction(self._connection, self.path):
            self._connection.executemany(insert, ((site, *map(each.get, _COLUMNS)) for each in timed))
            self._connection.execute("INSERT OR REPLACE INTO uploads VALUES (?, ?, ?)", (site, *mark))
            self._keep_within_size()

    def readings(self, site: str, from_s: float, to_s: float, limit: int) -> list[ReadingRow]:
        statement = f"""SELECT {", ".join(_COLUMNS)} FROM readings
            WHERE site = ? AND utc_s >= ? AND utc_s < ? ORDER BY utc_s, name LIMIT ?"""
        return [ReadingRow(*row) for row in self._query(statement, site, from_s, to_s, limit)]

    def _keep_within_size(self) -> None:
        """Drops what came first: readings, or dispatches where those are what fills the file."""
        execute = self._connection.execute
        used = "SELECT (page_count - freelist_count) * page_size FROM pragma_page_count, pragma_freelist_count, "
        for table, batch in (("readings", 2000), ("dispatches", 1)):
            drop = f"DELETE FROM {table} WHERE rowid IN (SELECT rowid FROM {table} ORDER BY rowid LIMIT {batch})"
            while execute(used + "pragma_page_size").fetchone()[0] > self._max_bytes and execute(drop).rowcount:
                pass

    def _query(self, statement: str, *values: object) -> list[Any]:
        try:
            with self._lock:
                return self._connection.execute(statement, values).fetchall()
        except sqlite3.Error as error:
            raise storage_error(self.path, error) from None
