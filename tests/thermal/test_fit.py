import numpy as np
import pytest

from gateway.thermal.fit import VirtualBattery, fit
from tools.bench.thermal_loads import wandering_signal

STEP_S = 10
SIGNALS_KW = 60 * np.array([wandering_signal(720, STEP_S, seed) for seed in range(80)])


def test_the_model_lasts_as_long_as_the_closed_form_says():
    model = VirtualBattery(dissipation_per_h=0.5, lower_kwh=-10, upper_kwh=30, initial_kwh=5)
    hours = 2 * np.log((5 + 40) / (-10 + 40))  # x = -40 + 45 exp(-t / 2) under 20 kW
    promised = model.steps_promised(np.array([[20.0] * 720, [0.0] * 720]), STEP_S)
    assert promised == pytest.approx([hours * 360, 720], abs=1)


@pytest.mark.parametrize(("lower_kwh", "symmetric"), [(-20, True), (-8, False)])
def test_a_true_battery_is_recovered_and_never_outlasted(lower_kwh, symmetric):
    tracked = VirtualBattery(0.3, lower_kwh, 20, 4).steps_promised(SIGNALS_KW, STEP_S)
    found = fit(SIGNALS_KW, tracked, STEP_S, 4, symmetric=symmetric)
    assert (found.dissipation_per_h, found.lower_kwh, found.upper_kwh) == pytest.approx((0.3, lower_kwh, 20), rel=0.03)
    assert (found.steps_promised(SIGNALS_KW, STEP_S) <= tracked).all()


@pytest.mark.parametrize("symmetric", [True, False])
def test_the_constraint_of_equation_9_holds_for_any_violation_times(symmetric):
    tracked = np.random.default_rng(1).integers(0, 900, len(SIGNALS_KW)).clip(max=720)
    assert (
        fit(SIGNALS_KW, tracked, STEP_S, 2, symmetric=symmetric).steps_promised(SIGNALS_KW, STEP_S) <= tracked
    ).all()


def test_without_a_failure_the_bounds_stop_at_what_was_tried():
    found = fit(np.array([[10.0] * 360, [-4.0] * 360]), np.array([360, 360]), STEP_S, 0, symmetric=False)
    assert (found.lower_kwh, found.upper_kwh) == pytest.approx((-10, 4))
