"""Responses in time. Each input holds until the next, so none of them depends on how often it is stepped."""

import math
from collections import deque
from typing import NamedTuple

_AVERAGE_KNOTS = 64
_SETTLED = 1e-6


class Pace(NamedTuple):
    """How fast an output may move. Zero is no limit."""

    up_tau_s: float = 0.0
    down_tau_s: float = 0.0
    """Time constants toward a higher and a lower signed value."""
    discharge_up: float = 0.0
    discharge_down: float = 0.0
    charge_up: float = 0.0
    charge_down: float = 0.0
    """Per cent of the rating each second. Up is away from zero."""

    def moved(self, value: float, goal: float, elapsed_s: float, discharge_w: float, charge_w: float) -> float:
        if (tau_s := self.up_tau_s if goal > value else self.down_tau_s) and abs(goal - value) > _SETTLED:
            goal += (value - goal) * math.exp(-elapsed_s / tau_s)
        while value != goal:  # at most twice: to zero, and on from there
            stop = 0.0 if value * goal < 0 else goal
            if max(value, stop) > 0:
                rate = (self.discharge_up if stop > value else self.discharge_down) * discharge_w / 100
            else:
                rate = (self.charge_up if stop < value else self.charge_down) * charge_w / 100
            needed_s = abs(stop - value) / rate if rate else 0.0
            if needed_s > elapsed_s:
                return value + math.copysign(rate * elapsed_s, stop - value)
            value, elapsed_s = stop, elapsed_s - needed_s
        return value


INSTANT = Pace()


class Lag:
    """A first-order filter that starts at its first input."""

    def __init__(self) -> None:
        self._at_s: float | None = None
        self._input = self._output = 0.0

    def step(self, value: float, now_s: float, tau_s: float) -> float:
        if self._at_s is None or not tau_s:
            self._output = value
        else:
            self._output = self._input + (self._output - self._input) * math.exp((self._at_s - now_s) / tau_s)
        self._at_s, self._input = now_s, value
        return self._output


class MovingAverage:
    """The mean over a window, as if the first input had always held. Its memory does not grow with the window."""

    def __init__(self) -> None:
        self._knots: deque[tuple[float, float]] = deque(maxlen=2 * _AVERAGE_KNOTS)
        """Times, each with the integral of the input less its first value."""
        self._first = self._input = self._integral = self._at_s = 0.0

    def step(self, value: float, now_s: float, window_s: float) -> float:
        knots = self._knots
        if not knots or not window_s:
            knots.clear()
            knots.append((now_s, 0.0))
            self._first, self._input, self._integral, self._at_s = value, value, 0.0, now_s
            return value
        self._integral += (self._input - self._first) * (now_s - self._at_s)
        self._input, self._at_s = value, now_s
        if now_s - knots[-1][0] >= window_s / _AVERAGE_KNOTS:
            knots.append((now_s, self._integral))
        from_s = now_s - window_s
        while len(knots) > 1 and knots[1][0] <= from_s:
            knots.popleft()
        oldest_s, before = knots[0]
        if from_s > oldest_s:
            next_s, next_integral = knots[1]
            before += (next_integral - before) * (from_s - oldest_s) / (next_s - oldest_s)
        return self._first + (self._integral - before) / window_s


class Debounce:
    """A condition that counts only once it has lasted, and goes on counting until it has been over for a while."""

    def __init__(self) -> None:
        self.on = False
        self._differs_since_s: float | None = None

    def step(self, condition: bool, now_s: float, on_after_s: float, off_after_s: float) -> bool:
        if condition == self.on:
            self._differs_since_s = None
            return self.on
        if self._differs_since_s is None:
            self._differs_since_s = now_s
        if now_s - self._differs_since_s >= (on_after_s if condition else off_after_s) - 1e-9:
            self.on, self._differs_since_s = condition, None
        return self.on
