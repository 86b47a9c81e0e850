"""Slows the guessing of passwords and tokens."""

import math
from collections.abc import Hashable

from gateway.base.clock import Clock
from gateway.web.errors import HttpError

MAX_WAIT_S = 300.0
FORGET_AFTER_S = 900.0
MAX_TRACKED = 4096


class Throttle:
    """After `free` failures, each further one doubles the wait before the next try, from one second."""

    def __init__(self, clock: Clock, free: int) -> None:
        self._clock, self._free = clock, free
        self._failures: dict[Hashable, tuple[int, float]] = {}

    def check(self, key: Hashable) -> None:
        count, last_s = self._failures.get(key, (0, 0.0))
        if count < self._free:
            return
        wait_s = math.ceil(last_s + min(2.0 ** min(count - self._free, 16), MAX_WAIT_S) - self._clock.monotonic_s())
        if wait_s > 0:
            message = f"too many failed attempts; try again in {wait_s} s"
            raise HttpError(429, "too_many_attempts", message, {"Retry-After": str(wait_s)})

    def failed(self, key: Hashable) -> None:
        now_s = self._clock.monotonic_s()
        count, last_s = self._failures.pop(key, (0, now_s))
        self._failures[key] = (count + 1 if now_s - last_s < FORGET_AFTER_S else 1, now_s)
        if len(self._failures) > MAX_TRACKED:
            del self._failures[next(iter(self._failures))]

    def succeeded(self, key: Hashable) -> None:
        self._failures.pop(key, None)
