"""Import avoidance on devices that answer late, and are polled at different moments."""

import itertools
from collections import deque

import pytest

from tests.der.strategies.rig import Rig, component

STEP_S = 0.25


class Late:
    """Gives what `read` gave `age_s` before its last poll, which happens once a second."""

    def __init__(self, read, phase, age_s):
        self._read, self._phase = read, phase
        self._line = deque([read()], maxlen=round(age_s / STEP_S) + 1)
        self._polled = self._line[0]

    def step(self, number):
        self._line.append(self._read())
        if number % 4 == self._phase:
            self._polled = self._line[0]

    def __call__(self):
        return self._polled


def imports_kw(meter_age_s, battery_age_s, phase, **controller):
    lossy = {"delay_s": 2, "charge_efficiency_pct": 90, "discharge_efficiency_pct": 90, "resistance_ohm": 0.2}
    rig = Rig(component("import_avoidance"), battery=lossy | {"max_discharge_w": 200_000}, **controller)
    device, meter = rig.devices["bess"], rig.meters["grid"]
    true_reading = device.latest
    meter.battery_power = lambda: (true_reading().power_w, 0.0)
    device.latest, meter.latest = Late(true_reading, phase, battery_age_s), Late(meter.latest, 0, meter_age_s)
    meter.load_w = 50_000
    trace = []
    for number in range(round(120 / STEP_S)):
        rig.clock.advance(STEP_S)
        device.latest.step(number)
        meter.latest.step(number)
        rig.run()
        trace.append(50 - true_reading().power_w / 1000)
    return trace


@pytest.mark.parametrize(("meter_age_s", "battery_age_s", "phase"), list(itertools.product((0, 1), (0, 1), (0, 2))))
def test_it_settles_and_does_not_oscillate(meter_age_s, battery_age_s, phase):
    trace = imports_kw(meter_age_s, battery_age_s, phase, smoothing_s=3)  # the default for devices polled each second
    assert max(map(abs, trace[round(30 / STEP_S) :])) < 0.5
    assert max(map(abs, trace[round(90 / STEP_S) :])) < 0.01
    assert min(trace) > -10


def test_without_the_smoothing_the_same_loop_would_oscillate():
    trace = imports_kw(1, 0, 0, smoothing_s=0)
    assert max(map(abs, trace[round(90 / STEP_S) :])) > 20
