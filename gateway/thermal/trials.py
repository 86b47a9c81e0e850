"""Experiments on a simulated ensemble: its baseline, its power limits, and how long it follows a signal."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from gateway.thermal.control import misses, thermostats, track
from gateway.thermal.ensemble import Ensemble, EnsembleState, Flags, Floats, StepSolution

Counts = NDArray[np.int64]

_SEARCH_PRECISION_KW = 0.05
_BATCH_CELLS = 100_000  # runs times devices worked on at once: bounds memory, and stays in the cache


@dataclass(frozen=True, slots=True)
class Baseline:
    """The ensemble left to its thermostats, and how far from that it can go, at each step."""

    power_kw: Floats
    lower_limit_kw: Floats
    upper_limit_kw: Floats


def run_baseline(ensemble: Ensemble, steps: Sequence[StepSolution]) -> Baseline:
    state = ensemble.initial_state(steps[0].hour)
    batch = max(1, _BATCH_CELLS // len(ensemble.devices))
    parts = []
    for _, alike in groupby(enumerate(steps), key=lambda item: (item[1].hour, item[0] // batch)):
        states, power_kw = [], []
        for _, step in alike:
            on = thermostats(state, step)
            states.append(state)
            power_kw.append(on @ ensemble.power_kw)
            state = ensemble.advance(state, on, step)
        instants = EnsembleState(
            np.array([s.level for s in states]), np.array([s.on for s in states]), np.array([s.held_s for s in states])
        )
        base_kw = np.array(power_kw)
        parts.append([base_kw, *(_power_limit_kw(ensemble, instants, step, base_kw, sign) for sign in (-1, 1))])
    return Baseline(*np.concatenate(parts, axis=1))


def _power_limit_kw(
    ensemble: Ensemble, instants: EnsembleState, step: StepSolution, base_kw: Floats, sign: int
) -> Floats:
    """The binary search of the paper's section 3.3, for many instants at once."""

    def tracks(offset_kw: Floats) -> Flags:
        target_kw = base_kw + sign * offset_kw
        return ~misses(ensemble, track(ensemble, instants, step, target_kw), target_kw)

    reached, beyond = np.zeros_like(base_kw), np.ones_like(base_kw)
    while (tracked := tracks(beyond)).any():
        reached, beyond = np.where(tracked, beyond, reached), np.where(tracked, 2 * beyond, beyond)
    while (beyond - reached).max() > _SEARCH_PRECISION_KW:
        middle = (reached + beyond) / 2
        tracked = tracks(middle)
        reached, beyond = np.where(tracked, middle, reached), np.where(tracked, beyond, middle)
    return sign * reached


def steps_tracked(
    ensemble: Ensemble,
    steps: Sequence[StepSolution],
    targets_kw: Floats,
    progress: Callable[[float], None] = lambda _: None,
) -> Counts:
    """The violation time, in steps, for each row of `targets_kw`: the whole length where the ensemble never fails."""
    tracked = np.full(len(targets_kw), len(steps))
    batch = max(1, _BATCH_CELLS // len(ensemble.devices))
    for first in range(0, len(targets_kw), batch):
        running = np.arange(first, min(first + batch, len(targets_kw)))
        size = len(running)
        state = ensemble.initial_state(steps[0].hour).repeated(size)
        for index, step in enumerate(steps):
            target_kw = targets_kw[running, index]
            on = track(ensemble, state, step, target_kw)
            state = ensemble.advance(state, on, step)
            failed = misses(ensemble, on, target_kw)
            if failed.any():
                tracked[running[failed]] = index
                running, state = running[~failed], state.runs(~failed)
                if not len(running):
                    break
            if index % 100 == 0:
                progress((first + size * index / len(steps)) / len(targets_kw))
    return tracked
