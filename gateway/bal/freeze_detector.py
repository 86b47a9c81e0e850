"""Tells a frozen meter from a steady load: only a frozen meter stays still while the batteries behind it move."""

import math
from collections import deque
from collections.abc import Callable, Iterable
from typing import NamedTuple

from gateway.bal.device import Setpoint
from gateway.bal.meter import MeterReading

SHOWS_WITHIN_S = 5.0
"""How far apart a meter and a battery may report the same change."""
_NOISE_OF_RATING = 0.02
_NOISE_OF_READING = 0.01
_COARSEST_OF_RATING, _COARSEST_W = 0.05, 1000.0
"""Until a meter has shown a finer step, its resolution is taken to be the greater of these two."""
_FEW_BATTERIES, _LOOKS_IN_A_PASS, _S_BETWEEN_LOOKS_PER_BATTERY = 10, 3, 0.0005
"""Each check adds up every battery. So a large site makes one pass's checks, and then waits before the next."""


class BatteryFlow(NamedTuple):
    """What one battery measures of itself. Positive is discharge."""

    power_w: float
    reactive_var: float | None
    setpoint: Setpoint
    rated_w: float


class _Axis:
    """Watts or vars: the range of the batteries' power that the meter's present figure accounts for."""

    def __init__(self, resolution: float | None) -> None:
        self.shown: float | None = None
        self._resolution = resolution
        self._finest_step = math.inf
        self._left: deque[tuple[float, float]] = deque(maxlen=256)
        """The figures that the meter has shown lately, each with the time at which it left it."""
        self._low = self._high = 0.0
        self._commanded = 0.0
        self._outside_since_s = self._anchored_at_s = math.inf

    def take(self, shown: float | None, now_s: float) -> bool:
        """Return whether the figure has changed."""
        before, self.shown = self.shown, shown
        if shown == before or shown is None:
            return False
        if before is not None:
            self._finest_step = min(self._finest_step, abs(shown - before))
            self._left.append((now_s, before))
        return True

    def anchor(self, measured: float, commanded: float, now_s: float, window_s: float) -> None:
        """Start a new range, after the meter's figure has changed.

        The meter may report a change before the batteries do. So the range takes in what they were commanded, and the
        steps that the meter has shown within `window_s`.
        """
        while self._left and self._left[0][0] < now_s - window_s:
            self._left.popleft()
        falls = [0.0, *(before - (self.shown or 0.0) for _, before in self._left)]
        self._low, self._high = min(commanded, measured + min(falls)), max(commanded, measured + max(falls))
        self._commanded, self._anchored_at_s, self._outside_since_s = commanded, now_s, math.inf

    def follow(self, measured: float, commanded: float, now_s: float, window_s: float) -> None:
        """Keep the range up to date while the meter's figure does not change."""
        if now_s - self._anchored_at_s > window_s:  # only a battery that is still on its way is excused now
            ends = [min(max(each, self._low), self._high) for each in (measured, commanded)]
            self._low, self._high = min(ends), max(ends)
        elif commanded == self._commanded:  # a late report of what nobody asked for, such as a battery running empty
            self._low, self._high = min(self._low, measured), max(self._high, measured)

    def unseen_since_s(self, measured: float, rated_w: float, now_s: float) -> float:
        """Since when the batteries have been where the meter should have shown it. Infinite if they are not."""
        step = self._resolution or min(self._finest_step, max(_COARSEST_OF_RATING * rated_w, _COARSEST_W))
        margin = max(2 * step, _NOISE_OF_RATING * rated_w, _NOISE_OF_READING * abs(self.shown or 0.0))
        if self.shown is None or self._low - margin <= measured <= self._high + margin:
            self._outside_since_s = math.inf
        else:
            self._outside_since_s = min(self._outside_since_s, now_s)
        return self._outside_since_s


class FreezeDetector:
    def __init__(
        self,
        flows: Callable[[], Iterable[BatteryFlow]],
        shows_within_s: float = SHOWS_WITHIN_S,
        resolution_w: float | None = None,
    ) -> None:
        """`flows` gives the batteries behind the meter that measure their power now."""
        self.frozen = False
        """It stays so until the meter's watts or vars change, even if the batteries go back to where they were."""
        self._flows, self._shows_within_s = flows, shows_within_s
        self._watts, self._vars = _Axis(resolution_w), _Axis(resolution_w)
        self._grid: tuple[float | None, float | None] = (None, None)
        self._moved = self._vars_moved = self._shows_life = self._excused = False
        self._frozen_in_vars = False
        self._batteries = 0
        self._looks = 0
        self._look_at_s = -math.inf

    def update(self, reading: MeterReading, now_s: float) -> None:
        grid = reading.voltage_v, reading.frequency_hz
        vars_moved = self._vars.take(reading.reactive_var, now_s)
        self._vars_moved |= vars_moved
        self._shows_life |= vars_moved or grid != self._grid
        self._grid = grid
        if self._watts.take(reading.power_w, now_s) or (vars_moved and self._frozen_in_vars):
            self._moved = True
            self.frozen = self._frozen_in_vars = self._shows_life = self._excused = False
        if now_s >= self._look_at_s and not self.frozen:
            self._look(reading.at_s, now_s)

    def _look(self, read_at_s: float, now_s: float) -> None:
        batteries, power_w, set_w, reactive_var, set_var, rated_w = 0, 0.0, 0.0, 0.0, 0.0, 0.0
        for flow in self._flows():
            batteries += 1
            power_w += flow.power_w
            set_w += flow.setpoint.power_w
            reactive_var += flow.reactive_var or 0.0
            set_var += flow.setpoint.reactive_var
            rated_w += flow.rated_w
        self._looks += 1
        if batteries > _FEW_BATTERIES and self._looks % _LOOKS_IN_A_PASS == 0:
            self._look_at_s = now_s + _S_BETWEEN_LOOKS_PER_BATTERY * batteries
        watts, vars_, window_s = self._watts, self._vars, self._shows_within_s
        if self._moved or batteries != self._batteries:  # a battery that falls silent changes the sum, not the flow
            self._batteries = batteries
            self._moved, self._vars_moved = False, True
            watts.anchor(power_w, set_w, now_s, window_s)
        else:
            watts.follow(power_w, set_w, now_s, window_s)
        if self._vars_moved:
            self._vars_moved = False
            vars_.anchor(reactive_var, set_var, now_s, window_s)
        else:
            vars_.follow(reactive_var, set_var, now_s, window_s)
        if read_at_s - watts.unseen_since_s(power_w, rated_w, now_s) >= window_s:
            if self._shows_life and not self._excused:  # a load may cancel one move exactly, but hardly two
                self._excused = True
                watts.anchor(power_w, set_w, now_s, window_s)
            else:
                self.frozen = True
        elif read_at_s - vars_.unseen_since_s(reactive_var, rated_w, now_s) >= window_s and not self._shows_life:
            self.frozen = self._frozen_in_vars = True
