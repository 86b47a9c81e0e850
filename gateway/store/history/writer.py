"""Writes the history. Every call blocks, so one thread of its own makes them all."""

import sqlite3
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

from gateway.store.database import Transaction, storage_error
from gateway.store.history.recorder import Batch, Opening, Row
from gateway.store.history.retention import Retention
from gateway.store.history.schema import ENERGY, HISTORY_FILE, MIGRATIONS, OWNED_ENERGY, ReadingRow, Totals
from gateway.store.section import HistorySection
from gateway.store.shrinkable import open_shrinkable

_ROWS_PER_STATEMENT = 58
"""Within the 999 values that an old SQLite allows."""
_TOTALS = ", ".join(Totals._fields)
_INSERT_READINGS = f"INSERT INTO readings (lasting, {', '.join(ReadingRow._fields)}, {_TOTALS}) VALUES {{}}"
_END_LAST_RUN = f"""INSERT INTO readings (lasting, utc_s, name, quality, {_TOTALS})
    SELECT 1, utc_s, name, 'stale', {_TOTALS} FROM readings
    WHERE quality != 'stale' AND recorded_s IS NOT NULL AND id IN (
        SELECT max(id) FROM (SELECT id, name FROM readings ORDER BY id DESC LIMIT 20000) GROUP BY name)"""
_ADD_ENERGY = """INSERT INTO {} VALUES {{}} ON CONFLICT (start_s, name) DO UPDATE SET
    grid_import_wh = grid_import_wh + excluded.grid_import_wh,
    grid_export_wh = grid_export_wh + excluded.grid_export_wh,
    transfer_in_wh = transfer_in_wh + excluded.transfer_in_wh,
    transfer_out_wh = transfer_out_wh + excluded.transfer_out_wh,
    measured_s = measured_s + excluded.measured_s"""


class HistoryWriter:
    def __init__(self, state_dir: Path, settings: HistorySection) -> None:
        self.path = state_dir / HISTORY_FILE
        self.connection = open_shrinkable(self.path, MIGRATIONS)
        self._retention = Retention(self.connection, self.path, settings)

    def write(self, batch: Batch, now_s: float, thin: bool = True) -> None:
        """Make room, then keep all of the batch, or raise StorageError and keep none of it."""
        try:
            self._retention.tidy(now_s, thin)
        except sqlite3.Error as error:
            raise storage_error(self.path, error) from None
        with Transaction(self.connection, self.path):
            if batch.begins_run:  # a crash leaves no last rows to mark the gap
                self.connection.execute(_END_LAST_RUN)
            for opening in batch.openings:
                self._catch_up(opening)
            self._insert(_INSERT_READINGS, map(_columns, batch.readings))
            for table in (ENERGY, OWNED_ENERGY):
                rows = ((start_s, name, *sums) for (start_s, name, to), sums in batch.energy.items() if to == table)
                self._insert(_ADD_ENERGY.format(table), rows)
            meters = ((name, start_s, *meter) for name, (start_s, meter) in batch.meters.items())
            self._insert("INSERT OR REPLACE INTO virtual_meters VALUES {}", meters)

    def close(self) -> None:
        self.connection.close()

    def _insert(self, statement: str, rows: Iterator[tuple[object, ...]]) -> None:
        """Many rows to a statement. `executemany` would wait for the interpreter, behind a busy loop, after each."""
        while some := list(islice(rows, _ROWS_PER_STATEMENT)):
            places = ", ".join([f"({', '.join('?' * len(some[0]))})"] * len(some))
            self.connection.execute(statement.format(places), list(chain.from_iterable(some)))

    def _catch_up(self, opening: Opening) -> None:
        """Add the energy that a crash kept out of the history. The ledger is saved more often, so it still has it."""
        stored = self.connection.execute("SELECT * FROM virtual_meters WHERE name = ?", (opening.name,)).fetchone()
        if stored is not None:
            name, start_s, *totals_wh = stored
            missed_wh = [max(now - then, 0.0) for now, then in zip(opening.meter, totals_wh, strict=True)]
            if 0 < max(missed_wh) <= opening.plausible_wh:
                self._insert(_ADD_ENERGY.format(ENERGY), iter([(start_s, name, *missed_wh, 0.0)]))


def _columns(row: Row) -> tuple[object, ...]:
    return row.lasting, *row.reading, *(row.totals or [None] * len(Totals._fields))
