"""Write a file for another tool."""

import argparse

from gateway.cli import exports
from gateway.cli.arguments import add_subcommands


def configure(parser: argparse.ArgumentParser) -> None:
    add_subcommands(parser, exports, "KIND")
