"""Clocks. Durations use `monotonic_s`; stored and reported times use `utc_s`."""

import time
from typing import Protocol


class Clock(Protocol):
    def monotonic_s(self) -> float: ...

    def utc_s(self) -> float:
        """Seconds since 1970-01-01 UTC."""

    def set_utc(self, utc_s: float) -> None:
        """Step the time of day. Durations do not notice."""


class SystemClock:
    """The host's time. Setting it moves this clock only, never the host's."""

    def __init__(self) -> None:
        self._monotonic_to_utc_s: float | None = None

    def monotonic_s(self) -> float:
        return time.monotonic()

    def utc_s(self) -> float:
        if self._monotonic_to_utc_s is None:
            return time.time()
        return time.monotonic() + self._monotonic_to_utc_s

    def set_utc(self, utc_s: float) -> None:
        self._monotonic_to_utc_s = utc_s - time.monotonic()


class ManualClock:
    """Virtual time, which moves only when told to."""

    def __init__(self, utc_s: float = 1_800_000_000.0) -> None:
        self._monotonic_s = 0.0
        self._monotonic_to_utc_s = utc_s

    def monotonic_s(self) -> float:
        return self._monotonic_s

    def utc_s(self) -> float:
        return self._monotonic_s + self._monotonic_to_utc_s

    def set_utc(self, utc_s: float) -> None:
        self._monotonic_to_utc_s = utc_s - self._monotonic_s

    def advance(self, seconds: float) -> None:
        self._monotonic_s += seconds
