"""Print a completion script for a shell."""

import argparse
from pathlib import Path
from typing import Any


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("shell", choices=("bash", "zsh", "tcsh"))


def run(args: argparse.Namespace) -> None:
    import shtab

    parser = args.build_parser()
    _complete_paths(parser, shtab.FILE)
    print(shtab.complete(parser, args.shell))


def _complete_paths(parser: argparse.ArgumentParser, files: Any) -> None:
    for action in parser._actions:  # argparse has no public way to walk a parser
        if action.type is Path or action.dest == "site":
            vars(action)["complete"] = files
        if isinstance(action.choices, dict):
            for command in action.choices.values():
                if isinstance(command, argparse.ArgumentParser):
                    _complete_paths(command, files)
