"""Energy by battery and settlement period, as CSV."""

import argparse

from gateway.cli.arguments import output
from gateway.cli.history_selection import add_selection, select

configure = add_selection


def run(args: argparse.Namespace) -> None:
    from gateway.base.tables import write_table
    from gateway.store.history.energy_table import ENERGY_COLUMNS, energy_rows

    history, zone, from_s, to_s, names = select(args)
    with output(args.out) as out:
        write_table(out, ENERGY_COLUMNS, energy_rows(history.energy(from_s, to_s, names), zone))
