"""Equipment whose signals are the inputs and outputs that its profile names, such as the contacts of a container."""

import math
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple, Protocol

from gateway.der.signals.alarms import Priority
from gateway.der.signals.draft import Draft
from gateway.der.signals.equipment import Equipment
from gateway.der.signals.signal import SHARED, Group, Quality
from gateway.der.signals.unit import SiteContext
from gateway.der.signals.writable import Writable


class ProfileSignal(NamedTuple):
    name: str
    type: type[bool] | type[float]
    unit: str = ""
    description: str = ""
    is_output: bool = False
    """An output takes commands. They are not stored, and it reads as the device reports it."""
    minimum: float = -math.inf
    maximum: float = math.inf


class ProfileReading(NamedTuple):
    at_s: float
    """When it was measured, on the monotonic clock."""
    values: Mapping[str, float]
    """By the signal's name. One that is left out, or is not a number, reads as MISSING."""


class ProfileDevice(Protocol):
    """The driver. None of its methods waits."""

    @property
    def stale_after_s(self) -> float: ...

    def latest(self) -> ProfileReading | None:
        """The newest reading, however old."""

    def command(self, output: str, value: float) -> None: ...


class ProfileUnit(Equipment):
    def __init__(
        self, name: str, context: SiteContext, device: ProfileDevice, signals: Iterable[ProfileSignal]
    ) -> None:
        """Raises ValueError for a name that the profile repeats, or that is one of the gateway's own signals."""
        super().__init__(name, context, SHARED.copy())
        self.device = device
        self._reading: ProfileReading | None = None
        self._stale = True
        group = Group(
            lambda _: self._reading,
            lambda _: Quality.STALE if self._stale else Quality.GOOD,
            lambda _: self._measured_s(),
            scope=self.scope,
            table=self.table,
        )
        for signal in signals:
            options: dict[str, Any] = {"type": signal.type, "minimum": signal.minimum, "maximum": signal.maximum}
            if signal.is_output:
                options |= {"cls": Writable, "on_write": partial(self._write, signal.name)}
            group.add(signal.name, signal.unit, signal.description, partial(_value, signal), **options)

    def sample(self, now_s: float) -> None:
        self._stale = True  # also if the driver raises
        if (reading := self.device.latest()) is not None:
            self._reading, self._stale = reading, now_s - reading.at_s > self.device.stale_after_s
        self.set_alarm("stale", self._stale, Priority.WARNING, "the device does not answer")

    def _measured_s(self) -> float:
        now = self.context.now
        return 0.0 if self._reading is None else self._reading.at_s + now.utc_s - now.monotonic_s

    def _write(self, output: str, draft: Draft, value: float) -> None:
        draft.on_commit(partial(self.device.command, output, value))


def _value(signal: ProfileSignal, reading: ProfileReading) -> float | None:
    value = reading.values.get(signal.name, math.nan)
    return signal.type(value) if math.isfinite(value) else None
