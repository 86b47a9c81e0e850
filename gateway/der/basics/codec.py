"""How a structured value is read from, and written as, plain JSON data."""

from collections.abc import Callable
from typing import Any, NamedTuple


class Codec(NamedTuple):
    """For a structured value, such as a curve."""

    parse: Callable[[Any], Any]
    """Takes the value itself or its JSON form. Raises ValueError or TypeError."""
    dump: Callable[[Any], Any]
