"""settings.db: settings, the audit trail, and small records. The event loop commits to it, and never syncs."""

import json
import math
import sqlite3
import threading
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from gateway.der.commands.ports import AuditEntry, StorageError, StoredSettings
from gateway.store.database import (
    Transaction,
    connect_read_only,
    damaged,
    known_version,
    open_database,
    storage_error,
    taking_turns,
)

MAX_AUDIT_ROWS = 500_000
"""For commands, and again for refusals, so that a flood of refusals cannot push out a command."""
_PRUNE_EVERY_ROWS = 100

_AUDIT_COLUMNS = """(
    id INTEGER PRIMARY KEY, utc_s REAL NOT NULL, role TEXT NOT NULL, who TEXT NOT NULL, face TEXT NOT NULL,
    unit TEXT NOT NULL, signal TEXT NOT NULL, old TEXT NOT NULL, new TEXT NOT NULL, refusal TEXT, message TEXT NOT NULL
)"""
MIGRATIONS = (
    f"""
    CREATE TABLE settings (unit TEXT, signal TEXT, value TEXT NOT NULL, PRIMARY KEY (unit, signal)) WITHOUT ROWID;
    CREATE TABLE records (kind TEXT, key TEXT, value TEXT NOT NULL, PRIMARY KEY (kind, key)) WITHOUT ROWID;
    CREATE TABLE commands {_AUDIT_COLUMNS};
    CREATE TABLE refusals {_AUDIT_COLUMNS};
    CREATE VIEW audit AS SELECT * FROM commands UNION ALL SELECT * FROM refusals
    """,
)
_INSERT_INTO = {table: f"INSERT INTO {table} VALUES (NULL{', ?' * 10})" for table in ("commands", "refusals")}
COMMIT_COUNT = ("store", "commit_count")
"""The kind and the key of a record."""
_ENCODER = json.JSONEncoder(separators=(",", ":"), default=str)


class SettingsDatabase:
    def __init__(self, path: Path | str) -> None:
        self.path = path
        self.connection = open_database(path, MIGRATIONS)
        self.connection.execute("PRAGMA wal_autocheckpoint = 0")
        self.connection.execute("PRAGMA cache_size = -512")
        self._cursor = self.connection.cursor()
        try:
            count = "SELECT ifnull(max(CAST(value AS INTEGER)), 0) FROM records WHERE kind = ? AND key = ?"
            self.commit_count: int = self._cursor.execute(count, COMMIT_COUNT).fetchall()[0][0]
            """The gateway's commits of settings and commands, over the life of the file."""
        except sqlite3.Error as error:
            self.connection.close()
            raise storage_error(path, error) from None
        self.on_counted: Callable[[int], None] | None = None
        """Told each new `commit_count`. Without it nothing is counted, so `user add` leaves the count alone."""
        self.commits = 0
        """Rises with each commit, so that the disk thread knows when to sync."""
        self.write_turn = threading.Lock()
        """Held for a commit, and for a checkpoint. Before 3.51.3, SQLite can lose data when the two overlap."""

    def load(self) -> dict[tuple[str, str], Any]:
        try:
            if self.connection.execute("PRAGMA quick_check(settings)").fetchone() != ("ok",):
                raise ValueError("the check failed")
            rows = self.connection.execute("SELECT unit, signal, value FROM settings")
            return {(unit, signal): json.loads(value) for unit, signal, value in rows}
        except sqlite3.Error as error:
            raise storage_error(self.path, error) from None
        except (ValueError, TypeError):
            raise damaged(self.path) from None

    def commit(self, settings: StoredSettings, audit: Sequence[AuditEntry]) -> None:
        execute = self._cursor.execute
        on_counted = self.on_counted if settings or any(entry.refusal is None for entry in audit) else None
        with taking_turns(self.write_turn, self.path), Transaction(self.connection, self.path):
            if on_counted is not None:
                execute("INSERT OR REPLACE INTO records VALUES (?, ?, ?)", (*COMMIT_COUNT, str(self.commit_count + 1)))
            for (unit, signal), value in settings.items():
                if value is None:
                    execute("DELETE FROM settings WHERE unit = ? AND signal = ?", (unit, signal))
                else:
                    execute("INSERT OR REPLACE INTO settings VALUES (?, ?, ?)", (unit, signal, _encode(value)))
            for utc_s, origin, unit, signal, old, new, refusal, message in audit:
                table = "commands" if refusal is None else "refusals"
                role, who, face = str(origin.role), origin.name, origin.face
                row = utc_s, role, who, face, unit, signal, _encode(old), _encode(new), refusal, message
                try:
                    execute(_INSERT_INTO[table], row)
                except UnicodeEncodeError:
                    execute(_INSERT_INTO[table], [_storable(each) if isinstance(each, str) else each for each in row])
                row_id = self._cursor.lastrowid or 0
                if row_id > MAX_AUDIT_ROWS and row_id % _PRUNE_EVERY_ROWS == 0:
                    execute(f"DELETE FROM {table} WHERE id <= ?", (row_id - MAX_AUDIT_ROWS,))
        self.commits += 1
        if on_counted is not None:
            self.commit_count += 1
            on_counted(self.commit_count)

    def stands_at(self, command_id: int) -> bool:
        """Whether this is the last command, apart from changes of users, which another process may make."""
        later = "SELECT 1 FROM commands WHERE id > ? AND signal NOT LIKE 'user.%' LIMIT 1"
        try:
            (last_id,) = self.connection.execute("SELECT ifnull(max(id), 0) FROM commands").fetchall()[0]
            return command_id <= last_id and not self.connection.execute(later, (command_id,)).fetchall()
        except sqlite3.Error as error:
            raise storage_error(self.path, error) from None

    def records(self, kind: str) -> "Records":
        return Records(self, kind)

    def close(self) -> None:
        self.connection.close()


class Records:
    """Small JSON values by key, such as users or accepted offers. Writes raise StorageError."""

    def __init__(self, database: SettingsDatabase, kind: str) -> None:
        self._database, self._kind = database, kind

    def get(self, key: str) -> Any:
        """None if there is no such record."""
        rows = self._read("SELECT key, value FROM records WHERE kind = ? AND key = ?", key)
        return rows.get(key)

    def all(self) -> dict[str, Any]:
        return self._read("SELECT key, value FROM records WHERE kind = ?")

    def put(self, key: str, value: Any) -> None:
        self._write("INSERT OR REPLACE INTO records VALUES (?, ?, ?)", key, _encode(value))

    def delete(self, key: str) -> None:
        self._write("DELETE FROM records WHERE kind = ? AND key = ?", key)

    def _read(self, statement: str, *values: str) -> dict[str, Any]:
        try:
            rows = self._database.connection.execute(statement, (self._kind, *map(_storable, values)))
            return {key: json.loads(value) for key, value in rows}
        except sqlite3.Error as error:
            raise storage_error(self._database.path, error) from None
        except (ValueError, TypeError):
            raise damaged(self._database.path) from None

    def _write(self, statement: str, *values: str) -> None:
        database = self._database
        with taking_turns(database.write_turn, database.path), Transaction(database.connection, database.path):
            database.connection.execute(statement, (self._kind, *map(_storable, values)))
        database.commits += 1


def copy_of_records(path: Path, kinds: Sequence[str]) -> SettingsDatabase:
    """In memory, and empty if there is no such file. A running gateway is not disturbed."""
    try:
        path.stat()  # SQLite would not say whether the file is missing or forbidden
        with closing(connect_read_only(path, at_rest=not Path(f"{path}-wal").exists())) as source:
            known_version(source, path, MIGRATIONS)
            statement = f"SELECT kind, key, value FROM records WHERE kind IN ({', '.join('?' * len(kinds))})"
            rows = source.execute(statement, kinds).fetchall()
    except FileNotFoundError:
        rows = []
    except OSError as error:
        raise StorageError(f"{path} cannot be read ({error.strerror}); run this as the gateway's user") from None
    except sqlite3.Error as error:
        raise storage_error(path, error) from None
    copy = SettingsDatabase(":memory:")
    copy.path = path  # for its messages
    copy.connection.executemany("INSERT INTO records VALUES (?, ?, ?)", rows)
    return copy


def _encode(value: Any) -> str:
    """The value as JSON. Plain values are written directly, as `json` takes ten times as long."""
    if type(value) is float and math.isfinite(value):
        return repr(value)
    return "true" if value is True else "false" if value is False else _ENCODER.encode(value)


def _storable(text: str) -> str:
    """JSON can carry half of a surrogate pair, which SQLite cannot."""
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()
