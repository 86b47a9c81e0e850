from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from gateway.thermal.control import forced, misses, thermostats, track
from gateway.thermal.devices import LoadKind, ThermalLoad
from gateway.thermal.ensemble import Ensemble
from gateway.thermal.trials import run_baseline, steps_tracked
from tools.bench.thermal_loads import air_conditioners, wandering_signal, water_heaters

COOLER = ThermalLoad("ac", LoadKind.AIR_CONDITIONER, 5, 2.5, 2, 2, 22, 1, 32, initial_c=22.2)
TANK = ThermalLoad(
    "tank", LoadKind.WATER_HEATER, 4.5, 1, 500, 0.22, 52, 5, 20, initial_c=51, draw_l_per_h=(0.0,) * 7 + (40.0,) * 17
)


@pytest.mark.parametrize("on", [False, True])
def test_a_step_solves_the_heat_balance(on):
    def heat_balance(_, temperatures):
        room, water = temperatures
        drawn_kw = 40 * 4.186 / 3600 * (water - 15)
        return [((32 - room) / 2 - 2.5 * 5 * on) / 2, ((20 - water) / 500 - drawn_kw + 4.5 * on) / 0.22]

    ensemble = Ensemble([COOLER, TANK])
    after = ensemble.advance(ensemble.initial_state(), np.array([on, on]), ensemble.step(hour=7, seconds=900))
    expected = solve_ivp(heat_balance, (0, 0.25), [22.2, 51], rtol=1e-9).y[:, -1]
    assert ensemble.temperature_c(after.level) == pytest.approx(expected, abs=1e-4)


def test_the_initial_state_is_the_sum_of_equations_7_and_8():
    ensemble = Ensemble([COOLER, TANK])
    expected = (22.2 - 21.5) / (2.5 / 2) + (54.5 - 51) / (1 / 0.22)
    assert ensemble.headroom_kwh(ensemble.initial_state().level) == pytest.approx(expected)


def test_thermostats_draw_the_power_that_balances_the_losses():
    ensemble = Ensemble(air_conditioners(30) + water_heaters(30))
    state, step, used_kw = ensemble.initial_state(), ensemble.step(0, 15), []
    for _ in range(4000):
        state = ensemble.advance(state, thermostats(state, step), step)
        used_kw.append(state.on @ ensemble.power_kw)
    assert np.mean(used_kw) == pytest.approx(sum(device.holding_kw(0) for device in ensemble.devices), rel=0.03)


@pytest.mark.parametrize("min_switch_s", [0, 120])
def test_no_target_takes_a_device_out_of_its_band_or_switches_it_early(min_switch_s):
    ensemble = Ensemble([replace(d, min_switch_s=min_switch_s) for d in air_conditioners(20) + water_heaters(20)])
    state, step = ensemble.initial_state(), ensemble.step(0, 4)
    switched_at_s = np.full(40, -np.inf)
    for index, target_kw in enumerate(np.repeat([1000, 60, 0, 45], 400)):
        on = track(ensemble, state, step, target_kw)
        assert (4 * index - switched_at_s[on != state.on] >= min_switch_s).all()
        switched_at_s[on != state.on] = 4 * index
        state = ensemble.advance(state, on, step)
        assert ((state.level >= 0) & (state.level <= 1)).all()


def test_the_binary_search_finds_what_the_free_devices_can_do():
    ensemble = Ensemble(air_conditioners(25))
    steps = ensemble.steps(0, 10, 100)
    baseline, state = run_baseline(ensemble, steps), ensemble.initial_state()
    for index, step in enumerate(steps):
        must_on, must_off = forced(ensemble, state, step)
        lowest_kw = must_on @ ensemble.power_kw - ensemble.resolution_kw
        highest_kw = ~must_off @ ensemble.power_kw + ensemble.resolution_kw
        found = baseline.power_kw[index] + np.array([baseline.lower_limit_kw[index], baseline.upper_limit_kw[index]])
        assert found == pytest.approx([lowest_kw, highest_kw], abs=0.06)
        state = ensemble.advance(state, thermostats(state, step), step)


def relaxation_tracks_for(ensemble, steps, targets_kw):
    """The paper's equation 6 with switches anywhere from 0 to 1, and without the rounding that can only shorten it.

    It is separable but for the one power constraint, so bisection on that multiplier solves it.
    """
    level = np.tile(ensemble.initial_state().level, (len(targets_kw), 1))
    weight = np.array([device.band_k for device in ensemble.devices]) ** 2
    lasted = np.full(len(targets_kw), len(steps))
    for index, step in enumerate(steps):
        coasting = step.coasting(level)
        least, most = np.clip(-coasting / step.gain, 0, 1), np.clip((1 - coasting) / step.gain, 0, 1)
        low, high = np.full((2, len(level), 1), [[[-1.0]], [[1.0]]])
        for _ in range(24):
            price = (low + high) / 2
            wanted = 0.5 + price * ensemble.power_kw / (weight * step.gain)
            share = np.clip((wanted - coasting) / step.gain, least, most)
            short = (share @ ensemble.power_kw < targets_kw[:, index])[:, None]
            low, high = np.where(short, price, low), np.where(short, high, price)
        lasted = np.where(misses(ensemble, share, targets_kw[:, index]), np.minimum(lasted, index), lasted)
        level = coasting + step.gain * share
    return lasted


@pytest.mark.parametrize(
    "devices", [air_conditioners(40), air_conditioners(25) + water_heaters(30)], ids=["ac", "both"]
)
def test_sorting_tracks_as_long_as_the_papers_relaxation(devices):
    ensemble = Ensemble(devices)
    steps = ensemble.steps(0, 4, 900)
    base_kw = run_baseline(ensemble, steps).power_kw
    signals = np.array([wandering_signal(900, 4, seed) for seed in range(16)])
    targets_kw = base_kw + 0.7 * base_kw.mean() * signals
    ours, papers = steps_tracked(ensemble, steps, targets_kw), relaxation_tracks_for(ensemble, steps, targets_kw)
    assert (papers < 900).sum() >= 4
    assert ours.sum() >= papers.sum()
