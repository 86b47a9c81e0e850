"""Import avoidance on devices that answer late, and are polled at different moments."""

import itertools

import pytest

from tests.der.strategies.rig import Rig, component

STEP_S = 0.25


def imports_kw(meter_age_s, battery_age_s, phase_s, **controller):
    lossy = {"delay_s": 2, "charge_efficiency_pct": 90, "discharge_efficiency_pct": 90, "resistance_ohm": 0.2}
    polled = {"poll_s": 1, "poll_phase_s": phase_s, "reading_age_s": battery_age_s}
    rig = Rig(
        component("import_avoidance"),
        battery=lossy | polled | {"max_charge_w": 200_000, "max_discharge_w": 200_000},
        grid={"poll_s": 1, "reading_age_s": meter_age_s},
        **controller,
    )
    rig.meters["grid"].load_w = 50_000
    trace = []
    for _ in range(round(120 / STEP_S)):
        rig.run(STEP_S)
        trace.append(rig.meters["grid"].true_power_w / 1000)
    return trace


@pytest.mark.parametrize("controller", [{}, {"smoothing_s": 3}])
@pytest.mark.parametrize(("meter_age_s", "battery_age_s", "phase_s"), list(itertools.product((0, 1), (0, 1), (0, 0.5))))
def test_it_settles_and_does_not_oscillate(meter_age_s, battery_age_s, phase_s, controller):
    trace = imports_kw(meter_age_s, battery_age_s, phase_s, **controller)
    assert max(map(abs, trace[round(30 / STEP_S) :])) < 0.5
    assert max(map(abs, trace[round(90 / STEP_S) :])) < 0.01
    assert min(trace) > -10


def test_smoothing_makes_it_follow_more_gently():
    at_6_s = round(6 / STEP_S)
    assert imports_kw(0, 0, 0)[at_6_s] < 1 < 25 < imports_kw(0, 0, 0, smoothing_s=10)[at_6_s]
