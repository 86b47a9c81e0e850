"""How often a fleet battery does a round, in which it works through all its members."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from gateway.base.clock import Clock

SOONEST_S = 0.2
LONGEST_S = 5.0
"""The longest time between rounds, unless `poll_s` is longer."""
GREATEST_DUTY = 0.2
"""The share of the time that rounds may take. A large fleet on a slow machine goes round less often."""


class Pace:
    def __init__(self, clock: Clock, poll_s: float) -> None:
        self._clock, self._poll_s = clock, poll_s
        self._began_at_s = -math.inf
        self._work_s = 0.0

    @property
    def period_s(self) -> float:
        return max(self._poll_s, self._rest_s())

    def due_s(self, urgent: bool) -> float:
        """When the next round should begin. An urgent report, as of an owner's opt-out, brings it forward."""
        return self._began_at_s + (max(min(SOONEST_S, self._poll_s), self._rest_s()) if urgent else self.period_s)

    @contextmanager
    def working(self, begins_round: bool = False) -> Iterator[None]:
        started_s = self._clock.monotonic_s()
        if begins_round:
            self._began_at_s, self._work_s = started_s, 0.0
        yield
        self._work_s += self._clock.monotonic_s() - started_s

    def _rest_s(self) -> float:
        return min(self._work_s / GREATEST_DUTY, LONGEST_S)
