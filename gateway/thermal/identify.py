"""Identifies an ensemble's virtual battery, as in section 3 of the paper, and tests it on signals it has not seen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gateway.base.errors import BadInput
from gateway.thermal.devices import ThermalLoad
from gateway.thermal.ensemble import Ensemble, Floats
from gateway.thermal.fit import VirtualBattery, fit
from gateway.thermal.parameters import Method, Parameters, Score
from gateway.thermal.signals import Recording
from gateway.thermal.trials import Baseline, Counts, run_baseline, steps_tracked


@dataclass(frozen=True)
class Trial:
    """The signals inside the power limits, and for how many steps the ensemble followed each."""

    signals_kw: Floats
    tracked: Counts
    discarded: int


@dataclass(frozen=True)
class Study:
    """Everything that is measured on the ensemble. Any number of models can be fitted to it."""

    ensemble: Ensemble
    step_s: float
    baseline: Baseline
    fitted: Trial
    held_out: Trial


@dataclass(frozen=True)
class Identification:
    study: Study
    model: VirtualBattery
    """Its state is measured from the parameters' `centre_kwh`."""
    parameters: Parameters


def identify(
    devices: Sequence[ThermalLoad],
    recording: Recording,
    method: Method,
    progress: Callable[[float], None] = lambda _: None,
) -> Identification:
    measured = study(devices, recording, method, lambda done: progress(0.85 * done))
    return fit_model(measured, method, lambda done: progress(0.85 + 0.15 * done))


def study(
    devices: Sequence[ThermalLoad],
    recording: Recording,
    method: Method,
    progress: Callable[[float], None] = lambda _: None,
) -> Study:
    ensemble = Ensemble(devices)
    to_fit, to_test = recording.windows(method.hours, method.signals)
    steps = ensemble.steps(method.start_hour, recording.step_s, to_fit.shape[1])
    found = run_baseline(ensemble, steps)
    if not found.power_kw.any():
        raise BadInput("no device ever runs, so there is no baseline to regulate; check setpoint_c against ambient_c")
    # The search counts a near miss as tracking, which a limit should not promise.
    kept, near_kw = 1 - method.margin_pct / 100, ensemble.resolution_kw
    baseline = Baseline(
        found.power_kw,
        kept * np.minimum(found.lower_limit_kw + near_kw, 0),
        kept * np.maximum(found.upper_limit_kw - near_kw, 0),
    )

    def trial(normalised: Floats, done_before: float) -> Trial:
        signals_kw = method.regulation_factor * baseline.power_kw.mean() * normalised
        inside = ((signals_kw >= baseline.lower_limit_kw) & (signals_kw <= baseline.upper_limit_kw)).all(axis=1)
        if not inside.any():
            raise BadInput(
                f"every signal leaves the power limits, which narrow to {baseline.lower_limit_kw.max():.1f} and "
                f"{baseline.upper_limit_kw.min():.1f} kW; lower the regulation factor, or add devices"
            )
        targets_kw = signals_kw[inside] + baseline.power_kw
        tracked = steps_tracked(ensemble, steps, targets_kw, lambda done: progress(done_before + 0.45 * done))
        return Trial(signals_kw[inside], tracked, int((~inside).sum()))

    return Study(
        ensemble=ensemble,
        step_s=recording.step_s,
        baseline=baseline,
        fitted=trial(to_fit, 0.1),
        held_out=trial(to_test, 0.55),
    )


def fit_model(measured: Study, method: Method, progress: Callable[[float], None] = lambda _: None) -> Identification:
    ensemble, step_s, symmetric = measured.ensemble, measured.step_s, not method.asymmetric
    band_kwh = float(ensemble.band_kwh.sum())
    initial_kwh = ensemble.headroom_kwh(ensemble.initial_state().level)
    centre_kwh = 0.0 if method.from_edge else band_kwh / 2
    trial = measured.fitted
    model = fit(
        trial.signals_kw, trial.tracked, step_s, initial_kwh - centre_kwh, symmetric=symmetric, progress=progress
    )
    model = model.narrowed(method.margin_pct / 100, symmetric=symmetric)
    parameters = Parameters(
        devices=len(ensemble.devices),
        band_kwh=band_kwh,
        dissipation_per_h=model.dissipation_per_h,
        capacity_kwh=(model.upper_kwh - model.lower_kwh) / 2,
        initial_kwh=initial_kwh,
        centre_kwh=centre_kwh,
        lower_kwh=centre_kwh + model.lower_kwh,
        upper_kwh=centre_kwh + model.upper_kwh,
        fitted=_score(model, measured.fitted, step_s),
        held_out=_score(model, measured.held_out, step_s),
        step_s=step_s,
        baseline_kw=measured.baseline.power_kw.round(2).tolist(),
        lower_limit_kw=measured.baseline.lower_limit_kw.round(2).tolist(),
        upper_limit_kw=measured.baseline.upper_limit_kw.round(2).tolist(),
    )
    return Identification(measured, model, parameters)


def _score(model: VirtualBattery, trial: Trial, step_s: float) -> Score:
    promised = model.steps_promised(trial.signals_kw, step_s)
    return Score(
        signals=len(promised),
        discarded=trial.discarded,
        ensemble_failed=int((trial.tracked < trial.signals_kw.shape[1]).sum()),
        overpromised=int((promised > trial.tracked).sum()),
        promised_pct=round(100 * float(promised.sum() / max(trial.tracked.sum(), 1)), 1),
    )
