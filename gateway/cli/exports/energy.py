"""Energy by partition and settlement period, as CSV."""

import argparse

from gateway.base.utc import utc_text
from gateway.cli.arguments import output
from gateway.cli.history_selection import add_selection, rounded, select

configure = add_selection


def run(args: argparse.Namespace) -> None:
    from gateway.base.tables import write_table
    from gateway.der.settlement import period_at
    from gateway.store.history.schema import Energy

    history, zone, from_s, to_s, names = select(args)
    rows = (
        (*period_at(row.start_s, zone)[:2], utc_text(row.start_s), *map(rounded, row[1:]))
        for row in history.energy(from_s, to_s, names)
    )
    with output(args.out) as out:
        write_table(out, ("settlement_date", "settlement_period", "start", *Energy._fields[1:]), rows)
