"""Run a scenario through the real control code in virtual time, and print CSV."""

import argparse
from pathlib import Path

from gateway.cli.arguments import add_out, add_site, output


def configure(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument("scenario", metavar="SCENARIO", type=Path, help="a CSV file of times and inputs")
    add_out(parser)
    parser.add_argument("--log-level", choices=("debug", "info", "warning", "error"), default="error")


def run(args: argparse.Namespace) -> None:
    import shutil
    import tempfile

    from gateway.base.tables import write_table
    from gateway.cli.progress import progress_bar
    from gateway.config.site_file import load_site_file
    from gateway.runtime.scenario import read_scenario
    from gateway.runtime.virtual import Simulation

    config = load_site_file(args.site)
    simulation = Simulation(config, read_scenario(args.scenario, config.outline, config.site.zone))
    # A write may be refused on any row, and half a result must not look like a whole one.
    with tempfile.SpooledTemporaryFile(2**24, "w+", encoding="utf-8", newline="") as spool:
        with progress_bar("Simulating") as progress:
            write_table(spool, simulation.header(), simulation.rows(progress))
        spool.seek(0)
        with output(args.out) as out:
            shutil.copyfileobj(spool, out)
