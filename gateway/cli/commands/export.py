"""Write a file for another tool."""

import argparse

from gateway.cli.arguments import Subcommand, add_subcommands
from gateway.cli.exports import device_profile, energy, history, points, prices, scl, signals

KINDS: dict[str, Subcommand] = {
    "device-profile": device_profile,
    "energy": energy,
    "history": history,
    "points": points,
    "prices": prices,
    "scl": scl,
    "signals": signals,
}


def configure(parser: argparse.ArgumentParser) -> None:
    add_subcommands(parser, KINDS, "kind")


def run(args: argparse.Namespace) -> int | None:
    return KINDS[args.kind].run(args)
