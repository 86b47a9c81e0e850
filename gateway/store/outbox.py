"""outbox.db: rows that wait for upload. Every call blocks, and raises StorageError; one thread makes them all."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from gateway.store.database import Transaction, storage_error
from gateway.store.shrinkable import budget_bytes, open_shrinkable, shrink, used_bytes

OUTBOX_FILE = "outbox.db"
KEEP_FREE_MB = 20
"""Disk space to leave free. The history leaves more, so old history goes before a row that was never sent."""
DROPPED_AT_ONCE = 200
MIGRATIONS = (
    """
    CREATE TABLE letters (
        id INTEGER PRIMARY KEY AUTOINCREMENT, target TEXT NOT NULL, body TEXT NOT NULL,
        refusals INTEGER NOT NULL DEFAULT 0
    );
    CREATE INDEX letters_in_turn ON letters (target, refusals)
    """,
)


class Letter(NamedTuple):
    id: int
    body: str


class Outbox:
    def __init__(self, state_dir: Path, max_mb: float) -> None:
        self.path, self._max_mb = state_dir / OUTBOX_FILE, max_mb
        self._connection: sqlite3.Connection | None = None

    def add(self, rows: Sequence[tuple[str, str]]) -> int:
        """Each row is a target and a body. Return how many of the oldest were dropped to make room."""
        with self._opened() as connection:
            dropped, room_bytes = 0, budget_bytes(connection, self.path, self._max_mb, KEEP_FREE_MB)
            oldest = f"SELECT id FROM letters ORDER BY id LIMIT {DROPPED_AT_ONCE}"
            while used_bytes(connection) > room_bytes:
                dropped += connection.execute(f"DELETE FROM letters WHERE id IN ({oldest})").rowcount
            shrink(connection)
            with Transaction(connection, self.path):
                connection.executemany("INSERT INTO letters (target, body) VALUES (?, ?)", rows)
            return dropped

    def waiting(self, target: str, limit: int) -> list[Letter]:
        """The oldest that have not been refused."""
        return self._select("refusals = 0", target, limit)

    def refused(self, target: str, limit: int) -> list[Letter]:
        """Those with the fewest refusals, so that each gets its turn."""
        return self._select("refusals > 0", target, limit)

    def set_aside(self, letter: Letter) -> None:
        with self._opened() as connection:
            connection.execute("UPDATE letters SET refusals = refusals + 1 WHERE id = ?", (letter.id,))

    def remove(self, letters: Sequence[Letter]) -> None:
        with self._opened() as connection, Transaction(connection, self.path):
            connection.executemany("DELETE FROM letters WHERE id = ?", ((letter.id,) for letter in letters))

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None

    def _select(self, condition: str, target: str, limit: int) -> list[Letter]:
        query = f"SELECT id, body FROM letters WHERE target = ? AND {condition} ORDER BY refusals, id LIMIT ?"
        with self._opened() as connection:
            return list(map(Letter._make, connection.execute(query, (target, limit))))

    @contextmanager
    def _opened(self) -> Iterator[sqlite3.Connection]:
        try:
            if self._connection is None:
                self._connection = open_shrinkable(self.path, MIGRATIONS)
                self._connection.execute("PRAGMA synchronous = FULL")
            yield self._connection
        except sqlite3.Error as error:
            raise storage_error(self.path, error) from None
