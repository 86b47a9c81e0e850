"""Which devices run: by their own thermostats, or so that the ensemble tracks a power.

The paper solves a relaxed programme at each step and rounds it (its equation 6). Sorting does the same job: devices
that must run do, then the emptiest of the others, until the total is nearest to the target.
"""

import numpy as np

from gateway.thermal.ensemble import Ensemble, EnsembleState, Flags, Floats, StepSolution

# A running device gives way only to one that is emptier by this share of its band, which spares the relays.
_STICKINESS = 0.25
# Where a switch locks a device for a while, none is switched without need.
_STICKINESS_WITH_LOCKS = 1.0


def thermostats(state: EnsembleState, step: StepSolution) -> Flags:
    """Each device stays as it is until the next step would take it out of its band."""
    too_empty, too_full = _band_edges(state.level, step)
    return too_empty | (state.on & ~too_full)


def forced(ensemble: Ensemble, state: EnsembleState, step: StepSolution) -> tuple[Flags, Flags]:
    """The devices that must be on for the next step, and those that must be off."""
    too_empty, too_full = _band_edges(state.level, step)
    if not ensemble.min_switch_s.any():
        return too_empty, too_full
    # Switch a device only if it can then stay so for its whole minimum time without leaving its band.
    steps_held = np.ceil(ensemble.min_switch_s / step.seconds)
    change_off = step.coasting(state.level) - state.level
    held = state.held_s > 0
    stays_on = state.on & (held | (state.level + steps_held * change_off < 0))
    stays_off = ~state.on & (held | (state.level + steps_held * (change_off + step.gain) > 1))
    return too_empty | (stays_on & ~too_full), too_full | (stays_off & ~too_empty)


def track(ensemble: Ensemble, state: EnsembleState, step: StepSolution, target_kw: Floats | float) -> Flags:
    """The switches that bring each run nearest to its target, with every device inside its band."""
    must_on, must_off = forced(ensemble, state, step)
    free_kw = ensemble.power_kw * ~(must_on | must_off)
    wanted_kw = np.asarray(target_kw - must_on @ ensemble.power_kw)[..., None]
    stickiness = _STICKINESS_WITH_LOCKS if ensemble.min_switch_s.any() else _STICKINESS
    order = np.argsort(state.level - stickiness * state.on, axis=-1)
    queue_kw = np.take_along_axis(free_kw, order, axis=-1)
    helps = np.cumsum(queue_kw, axis=-1) - queue_kw / 2 < wanted_kw
    chosen = np.empty_like(helps)
    np.put_along_axis(chosen, order, helps, axis=-1)
    return np.asarray(must_on | (chosen & ~must_off))


def misses(ensemble: Ensemble, on: Flags, target_kw: Floats) -> Flags:
    """Equation 4: the runs whose power is further from the target than whole devices explain."""
    return np.asarray(np.abs(on @ ensemble.power_kw - target_kw) > ensemble.resolution_kw + 1e-9)


def _band_edges(level: Floats, step: StepSolution) -> tuple[Flags, Flags]:
    coasting = step.coasting(level)
    too_empty = coasting < 0
    return too_empty, (coasting + step.gain > 1) & ~too_empty
