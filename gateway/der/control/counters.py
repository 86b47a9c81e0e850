"""The energy that a battery or a meter has moved, integrated from its power."""

import math
from typing import Any

Totals = tuple[int | None, ...]
"""Whole Wh delivered and received, then varh. None where nothing measures it."""

COUNTERS = ("delivered_wh", "received_wh", "delivered_varh", "received_varh")


class Counters:
    """Integrates power between passes. Nothing is counted while the readings are stale."""

    __slots__ = (
        "_at_s",
        "_pause_s",
        "_power",
        "_was_connected",
        "connected_s",
        "openings",
        "operating_s",
        "sums",
        "totals",
    )

    def __init__(self, pause_s: float = math.inf) -> None:
        """A gap longer than `pause_s` is not counted."""
        self._pause_s = pause_s
        self.sums = [0.0] * len(COUNTERS)
        self.operating_s = self.connected_s = 0.0
        self.totals: Totals = (None,) * len(COUNTERS)
        self.openings = 0
        self._was_connected = False
        self._at_s = 0.0
        self._power: tuple[float | None, float | None] | None = None

    def count(self, now_s: float, power_w: float | None, reactive_var: float | None, connected: bool = True) -> None:
        """Book the power of the last call up to now, and take the new one."""
        sums = self.sums
        if self._power is not None and (elapsed_s := now_s - self._at_s) <= self._pause_s:
            last_w, last_var = self._power
            if last_w:
                sums[last_w < 0.0] += abs(last_w) * elapsed_s / 3600.0
            if last_var:
                sums[2 + (last_var < 0.0)] += abs(last_var) * elapsed_s / 3600.0
            self.operating_s += elapsed_s if last_w or last_var else 0.0
            self.connected_s += elapsed_s if connected else 0.0
        if connected is not self._was_connected:
            self._was_connected = connected
            self.openings += not connected
        self._at_s, self._power = now_s, (power_w, reactive_var)
        active = (None, None) if power_w is None else (int(sums[0]), int(sums[1]))
        self.totals = active + ((None, None) if reactive_var is None else (int(sums[2]), int(sums[3])))

    def pause(self) -> None:
        self._power = None

    def clear(self) -> None:
        self.sums = [each % 1 for each in self.sums]  # what is under a whole count belongs to the next period
        self.totals = tuple(each and 0 for each in self.totals)

    def snapshot(self) -> dict[str, float]:
        return {
            **dict(zip(COUNTERS, self.sums, strict=True)),
            "operating_s": self.operating_s,
            "connected_s": self.connected_s,
            "openings": self.openings,
        }

    def restore(self, snapshot: Any) -> None:
        self.sums = [snapshot[name] for name in COUNTERS]
        self.operating_s, self.connected_s = snapshot["operating_s"], snapshot["connected_s"]
        self.openings = snapshot.get("openings", 0)
