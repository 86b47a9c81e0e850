"""The picture that `identify` draws."""

from pathlib import Path

import numpy as np

from gateway.cli.plotting import plot_to
from gateway.thermal.identify import Identification


def draw(found: Identification, path: Path) -> None:
    study, parameters = found.study, found.parameters
    baseline, trial, step_min = study.baseline, study.held_out, study.step_s / 60
    minutes = step_min * np.arange(len(baseline.power_kw))
    shown = int(np.argsort(trial.tracked)[len(trial.tracked) // 2])
    with plot_to(path, rows=2, columns=2) as (power, limits, state, times):
        power.plot(minutes, baseline.power_kw, label="baseline")
        power.plot(minutes, baseline.power_kw + trial.signals_kw[shown], label="with a held-out signal")
        power.set(title="Consumption", xlabel="minutes", ylabel="kW")

        limits.plot(minutes, trial.signals_kw[:: len(trial.tracked) // 8 + 1].T, color="0.7", linewidth=0.5)
        limits.plot(minutes, baseline.upper_limit_kw, label="upper limit")
        limits.plot(minutes, baseline.lower_limit_kw, label="lower limit")
        limits.set(title="Power limits, and some signals", xlabel="minutes", ylabel="kW above the baseline")

        headroom_kwh = parameters.centre_kwh + found.model.states_kwh(trial.signals_kw[[shown]], study.step_s)[0, 1:]
        state.plot(minutes, headroom_kwh, label="model")
        state.axhspan(parameters.lower_kwh, parameters.upper_kwh, color="C2", alpha=0.15, label="fitted bounds")
        if trial.tracked[shown] < len(minutes):
            state.axvline(step_min * trial.tracked[shown], color="C3", label="the ensemble fails")
        title = f"State x: a = {parameters.dissipation_per_h:.3f}/h, C = {parameters.capacity_kwh:.1f} kWh"
        state.set(title=title, xlabel="minutes", ylabel="kWh of headroom")

        for each, label, marker in ((study.fitted, "fitted", "."), (trial, "held out", "x")):
            promised = found.model.steps_promised(each.signals_kw, study.step_s)
            times.plot(step_min * each.tracked, step_min * promised, marker, label=label)
        times.axline((0, 0), slope=1, color="0.4", linewidth=0.8, label="over-promised above this")
        times.set(title="Violation times", xlabel="ensemble, minutes", ylabel="model, minutes")
        for panel in (power, limits, state, times):
            panel.legend(fontsize="small")
