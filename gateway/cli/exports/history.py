"""Readings and setpoints, with what decided them, as CSV."""

import argparse

from gateway.base.utc import utc_text
from gateway.cli.arguments import output
from gateway.cli.history_selection import add_selection, rounded, select

configure = add_selection


def run(args: argparse.Namespace) -> None:
    from gateway.base.tables import write_table
    from gateway.store.history.schema import ReadingRow

    history, _, from_s, to_s, names = select(args)
    readings = history.readings(from_s, to_s, names)
    rows = ((utc_text(row.utc_s, "milliseconds"), *map(rounded, row[1:])) for row in readings)
    with output(args.out) as out:
        write_table(out, ("time", *ReadingRow._fields[1:]), rows)
