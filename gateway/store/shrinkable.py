"""SQLite files that give space back to the disk."""

import shutil
import sqlite3
from collections.abc import Sequence
from pathlib import Path

from gateway.store.database import open_database, storage_error

LOG_BYTES = 2**20
"""The write-ahead log keeps this much space, in which rows can still be deleted when the disk is full."""
MB = 10**6
ALWAYS_KEPT_BYTES = MB
"""Giving up less than this would not help a full disk."""
_INCREMENTAL = 2
_PAGES_PER_SHRINK = 100


def open_shrinkable(path: Path, migrations: Sequence[str]) -> sqlite3.Connection:
    connection = open_database(path, migrations)
    try:
        if _pragma(connection, "auto_vacuum") != _INCREMENTAL:
            connection.executescript(f"PRAGMA auto_vacuum = {_INCREMENTAL}; VACUUM")
        pages = LOG_BYTES // _pragma(connection, "page_size")
        connection.executescript(
            f"PRAGMA cache_size = -512; PRAGMA journal_size_limit = {LOG_BYTES}; PRAGMA wal_autocheckpoint = {pages}"
        )
    except sqlite3.Error as error:
        connection.close()
        raise storage_error(path, error) from None
    return connection


def used_bytes(connection: sqlite3.Connection) -> int:
    pages = _pragma(connection, "page_count") - _pragma(connection, "freelist_count")
    return pages * _pragma(connection, "page_size")


def budget_bytes(connection: sqlite3.Connection, path: Path, max_mb: float, keep_free_mb: float) -> float:
    """What the rows may take, so that the files stay under their cap and leave the disk some room."""
    try:
        spare_bytes = shutil.disk_usage(path.parent).free - keep_free_mb * MB
    except OSError:
        spare_bytes = 0
    return max(min(max_mb * MB - 2 * LOG_BYTES, used_bytes(connection) + spare_bytes), ALWAYS_KEPT_BYTES)


def shrink(connection: sqlite3.Connection) -> None:
    """Hand the free pages back, a few at a time so that the log need not grow."""
    for _ in range(0, _pragma(connection, "freelist_count"), _PAGES_PER_SHRINK):
        connection.executescript(f"PRAGMA wal_checkpoint(PASSIVE); PRAGMA incremental_vacuum({_PAGES_PER_SHRINK})")
        connection.executescript("PRAGMA wal_checkpoint(PASSIVE)")


def _pragma(connection: sqlite3.Connection, name: str) -> int:
    return int(connection.execute(f"PRAGMA {name}").fetchone()[0])
