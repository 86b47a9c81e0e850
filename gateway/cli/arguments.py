"""What commands share: finding them, the site file argument, and `--out`."""

import argparse
import importlib
import io
import pkgutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import TextIO

from gateway.base.errors import BadInput


def add_subcommands(parser: argparse.ArgumentParser, package: ModuleType, title: str, only: str | None = None) -> None:
    """Each module of the package is a command, with a docstring, `configure(parser)` and perhaps `run(args)`.

    A command imports what is heavy inside `run`, so that `--help` stays quick.
    """
    names = [module.name.replace("_", "-") for module in pkgutil.iter_modules(package.__path__)]
    subparsers = parser.add_subparsers(metavar=title, required=True)
    for name in [only] if only in names else names:
        module = importlib.import_module(f"{package.__name__}.{str(name).replace('-', '_')}")
        summary = (module.__doc__ or "").strip().splitlines()[0]
        command = subparsers.add_parser(str(name), help=summary.replace("%", "%%"), description=module.__doc__)
        module.configure(command)
        if hasattr(module, "run"):
            command.set_defaults(run=module.run)


def add_site(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", metavar="SITE", type=Path, help="the site file")


def add_out(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", metavar="FILE", type=Path, help="write here, not to standard output")


@contextmanager
def output(path: Path | None) -> Iterator[TextIO]:
    """UTF-8 text for `--out`. A file is replaced only once all of it has been written."""
    if path is None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        yield sys.stdout
        return
    special = path.exists() and not path.is_file()  # such as /dev/stdout
    partial = path if special else path.with_name(f".{path.name}.partial")
    try:
        with partial.open("w", encoding="utf-8", newline="") as file:
            yield file
        if not special:
            partial.replace(path)
    except OSError as error:
        raise BadInput(f"cannot be written ({error.strerror}); choose another place for --out", file=path) from None
    finally:
        if not special and partial.exists():
            partial.unlink()
