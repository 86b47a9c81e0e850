"""Show a running gateway's time and any doubt in it, or accept it as right."""

import argparse
from contextlib import closing

from gateway.base.utc import utc_text
from gateway.cli.client import Client, add_gateway, printable


def configure(parser: argparse.ArgumentParser) -> None:
    add_gateway(parser)
    parser.add_argument("--accept", action="store_true", help="the time is right: end the doubt, and run the schedules")


def run(args: argparse.Namespace) -> None:
    with closing(Client(args)) as client:
        if args.accept:
            client.call("POST", "/commands", {"writes": [{"unit": "@site", "signal": "clock.accept", "value": True}]})
        print(utc_text(client.call("GET", "/status")["utc_s"]))
        for alarm in client.call("GET", "/alarms?unit=@site"):
            if alarm["name"] == "clock" and alarm["cleared_s"] is None:
                print(printable(f"In doubt: {alarm['message']}. If the time above is right, add --accept."))
