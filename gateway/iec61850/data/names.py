"""How a variable or a data set is named, in the MMS form that IEC 61850-8-1 uses throughout."""

from typing import NamedTuple

ASSOCIATION = "@"  # in place of a domain: the name belongs to one client
SERVER = ""  # in place of a domain: the name belongs to the whole server

Step = str | int | range


class Name(NamedTuple):
    domain: str
    item: str


class Address(NamedTuple):
    """A variable, or with `steps` a part of it: members by name, array elements by index or range."""

    name: Name
    steps: tuple[Step, ...] = ()
