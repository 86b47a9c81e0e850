"""The DNP3 point list, as CSV."""

import argparse

from gateway.cli.arguments import add_out, add_site, output
from gateway.cli.outstations import add_battery, dnp3_server, load_site


def configure(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_battery(parser, "only this battery's outstation (default: all)")
    add_out(parser)


def run(args: argparse.Namespace) -> None:
    from gateway.base.tables import write_table
    from gateway.dnp3.point_list import COLUMNS

    server = dnp3_server(load_site(args), args)
    points = (
        point
        for name in ([args.battery] if args.battery else server.section.outstations)
        for point in server.points(name)
    )
    with output(args.out) as out:
        write_table(out, COLUMNS, ([_cell(value) for value in point] for point in points))


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:g}" if isinstance(value, float) else value
