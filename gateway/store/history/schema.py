"""The tables of the history, and their rows."""

from typing import NamedTuple

HISTORY_FILE = "history.db"
THINNED_STEP_S = 900

# Rows and their one index both grow at the end. An index by name would rewrite a page for each battery in each sample.
MIGRATIONS = (
    """
    CREATE TABLE readings (
        id INTEGER PRIMARY KEY AUTOINCREMENT, lasting INTEGER NOT NULL, utc_s REAL NOT NULL, name TEXT NOT NULL,
        quality TEXT NOT NULL, power_w REAL, reactive_var REAL, voltage_v REAL, frequency_hz REAL, current_a REAL,
        soc_pct REAL, requested_w REAL, setpoint_w REAL, decided_by TEXT
    );
    CREATE INDEX readings_by_time ON readings (utc_s);
    CREATE TABLE energy (
        start_s REAL, name TEXT, grid_import_wh REAL NOT NULL, grid_export_wh REAL NOT NULL,
        transfer_in_wh REAL NOT NULL, transfer_out_wh REAL NOT NULL, measured_s REAL NOT NULL,
        PRIMARY KEY (start_s, name)
    ) WITHOUT ROWID;
    CREATE TABLE virtual_meters (
        name TEXT PRIMARY KEY, start_s REAL NOT NULL, grid_import_wh REAL NOT NULL, grid_export_wh REAL NOT NULL,
        transfer_in_wh REAL NOT NULL, transfer_out_wh REAL NOT NULL
    ) WITHOUT ROWID;
    CREATE TABLE progress (identity TEXT NOT NULL, thinned_until_s REAL NOT NULL);
    INSERT INTO progress VALUES (lower(hex(randomblob(8))), 0)
    """,
    """
    ALTER TABLE readings ADD COLUMN recorded_s REAL;
    ALTER TABLE readings ADD COLUMN measured_s REAL;
    ALTER TABLE readings ADD COLUMN energy_ws REAL;
    ALTER TABLE readings ADD COLUMN setpoint_ws REAL;
    CREATE TABLE owned_energy (
        start_s REAL, name TEXT, grid_import_wh REAL NOT NULL, grid_export_wh REAL NOT NULL,
        transfer_in_wh REAL NOT NULL, transfer_out_wh REAL NOT NULL, measured_s REAL NOT NULL,
        PRIMARY KEY (start_s, name)
    ) WITHOUT ROWID
    """,
)
ENERGY, OWNED_ENERGY = "energy", "owned_energy"
"""Members and sources have a table of their own, since their energy is also in that of their owners."""


class ReadingRow(NamedTuple):
    """A battery or a meter at one moment. None is what was not measured, or does not apply."""

    utc_s: float
    name: str
    quality: str
    """good, estimated or stale. A stale row holds no measurement."""
    power_w: float | None = None
    """A battery's is positive on discharge, and a meter's on import."""
    reactive_var: float | None = None
    voltage_v: float | None = None
    frequency_hz: float | None = None
    current_a: float | None = None
    soc_pct: float | None = None
    requested_w: float | None = None
    setpoint_w: float | None = None
    decided_by: str | None = None


class Totals(NamedTuple):
    """Sums over every pass, from the gateway's start to a row. Any two rows give the true means between them."""

    recorded_s: float
    measured_s: float
    energy_ws: float
    setpoint_ws: float


class Energy(NamedTuple):
    """What a battery moved in one settlement period. Import is charge. Only partitions have transfers."""

    start_s: float
    name: str
    grid_import_wh: float
    grid_export_wh: float
    transfer_in_wh: float
    transfer_out_wh: float
    measured_s: float
    """For how much of the period its power was measured."""
