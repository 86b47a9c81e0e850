"""Enrol sites in a fleet, or revoke them."""

import argparse
import os
from pathlib import Path

_RELOAD = "A running broker takes this up after: nats-server --signal reload"


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(metavar="ACTION", required=True)
    summary = "write each site's file and credentials, and the broker's and the head-end's settings"
    enrol = actions.add_parser("enrol", aliases=["enroll"], help=summary, description=summary)
    enrol.add_argument("folder", metavar="FOLDER", type=Path, help="the fleet's folder; it is made if need be")
    enrol.add_argument("table", metavar="SITES.csv", type=Path, help="a column `site`, and one for each placeholder")
    enrol.add_argument("template", metavar="TEMPLATE", type=Path, help='a site file with placeholders, as "{{column}}"')
    enrol.add_argument("--readmit", action="store_true", help="let revoked sites in again, with new credentials")
    enrol.set_defaults(action=_enrol)
    summary = "take away sites' credentials, and their place in the fleet"
    revoke = actions.add_parser("revoke", help=summary, description=summary)
    revoke.add_argument("folder", metavar="FOLDER", type=Path, help="the fleet's folder")
    revoke.add_argument("sites", metavar="SITE", nargs="+")
    revoke.set_defaults(action=_revoke)


def run(args: argparse.Namespace) -> None:
    args.action(args)


class _AnyVariable(dict[str, str]):
    """A template's ${NAME} is for each site's own environment, so here it may be unset."""

    def __contains__(self, name: object) -> bool:
        return True

    def __missing__(self, name: str) -> str:
        return "1"


def _enrol(args: argparse.Namespace) -> None:
    from gateway.fleet.enrolment import FleetFolder
    from gateway.runtime.assembly import parse_site_file

    environment = _AnyVariable(os.environ)
    done = FleetFolder(args.folder).enrol(
        args.table, args.template, lambda text: parse_site_file(text, args.template, environment), args.readmit
    )
    print(f"New sites: {len(done.new)}. Written again: {len(done.updated)}. Each has a folder in {args.folder}/sites.")
    if done.revoked:
        print(f"Still revoked: {', '.join(done.revoked)}. Use --readmit to let them in again.")
    if done.new:
        print(_RELOAD)


def _revoke(args: argparse.Namespace) -> None:
    from gateway.fleet.enrolment import FleetFolder

    FleetFolder(args.folder).revoke(args.sites)
    print(f"Revoked: {', '.join(args.sites)}. A running head-end lets go of them by itself.\n{_RELOAD}")
