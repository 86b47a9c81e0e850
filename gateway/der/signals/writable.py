"""Declaring the signals that can be written: settings and commands, and what a write to each does."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from gateway.der.signals.draft import Draft
from gateway.der.signals.signal import SHARED, Kind, Signal, SignalTable

OnWrite = Callable[[Draft, Any], None]


@dataclass(frozen=True, slots=True, eq=False)
class Writable(Signal):
    on_write: OnWrite | None = None
    """Runs before the value is staged. May raise Refusal, and may stage other settings."""


def setting(
    name: str, unit: str, description: str, default: Any, *, table: SignalTable = SHARED, **options: Any
) -> Signal:
    """Its type is that of the default, unless `type` is given."""
    options.setdefault("type", float if callable(default) else type(default))
    return table.declare(Writable(name, description, Kind.SETTING, unit=unit, default=default, **options))


def command(name: str, description: str, on_write: OnWrite, *, table: SignalTable = SHARED, **options: Any) -> Signal:
    options.setdefault("type", bool)
    return table.declare(Writable(name, description, Kind.COMMAND, on_write=on_write, **options))
