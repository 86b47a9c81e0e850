"""The first-order virtual battery (the paper's equation 1), and its fit to violation times (equation 9).

For a given dissipation, wider bounds only ever lengthen the model's violation times. The best bounds are therefore the
widest that keep every one of them at or below the ensemble's, and can be read off the trajectories. That leaves a
search over the dissipation alone.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import lfilter

from gateway.thermal.ensemble import Floats
from gateway.thermal.trials import Counts

_DISSIPATIONS_PER_H = np.concatenate([[0.0], np.geomspace(0.005, 5, 60)])
_JUST_KWH = 1e-6


@dataclass(frozen=True, slots=True)
class VirtualBattery:
    """dx/dt = -dissipation * x - u, with lower <= x <= upper. u is consumption above the baseline."""

    dissipation_per_h: float
    lower_kwh: float
    upper_kwh: float
    initial_kwh: float

    def states_kwh(self, signals_kw: Floats, step_s: float) -> Floats:
        """For each signal, the state at the start and after each step, whatever the bounds."""
        return _trajectories(self.dissipation_per_h, self.initial_kwh, signals_kw, step_s)

    def steps_promised(self, signals_kw: Floats, step_s: float) -> Counts:
        """The model's violation time for each signal, in steps."""
        states = self.states_kwh(signals_kw, step_s)
        inside = np.logical_and.accumulate((states >= self.lower_kwh) & (states <= self.upper_kwh), axis=1)
        return np.asarray(inside[:, 1:].sum(axis=1))

    def narrowed(self, margin: float, *, symmetric: bool) -> "VirtualBattery":
        """The same, with each bound moved toward the initial state by a share of the way."""
        upper = self.upper_kwh - margin * max(self.upper_kwh - self.initial_kwh, 0.0)
        lower = -upper if symmetric else self.lower_kwh + margin * max(self.initial_kwh - self.lower_kwh, 0.0)
        return replace(self, lower_kwh=lower, upper_kwh=upper)


def fit(
    signals_kw: Floats,
    tracked: Counts,
    step_s: float,
    initial_kwh: float,
    *,
    symmetric: bool,
    progress: Callable[[float], None] = lambda _: None,
) -> VirtualBattery:
    """The model that comes nearest to the ensemble's violation times, `tracked`, and outlasts none of them."""
    candidates = []
    for index, dissipation in enumerate(_DISSIPATIONS_PER_H):
        states = _trajectories(dissipation, initial_kwh, signals_kw, step_s)
        highest, lowest = np.maximum.accumulate(states, axis=1), np.minimum.accumulate(states, axis=1)
        lowers, uppers = _widest_bounds(lowest, highest, tracked, symmetric)
        within = [
            np.minimum(np.searchsorted(high[1:], uppers, "right"), np.searchsorted(-low[1:], -lowers, "right"))
            for low, high in zip(lowest, highest, strict=True)
        ]
        # The paper's log|B - F| has no value where the two agree, so one second is added.
        cost = np.linalg.norm(np.log1p((tracked[:, None] - np.array(within)) * step_s), axis=0)
        best = int(cost.argmin())
        model = VirtualBattery(float(dissipation), float(lowers[best]), float(uppers[best]), initial_kwh)
        candidates.append((float(cost[best]), model))
        progress((index + 1) / len(_DISSIPATIONS_PER_H))
    return min(candidates, key=lambda candidate: candidate[0])[1]


def _trajectories(dissipation_per_h: float, initial_kwh: float, signals_kw: Floats, step_s: float) -> Floats:
    hours = step_s / 3600
    decay = np.exp(-dissipation_per_h * hours)
    inputs = np.hstack([np.full((len(signals_kw), 1), initial_kwh), -hours * signals_kw])
    return np.asarray(lfilter([1.0], [1.0, -decay], inputs, axis=1))


def _widest_bounds(lowest: Floats, highest: Floats, tracked: Counts, symmetric: bool) -> tuple[Floats, Floats]:
    """Every pair of bounds that stops each failed signal in time and cannot be widened.

    No bound goes beyond the states that the ensemble was seen to reach.
    """
    rows, length = np.arange(len(tracked)), highest.shape[1] - 1
    seen_low, seen_high = lowest[rows, tracked].min(), highest[rows, tracked].max()
    failed = rows[tracked < length]
    low_at_failure = lowest[failed, tracked[failed] + 1] + _JUST_KWH
    high_at_failure = highest[failed, tracked[failed] + 1] - _JUST_KWH
    if symmetric:
        size = np.maximum(high_at_failure, -low_at_failure).min(initial=max(seen_high, -seen_low))
        return np.array([-size]), np.array([size])
    uppers = np.unique(np.append(np.minimum(high_at_failure, seen_high), seen_high))
    left_to_lower = high_at_failure[None, :] < uppers[:, None]
    return np.where(left_to_lower, low_at_failure, seen_low).max(axis=1, initial=seen_low), uppers
