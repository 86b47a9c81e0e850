"""Past imbalance prices and volumes from Elexon, as CSV for `simulate --prices`."""

import argparse
import sys
from datetime import date, timedelta

from gateway.base.errors import BadInput
from gateway.cli.arguments import add_out, add_site, output

MAX_DAYS = 3660


def configure(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument("--from", dest="start", metavar="DATE", required=True, help="the first day, as 2027-01-31")
    parser.add_argument("--to", dest="end", metavar="DATE", required=True, help="up to this day, and without it")
    add_out(parser)


def run(args: argparse.Namespace) -> None:
    import asyncio

    from gateway.cli.progress import progress_bar
    from gateway.cloud.elexon import fetch_days
    from gateway.cloud.section import FeedsSection
    from gateway.runtime.assembly import load_site_file
    from gateway.runtime.simulation.prices import write_prices

    first = _date("--from", args.start)
    count = (_date("--to", args.end) - first).days
    if not 0 < count <= MAX_DAYS:
        raise BadInput(f"--to must be 1 to {MAX_DAYS} days after --from; for one day, give the next day")
    config = load_site_file(args.site)
    if (feeds := config.section(FeedsSection)) is None or feeds.elexon is None:
        raise config.error(("feeds",), "Elexon's address is missing; add feeds: {elexon: {url: ...}}")
    days = [first + timedelta(days=number) for number in range(count)]
    with output(args.out) as out:
        with progress_bar("Fetching prices") as done:
            prices = asyncio.run(fetch_days(feeds.elexon, days, done))
        write_prices(out, prices)
    if empty := sorted(set(days) - {period.day for period in prices}):
        print(f"warning: days with no prices: {len(empty)}, the first being {empty[0]}", file=sys.stderr)


def _date(flag: str, text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise BadInput(f"{flag}: '{text}' is not a date; write it as 2027-01-31") from None
