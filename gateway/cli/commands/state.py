"""Show or change the state of a running site, or of one battery."""

import argparse
from contextlib import closing
from urllib.parse import quote

from gateway.cli.client import Client, add_gateway, printable


def configure(parser: argparse.ArgumentParser) -> None:
    add_gateway(parser)
    parser.add_argument("state", nargs="?", choices=("normal", "lockout", "maintenance"), help="the new state")
    parser.add_argument("--battery", metavar="NAME", help="only this battery, not the whole site")


def run(args: argparse.Namespace) -> None:
    with closing(Client(args)) as client:
        if args.state:
            unit = "@site" if args.battery is None else quote(args.battery, safe="")
            client.call("PUT", f"/units/{unit}/state", {"state": args.state})
        if args.battery is not None:
            print(client.call("GET", f"/batteries/{quote(args.battery, safe='')}")["state"])
            return
        status = client.call("GET", "/status")
    print(status["site"]["state"])
    for battery in status["batteries"]:
        if battery["state"] != status["site"]["state"]:
            print(printable(f"{battery['name']}: {battery['state']}"))
