"""Notices when a schedule in local time has a new next run, which masters must then be shown."""

import math
from collections.abc import Mapping

from gateway.der.schedules.repeats import starts_around
from gateway.der.schedules.schedule import Schedule


class NextRuns:
    def __init__(self, schedules: Mapping[str, Schedule]) -> None:
        """`schedules` are by the name of their signal."""
        self._schedules = schedules
        self._between_s = dict.fromkeys(schedules, (math.inf, math.inf))

    def advance(self, now_s: float) -> list[str]:
        """The signals whose next run is another one than at the last call."""
        moved = [name for name, (last_s, next_s) in self._between_s.items() if not last_s <= now_s < next_s]
        for name in moved:
            self._between_s[name] = starts_around(self._schedules[name], now_s)
        return moved
