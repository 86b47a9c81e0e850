"""The DNP3 point list, as CSV."""

import argparse
import sys

from gateway.cli.arguments import add_out, add_site, output
from gateway.cli.outstations import add_battery, dnp3_server, load_site


def configure(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_battery(parser, "only this battery's outstation, or this point list (default: all)")
    add_out(parser)


def run(args: argparse.Namespace) -> None:
    from gateway.base.tables import write_table
    from gateway.dnp3.point_list import COLUMNS

    server = dnp3_server(load_site(args), args)
    points = [
        point
        for name in ([args.battery] if args.battery else server.section.addresses)
        for point in server.points(name)
    ]
    if unrated := sorted({point.battery for point in points if point.deadband_pct and point.deadband is None}):
        remedy = "run the gateway once with the device connected, or put its ratings in the site file"
        problem = f"the ratings of {', '.join(unrated)} are not known yet, so some deadbands are only in `deadband_pct`"
        print(f"{problem}; {remedy}", file=sys.stderr)
    with output(args.out) as out:
        write_table(out, COLUMNS, ([_cell(value) for value in point] for point in points))


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.12g}" if isinstance(value, float) else value
