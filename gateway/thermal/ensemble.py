"""The dynamics of many thermal loads at once.

A device's temperature is kept as a *level*: 0 at the edge of its band where it needs power, 1 at the edge where it
can take no more. Air conditioners and water heaters then obey one equation. The last axis of every array is the
device; any axes before it are independent runs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gateway.thermal.devices import HOURS_PER_DAY, ThermalLoad

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]


class EnsembleState(NamedTuple):
    level: Floats
    on: Flags
    held_s: Floats
    """How long each device must still stay as it is."""

    def repeated(self, runs: int) -> "EnsembleState":
        return EnsembleState(
            np.tile(self.level, (runs, 1)), np.tile(self.on, (runs, 1)), np.tile(self.held_s, (runs, 1))
        )

    def runs(self, chosen: Flags) -> "EnsembleState":
        return EnsembleState(self.level[chosen], self.on[chosen], self.held_s[chosen])


@dataclass(frozen=True, slots=True)
class StepSolution:
    """The exact solution over one time step: next level = decay * level + drift + gain * on."""

    hour: int
    seconds: float
    decay: Floats
    drift: Floats
    gain: Floats

    def coasting(self, level: Floats) -> Floats:
        return self.decay * level + self.drift


class Ensemble:
    def __init__(self, devices: Sequence[ThermalLoad]) -> None:
        self.devices = tuple(devices)
        self.power_kw = np.array([device.power_kw for device in devices])
        self.band_kwh = np.array([device.band_kwh for device in devices])
        self.min_switch_s = np.array([device.min_switch_s for device in devices])
        self._empty_c = np.array([device.empty_c for device in devices])
        self._span_k = np.array([device.heating_sign * device.band_k for device in devices])
        hours = range(HOURS_PER_DAY)
        self._rate_per_h = np.array([[d.loss_kw_per_k(h) / d.capacitance_kwh_per_k for d in devices] for h in hours])
        self._resting_level = self.level_at(np.array([[d.resting_c(h) for d in devices] for h in hours]))

    @property
    def resolution_kw(self) -> float:
        """How closely whole devices can always meet a target: half of the largest."""
        return float(self.power_kw.max()) / 2

    def level_at(self, temperature_c: Floats) -> Floats:
        return np.asarray((temperature_c - self._empty_c) / self._span_k)

    def temperature_c(self, level: Floats) -> Floats:
        return np.asarray(self._empty_c + level * self._span_k)

    def initial_state(self, hour: int = 0) -> EnsembleState:
        level = self.level_at(np.array([device.initial_c for device in self.devices]))
        duty = np.array([device.holding_kw(hour) / device.power_kw for device in self.devices])
        by_duty = np.diff(np.floor(duty.cumsum() + 0.5), prepend=0) > 0
        given = [device.initially_on for device in self.devices]
        on = np.array([guess if known is None else known for known, guess in zip(given, by_duty, strict=True)])
        return EnsembleState(level, on, np.zeros_like(level))

    def headroom_kwh(self, level: Floats) -> float:
        """The virtual battery's state x, by equations 7 and 8: the energy that the devices can still take."""
        return float((1 - level) @ self.band_kwh)

    def step(self, hour: int, seconds: float) -> StepSolution:
        rate_per_h = self._rate_per_h[hour]
        settled = -np.expm1(-rate_per_h * seconds / 3600)
        gain = settled * self.power_kw / (self.band_kwh * rate_per_h)
        return StepSolution(
            hour=hour, seconds=seconds, decay=1 - settled, drift=settled * self._resting_level[hour], gain=gain
        )

    def steps(self, start_hour: float, seconds: float, count: int) -> list[StepSolution]:
        hourly = [self.step(hour, seconds) for hour in range(HOURS_PER_DAY)]
        return [hourly[int(start_hour + index * seconds / 3600) % HOURS_PER_DAY] for index in range(count)]

    def switched(self, state: EnsembleState, on: Flags) -> EnsembleState:
        return EnsembleState(state.level, on, np.where(on != state.on, self.min_switch_s, state.held_s))

    def advance(self, state: EnsembleState, on: Flags, step: StepSolution) -> EnsembleState:
        """The state after one step with the switches set to `on`."""
        held_s = state.held_s
        if self.min_switch_s.any():
            held_s = np.maximum(self.switched(state, on).held_s - step.seconds, 0.0)
        return EnsembleState(step.coasting(state.level) + step.gain * on, on, held_s)
