"""Makes an ensemble look like a battery, whether its devices are simulated or real.

Power is the baseline less the consumption. The baseline is what the thermostats would draw: while they are in charge
that is the consumption itself, and from the moment that we take over it is a model left to its thermostats.
"""

import numpy as np

from gateway.bal.detail import Detail
from gateway.bal.device import Reading, Setpoint
from gateway.thermal.control import forced, thermostats, track
from gateway.thermal.ensemble import Ensemble, EnsembleState, Flags, StepSolution

_OVERFULL = 2.0  # the level at which a device that cannot be reached is never chosen


def takes_over(setpoint: Setpoint) -> bool:
    return setpoint.commanded and not (setpoint.stopped or setpoint.passive)


class Steering:
    def __init__(self, ensemble: Ensemble) -> None:
        self._ensemble = ensemble
        self._baseline: EnsembleState | None = None
        self._modelled = np.zeros(len(ensemble.devices), dtype=bool)

    def switches(self, state: EnsembleState, present: Flags, step: StepSolution, setpoint: Setpoint) -> Flags | None:
        """Which devices to run for the next step, or None to leave them to their thermostats."""
        if not takes_over(setpoint):
            self._baseline, self._modelled = None, np.zeros_like(present)
            return None
        model = self._baseline or state
        level = np.where(self._modelled, model.level, state.level)
        model = EnsembleState(level, np.where(self._modelled, model.on, state.on), state.held_s)
        self._baseline, self._modelled = EnsembleState(level, thermostats(model, step), state.held_s), present
        target_kw = (self._baseline.on & present) @ self._ensemble.power_kw - setpoint.power_w / 1000
        return track(self._ensemble, _without_absent(state, present), step, target_kw)

    def elapse(self, step: StepSolution) -> None:
        if self._baseline is not None:
            self._baseline = self._ensemble.advance(self._baseline, self._baseline.on, step)

    def reading(self, at_s: float, state: EnsembleState, present: Flags, step: StepSolution) -> Reading:
        power_kw, band_kwh = self._ensemble.power_kw, self._ensemble.band_kwh * present
        baseline_on = state.on if self._baseline is None else np.where(self._modelled, self._baseline.on, state.on)
        baseline_kw = float((baseline_on & present) @ power_kw)
        consumption_kw = float((state.on & present) @ power_kw)
        must_on, must_off = forced(self._ensemble, _without_absent(state, present), step)
        extra = {"baseline_w": 1000 * baseline_kw, "consumption_w": 1000 * consumption_kw}
        return Reading(
            at_s,
            power_w=1000 * (baseline_kw - consumption_kw),
            soc_pct=100 * float(state.level.clip(0, 1) @ band_kwh / band_kwh.sum()),
            capacity_wh=1000 * float(band_kwh.sum()),
            max_charge_w=1000 * (float(~must_off @ power_kw) - baseline_kw),
            max_discharge_w=1000 * (baseline_kw - float(must_on @ power_kw)),
            detail=Detail(extra={**extra, "devices_online": int(present.sum()), "devices": len(present)}),
        )


def _without_absent(state: EnsembleState, present: Flags) -> EnsembleState:
    return EnsembleState(np.where(present, state.level, _OVERFULL), state.on & present, state.held_s)
