"""From the names that a list uses, such as `bank.battery.soc_pct`, to a site's units and signals."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from gateway.base import cells
from gateway.base.errors import BadInput, nearest
from gateway.der.basics.refusal import Refusal
from gateway.der.commands.request import Write
from gateway.der.signals.signal import SIGNALS, Kind, Scope, Signal
from gateway.der.signals.unit import SITE, Unit
from gateway.der.signals.validation import validated

_SHOWN_CHARS = 100


class Target(NamedTuple):
    unit: str
    signal: Signal

    def __str__(self) -> str:
        return f"{self.unit}.{self.signal.name}"


class Names:
    """Its methods raise BadInput, without a file or a line."""

    def __init__(self, units: Mapping[str, Unit], batteries: Mapping[str, str], passing: frozenset[str]) -> None:
        """`batteries` maps each name in the site file, and each `formerly`, to the battery's present name.

        Those in `passing` were made while the site ran, and could be removed as easily.
        """
        self._units, self._batteries, self._passing = units, batteries, passing
        self.renamed: dict[str, str] = {}
        """The former names that have been met."""

    def target(self, text: str) -> Target:
        written, _, name = text.partition(".")
        unit = self._batteries.get(written, written)
        if unit in self._passing:
            raise BadInput(f"{unit} is only a live change of the topology; put it in the site file")
        if unit not in self._units and unit not in self._batteries:
            raise BadInput(f"there is no unit '{written[:_SHOWN_CHARS]}'; {self._remedy_for_unit(text)}")
        signals, scope = (each.signals, each.scope) if (each := self._units.get(unit)) else (SIGNALS, Scope.DER)
        signal = signals.get(name)
        if signal is None or signal.kind is Kind.INTERNAL or scope not in signal.scope:
            raise BadInput(f"{unit} has no signal '{name[:_SHOWN_CHARS]}'; {self._remedy_for_signal(unit, name)}")
        if unit != written:
            self.renamed[written] = unit
        return Target(unit, signal)

    def writes(self, text: str) -> tuple[Write, ...]:
        """Reads `UNIT.SIGNAL=VALUE; ...`. A command such as a stop needs no value."""
        parts = re.split(r"[;,\s]+(?=[@\w][\w-]*\.[A-Za-z_])|;", re.sub(r"\s*=\s*", "=", text))
        pairs = (part.strip().partition("=") for part in parts if part.strip())
        return tuple(self.write(name, value if equals else None) for name, equals, value in pairs)

    def write(self, name: str, value: Any) -> Write:
        """The value is in the signal's own unit."""
        target = self.target(name)
        signal = target.signal
        if not signal.writable:
            raise BadInput(f"{target} is a measurement, and cannot be written; {self.nearest_output(target)}")
        if value is None:
            if signal.kind is not Kind.COMMAND or signal.type is not bool:
                raise BadInput(f"{target} needs a value; write {target}={'on' if signal.type is bool else 'VALUE'}")
            value = True
        try:
            if isinstance(value, str) and signal.type is not str:
                value = cells.parse_flag(value) if signal.type is bool else cells.parse_number(value, lambda: None)
            return Write(target.unit, signal.name, validated(signal, value))
        except cells.CellError as error:
            raise BadInput(f"{target}: {error}") from None
        except Refusal as refusal:
            raise BadInput(f"{target.unit}.{refusal}") from None

    def nearest_output(self, target: Target) -> str:
        signals = unit.signals if (unit := self._units.get(target.unit)) else SIGNALS
        wanted = target.signal
        alike = [
            f"{target.unit}.{name}"
            for name in self._names(target.unit)
            if signals[name].writable and (signals[name].type is bool) == (wanted.type is bool)
            if signals[name].unit == wanted.unit
        ]
        return nearest(str(target), alike) if alike else "see `export signals`"

    def _names(self, unit: str) -> list[str]:
        if unit in self._units:
            return self._units[unit].signal_names()
        return [name for name, signal in SIGNALS.items() if signal.kind is not Kind.INTERNAL]

    def _remedy_for_unit(self, text: str) -> str:
        if holder := self._holder_of(text):
            return f"start with the unit, as in '{holder}.{text}'"
        return nearest(text.partition(".")[0], [*self._units, *([] if "." in text else ["@heartbeat"])])

    def _remedy_for_signal(self, unit: str, name: str) -> str:
        if holder := self._holder_of(name):
            return f"did you mean '{holder}.{name}'?"
        names = self._names(unit)
        # Whoever leaves out a signal's group, as in bank.soc_pct, is far from its spelling but near its meaning.
        endings = [each for each in names if each.endswith(f".{name}")]
        remedy = nearest(name, endings or names)
        if endings and not remedy.startswith("did you mean"):
            remedy = f"did you mean '{endings[0]}'?"
        return remedy.replace("'", f"'{unit}.", 1) if remedy.startswith("did you mean") else "see `export signals`"

    def _holder_of(self, name: str) -> str | None:
        units = sorted(self._units.values(), key=lambda unit: unit.name == SITE)
        return next((unit.name for unit in units if name in unit.signals and name in unit.signal_names()), None)
