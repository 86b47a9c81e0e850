"""How a simulated device moves, and how it is read. It is in closed form, so no time step affects a result."""

import math
import random
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

SAME_INSTANT_S = 1e-7
"""Virtual time is a sum of floats, so it can miss a round instant by this much."""


@dataclass(frozen=True, kw_only=True)
class Response:
    """How an inverter follows its setpoint."""

    delay_s: float = 0.0
    lag_s: float = 0.0
    ramp_pct_per_s: float | None = None
    gain_error_pct: float = 0.0

    @property
    def gain(self) -> float:
        return 1.0 + self.gain_error_pct / 100.0

    @property
    def response_s(self) -> float:
        """The greatest of the dead time, the lag and a fifth of the time for a full ramp."""
        return max(self.delay_s, self.lag_s, 20.0 / self.ramp_pct_per_s if self.ramp_pct_per_s else 0.0)

    def trace(self, rating: float) -> "Trajectory":
        """A trajectory with this lag and ramp. The caller applies the dead time and the gain."""
        ramp_per_s = rating * self.ramp_pct_per_s / 100.0 if self.ramp_pct_per_s and rating else math.inf
        return Trajectory(lag_s=self.lag_s, ramp_per_s=ramp_per_s)


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """How a device's power is measured and polled."""

    poll_s: float | None = None
    """None: every read gives a new reading."""
    poll_phase_s: float = 0.0
    stale_after_s: float = math.inf
    reading_age_s: float = 0.0
    averaging_s: float = 0.0
    noise_w: float = 0.0
    seed: int = 0

    @property
    def lateness_s(self) -> float:
        return self.reading_age_s + self.averaging_s

    @property
    def memory_s(self) -> float:
        """How far back the newest reading can reach."""
        return (self.poll_s or 0.0) + self.lateness_s

    @property
    def is_exact(self) -> bool:
        return not (self.memory_s or self.noise_w)

    def window(self, polled_at_s: float) -> tuple[float, float]:
        """The time that a reading is the mean of."""
        return polled_at_s - self.lateness_s, polled_at_s - self.reading_age_s


class Sampler:
    """One device's poll times and noise. It is polled when it is made, as a real device is at first contact."""

    def __init__(self, sampling: Sampling, name: str, start_s: float) -> None:
        self.sampling = sampling
        self._start_s = start_s
        self._random = random.Random(f"{sampling.seed} {name}") if sampling.noise_w else None
        self._noise_at_s = -math.inf
        self._noise = (0.0, 0.0)

    def last_poll_s(self, now_s: float) -> float:
        if self.sampling.poll_s is None:
            return now_s
        return max(self._start_s, self._poll_s(now_s, 0))

    def next_poll_s(self, now_s: float) -> float:
        return self._poll_s(now_s, 1)

    def noisy(self, polled_at_s: float, power_w: float, reactive_var: float) -> tuple[float, float]:
        """The same poll always has the same noise."""
        if self._random is not None and polled_at_s != self._noise_at_s:
            sigma = self.sampling.noise_w
            self._noise_at_s, self._noise = polled_at_s, (self._random.gauss(0, sigma), self._random.gauss(0, sigma))
        return power_w + self._noise[0], reactive_var + self._noise[1]

    def _poll_s(self, now_s: float, polls_ahead: int) -> float:
        if (period_s := self.sampling.poll_s) is None:
            return math.inf
        first_s = self._start_s + self.sampling.poll_phase_s
        return first_s + period_s * (math.floor((now_s + SAME_INSTANT_S - first_s) / period_s) + polls_ahead)


class _Move(NamedTuple):
    start_s: float
    start: float
    target: float


class Trajectory:
    """A quantity that moves toward its target through a lag and a ramp limit, and remembers its recent past."""

    def __init__(self, value: float = 0.0, *, lag_s: float = 0.0, ramp_per_s: float = math.inf) -> None:
        self.memory_s = 0.0
        """How far before its newest change it can be read."""
        self._lag_s, self._ramp_per_s = lag_s, ramp_per_s
        self._moves = deque([_Move(-math.inf, value, value)])

    def aim(self, at_s: float, target: float) -> None:
        """Changes must come in the order of their times."""
        if target != self._moves[-1].target:
            self._add(_Move(at_s, self.at(at_s), target))

    def jump(self, at_s: float, value: float) -> None:
        last = self._moves[-1]
        if not value == last.start == last.target:
            self._add(_Move(at_s, value, value))

    def at(self, time_s: float) -> float:
        for move in reversed(self._moves):
            if move.start_s <= time_s:
                return move.target - self._gap_and_area(move, time_s)[0]
        return self._moves[0].start

    def mean(self, from_s: float, to_s: float) -> float:
        if to_s - from_s < SAME_INSTANT_S:
            return self.at(to_s)
        area, end_s = 0.0, to_s
        for move in reversed(self._moves):
            if move.start_s >= end_s:
                continue
            begin_s = max(move.start_s, from_s)
            shortfall = self._gap_and_area(move, end_s)[1] - self._gap_and_area(move, begin_s)[1]
            if begin_s == from_s and end_s == to_s:  # exact for a steady value
                return move.target - shortfall / (to_s - from_s)
            area += move.target * (end_s - begin_s) - shortfall
            if (end_s := begin_s) == from_s:
                break
        return (area + self._moves[0].start * (end_s - from_s)) / (to_s - from_s)

    def _add(self, move: _Move) -> None:
        moves = self._moves
        if moves[-1].start_s >= move.start_s:
            move = move._replace(start_s=moves.pop().start_s)
        moves.append(move)
        while len(moves) > 2 and moves[1].start_s < move.start_s - self.memory_s:
            moves.popleft()

    def _gap_and_area(self, move: _Move, time_s: float) -> tuple[float, float]:
        """What is left to the target, and its integral since the move began."""
        if not (gap := move.target - move.start):
            return 0.0, 0.0
        size, elapsed_s, area = abs(gap), time_s - move.start_s, 0.0
        lag_s, ramp = self._lag_s, self._ramp_per_s
        if ramp != math.inf and size > ramp * lag_s:  # the ramp limit binds until the lag alone is slower
            ramping_s = min(elapsed_s, size / ramp - lag_s)
            area = (size - ramp * ramping_s / 2) * ramping_s
            size, elapsed_s = size - ramp * ramping_s, elapsed_s - ramping_s
            if not elapsed_s:
                return math.copysign(size, gap), math.copysign(area, gap)
        left = size * math.exp(-elapsed_s / lag_s) if lag_s else 0.0
        return math.copysign(left, gap), math.copysign(area + (size - left) * lag_s, gap)
