"""Thins the history with age, and gives up the oldest of it to stay under its cap and leave the disk some room."""

import sqlite3
from pathlib import Path

from gateway.store.database import Transaction
from gateway.store.section import HistorySection
from gateway.store.shrinkable import budget_bytes, shrink, used_bytes

ROWS_PER_STEP = 2000
"""Small enough for the log's existing space, so that it works on a full disk too."""
MAX_STEPS = 50
"""The most steps of each kind that one write takes. The rest waits for the next write."""
THIN_EVERY_S = 600
WORTH_OF_THINNED, WORTH_OF_ENERGY = 10, 50
"""When room is short, thinned rows and energy are kept this many times as long as full samples."""


class Retention:
    def __init__(self, connection: sqlite3.Connection, path: Path, settings: HistorySection) -> None:
        self._connection, self._path, self._settings = connection, path, settings

    def tidy(self, now_s: float, thin: bool = True) -> None:
        """Without `thin`, as while the clock is in doubt, nothing goes for its age alone."""
        cutoff_s = now_s - self._settings.thin_after_days * 86_400
        if thin and self._thinned_until_s() > now_s:  # the clock was once far ahead
            self._connection.execute("UPDATE progress SET thinned_until_s = ?", (cutoff_s,))
        for _ in range(MAX_STEPS if thin else 0):
            if self._thinned_until_s() > cutoff_s - THIN_EVERY_S or not self._thin(cutoff_s):
                break
        room_bytes = budget_bytes(self._connection, self._path, self._settings.max_mb, self._settings.keep_free_mb)
        for _ in range(MAX_STEPS):
            if used_bytes(self._connection) <= room_bytes:
                break
            self._connection.executescript("PRAGMA wal_checkpoint(PASSIVE)")  # so that the log's space is used again
            self._give_up_oldest(now_s)
            shrink(self._connection)
        shrink(self._connection)

    def _give_up_oldest(self, now_s: float) -> None:
        """Delete the oldest rows of the kind that is oldest, after its age is divided by its `WORTH_OF_` figure."""
        oldest = (
            (self._value("SELECT min(utc_s) FROM readings WHERE utc_s > ?", self._thinned_until_s()), 1, None),
            (self._value("SELECT min(utc_s) FROM readings"), WORTH_OF_THINNED, ("readings", "utc_s")),
            (self._value("SELECT min(start_s) FROM energy"), WORTH_OF_ENERGY, ("energy", "start_s")),
            (self._value("SELECT min(start_s) FROM owned_energy"), WORTH_OF_THINNED, ("owned_energy", "start_s")),
        )
        ages = [((now_s - at_s) / worth, kind) for at_s, worth, kind in oldest if at_s is not None]
        kind = max(ages, key=lambda age: age[0])[1] if ages else None
        if kind is None:
            self._thin(float("inf"))
            return
        table, column = kind
        last = f"SELECT max({column}) FROM (SELECT {column} FROM {table} ORDER BY 1 LIMIT {ROWS_PER_STEP})"
        self._connection.execute(f"DELETE FROM {table} WHERE {column} <= ({last})")

    def _thin(self, cutoff_s: float) -> bool:
        """Return whether there was anything to look at."""
        from_s = self._thinned_until_s()
        some = f"SELECT utc_s FROM readings WHERE utc_s > ? AND utc_s <= ? ORDER BY 1 LIMIT {ROWS_PER_STEP}"
        if (to_s := self._value(f"SELECT max(utc_s) FROM ({some})", from_s, cutoff_s)) is None:
            return False
        execute = self._connection.execute
        with Transaction(self._connection, self._path):
            execute("DELETE FROM readings WHERE utc_s > ? AND utc_s <= ? AND NOT lasting", (from_s, to_s))
            execute("UPDATE progress SET thinned_until_s = ?", (to_s,))
        return True

    def _thinned_until_s(self) -> float:
        return self._value("SELECT thinned_until_s FROM progress") or 0.0

    def _value(self, query: str, *values: float) -> float | None:
        value: float | None = self._connection.execute(query, values).fetchone()[0]
        return value
