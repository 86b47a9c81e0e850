"""The errors that reach a user."""

import difflib
import importlib.util
from collections.abc import Iterable
from pathlib import Path


class GatewayError(Exception):
    """The root of our errors. The command line prints one as a message, without a traceback."""


class BadInput(GatewayError, ValueError):
    """Something that the user wrote cannot be used. Say what is wrong, then how to put it right."""

    def __init__(self, problem: str, *, file: Path | str | None = None, line: int | None = None) -> None:
        self.problem, self.file, self.line = problem, file, line
        place = "" if file is None else f"{file}: " if line is None else f"{file}, line {line}: "
        super().__init__(place + problem)


def nearest(wrong: str, names: Iterable[str]) -> str:
    """A remedy for a misspelt name."""
    choices = list(names)
    if close := difflib.get_close_matches(wrong.lower().replace("-", "_"), choices, n=1):
        return f"did you mean '{close[0]}'?"
    if not choices:
        return "there are none to choose from"
    return "choose from " + ", ".join(choices[:20]) + (", ..." if len(choices) > 20 else "")


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    """Refuse with the install command unless the modules of an optional extra are there."""
    if missing := [name for name in modules if importlib.util.find_spec(name) is None]:
        raise BadInput(f"{purpose} needs {' and '.join(missing)}; in the checkout, run: pip install '.[{extra}]'")
