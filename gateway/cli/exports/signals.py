"""Every name that a DNP3 point list can use, as CSV."""

import argparse

from gateway.cli.arguments import add_out, add_site, output
from gateway.cli.outstations import site_without_dnp3


def configure(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_out(parser)


def run(args: argparse.Namespace) -> None:
    from gateway.base.tables import write_table
    from gateway.dnp3.lists.signals import UsableSignal, usable_signals

    site = site_without_dnp3(args.site)
    rows = (signal for unit in site.plant.units.values() for signal in usable_signals(unit))
    with output(args.out) as out:
        cells = ([f"{cell:.12g}" if isinstance(cell, float) else cell for cell in row] for row in rows)
        write_table(out, UsableSignal._fields, cells)
