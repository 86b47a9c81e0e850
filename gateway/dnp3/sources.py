"""What a point is bound to. MESA's tables and users' point lists are both read into these."""

from dataclasses import dataclass
from functools import cache

from gateway.der.commands.request import Write


@dataclass(frozen=True, slots=True)
class Spare:
    """Nothing: an input is offline, and an output is refused."""


@dataclass(frozen=True, slots=True)
class Constant:
    value: float
    """As on the wire."""


@dataclass(frozen=True, slots=True)
class Named:
    """A constant that the map works out: `level`, `version`, or how many blocks of a kind there are."""

    name: str


@dataclass(frozen=True, slots=True)
class Supports:
    """Whether the battery supports this signal, and with it the point's function."""

    signal: str


@dataclass(frozen=True, slots=True)
class Selector:
    """Which curve or schedule a master's window shows."""

    window: str


@dataclass(frozen=True, slots=True)
class Heartbeat:
    """An output that the master keeps changing, or an input that echoes it."""


@dataclass(frozen=True, slots=True, kw_only=True)
class SignalSource:
    signal: str
    """It may hold `{n}` for a block's number, and `{curve}` or `{schedule}` for the selected slot."""
    field: str = ""
    """One part of a curve or a schedule."""
    negated: bool = False
    inverted: bool = False
    """For a binary: on is off."""
    unit: str = ""
    """Who holds the signal. Empty where that follows from the outstation's battery."""
    also: tuple[Write, ...] = ()
    """Writes that go with each write to the point, all or none."""


Source = Spare | Constant | Named | Supports | Selector | Heartbeat | SignalSource


@cache
def parse_source(text: str) -> Source:
    """Reads the notation of models/mesa/README.md."""
    mark, rest = text[:1], text[1:]
    match mark:
        case "":
            return Spare()
        case "=":
            return Named(rest) if rest.isidentifier() else Constant(int(rest))
        case "?":
            return Supports(rest)
        case "@":
            return Selector(rest)
    signal, _, field = text.removeprefix("-").partition(":")
    return SignalSource(signal=signal, field=field, negated=mark == "-")
