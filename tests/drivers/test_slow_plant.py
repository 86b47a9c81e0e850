"""The slow simulated battery and meter, which the control tests stand on."""

import math
import random
import statistics

import pytest

from gateway.base.errors import BadInput
from gateway.drivers.dynamics import Trajectory
from tests.support.site import VirtualSite

RATED = (
    "voltage_v: 800, capacity_wh: 200000, max_charge_w: 100000, max_discharge_w: 100000, max_va: 200000, max_var: 50000"
)


def plant(battery="", meter="", driver="simulated"):
    site = VirtualSite(f"""
        site: {{initial_state: normal}}
        meters:
          grid: {{driver: simulated, load_w: 10000, {meter}}}
        batteries:
          a: {{driver: {driver}, {RATED}, {battery}}}
    """)
    return site, site.devices["a"], site.meters["grid"]


def aim(site, pct):
    site.write("a", {"charge_discharge.target_pct": pct, "charge_discharge.enabled": True})


@pytest.mark.parametrize("seed", range(12))
def test_the_closed_form_matches_small_steps(seed):
    pick = random.Random(seed)
    lag_s, ramp = pick.choice([0, 0.3, 2]), pick.choice([math.inf, 10, 80])
    trace = Trajectory(lag_s=lag_s, ramp_per_s=ramp)
    trace.memory_s = 100
    value, values, step_s = 0.0, [], 0.001
    for number in range(6000):
        if number % 750 == 0:
            trace.aim(number * step_s, target := pick.uniform(-100, 100))
        move = (target - value) * (1 - math.exp(-step_s / lag_s) if lag_s else 1)
        values.append(value := value + max(-ramp * step_s, min(ramp * step_s, move)))
    for first, last in [(100, 400), (700, 3100), (1, 5999)]:
        assert trace.at(last * step_s) == pytest.approx(values[last - 1], abs=0.1)
        assert trace.mean(first * step_s, last * step_s) == pytest.approx(statistics.fmean(values[first:last]), abs=0.1)


@pytest.mark.parametrize(
    ("keys", "after_s", "true_w", "response_s"),
    [
        ("", 0, 50000, 0),
        ("delay_s: 1.5", 1.4, 0, 1.5),
        ("delay_s: 1.5", 1.6, 50000, 1.5),
        ("delay_s: 1, lag_s: 2", 3, 50000 * (1 - math.exp(-1)), 2),
        ("ramp_pct_per_s: 5", 4, 20000, 4),
        ("gain_error_pct: -4", 0, 48000, 0),
        ("poll_s: 1, reading_age_s: 1", 0, 50000, 0),
        ("dry_run: true", 5, 0, 0),
    ],
)
def test_a_battery_follows_as_its_keys_say_and_the_meter_sees_it(keys, after_s, true_w, response_s):
    site, battery, meter = plant(keys)
    aim(site, 50)
    site.run(after_s)
    assert battery.true_power_w == pytest.approx(true_w)
    assert meter.true_power_w == pytest.approx(10000 - true_w) == meter.latest().power_w
    assert battery.response_s == response_s


def test_vars_are_slow_too():
    site, battery, meter = plant("ramp_pct_per_s: 10", "load_var: 1000")
    battery.command(site.batteries["a"].setpoint._replace(reactive_var=40000, passive=False))
    site.clock.advance(2)
    assert battery.true_reactive_var == pytest.approx(10000)
    assert meter.true_reactive_var == pytest.approx(-9000) == meter.latest().reactive_var


@pytest.mark.parametrize("battery_keys", ["", "gain_error_pct: 0.0000001"])
def test_a_meter_gives_an_old_mean_under_the_time_of_its_poll(battery_keys):
    site, _, meter = plant(battery_keys, "poll_s: 1, poll_phase_s: 0.25, averaging_s: 1, reading_age_s: 0.5")
    site.run(2)
    aim(site, 40)
    meter.load_w = 30000
    site.run(1)
    assert meter.latest()[:2] == (2.25, 10000)
    site.run(1)
    assert meter.latest()[:2] == pytest.approx((3.25, 10000 - 0.75 * 20000))
    assert meter.response_s == 1.5


def test_each_poll_of_a_meter_asks_for_a_pass(monkeypatch):
    site, _, meter = plant(meter="poll_s: 0.4, poll_phase_s: 0.1")
    times_s = []
    monkeypatch.setattr(site.plant, "meter_changed", lambda name: times_s.append(meter.latest().at_s))
    site.run(2)
    assert times_s == pytest.approx([0.1, 0.5, 0.9, 1.3, 1.7])


def test_noise_is_seeded():
    def readings(seed):
        site, _, meter = plant(meter=f"poll_s: 1, noise_w: 500, seed: {seed}")
        return [site.run(1) or meter.latest().power_w for _ in range(200)]

    first = readings(1)
    assert first == readings(1) != readings(2)
    assert statistics.stdev(first) == pytest.approx(500, rel=0.2)


def test_a_battery_is_read_late_or_never():
    site, _, _ = plant("poll_s: 1, reading_age_s: 1.5")
    aim(site, 50)
    assert [site.run(1) or site.power_w("a") for _ in range(2)] == [0, 50000]
    site, battery, meter = plant("reports_power: false, gain_error_pct: 5")
    aim(site, 50)
    site.run(1)
    assert battery.latest().power_w is None
    assert (site.power_w("a"), meter.latest().power_w) == pytest.approx((50000, -42500))


@pytest.mark.parametrize("keys", ["", "lag_s: 0.1, poll_s: 1"])
def test_a_stuck_battery_answers_and_does_not_follow(keys):
    site, battery, _ = plant(keys)
    aim(site, 80)
    site.run(5)
    battery.stuck = True
    aim(site, 0)
    site.run(5)
    assert site.power_w("a") == pytest.approx(80000) == battery.true_power_w
    battery.stuck = False
    site.run(5)
    assert battery.true_power_w == pytest.approx(0, abs=1)


@pytest.mark.parametrize(("keys", "later_w"), [("", 80000), ("poll_s: 1", 80000), ("watchdog_s: 8, poll_s: 1", 0)])
def test_a_silent_battery_goes_on_until_its_watchdog(keys, later_w):
    site, battery, meter = plant(keys)
    aim(site, 80)
    site.run(2)
    battery.silent = True
    aim(site, 10)
    site.run(6)
    assert site.batteries["a"].status.stale and meter.latest().power_w == -70000
    site.run(3)
    assert battery.true_power_w == later_w
    battery.silent = False
    site.run(3)
    assert battery.true_power_w == 10000 == site.power_w("a")


def test_a_meter_freezes_and_falls_silent():
    site, _, meter = plant(meter="poll_s: 1")
    meter.frozen, meter.load_w = True, 500
    site.run(5)
    assert meter.latest()[:2] == (5, 10000)
    meter.frozen, meter.silent = False, True
    site.run(4)
    assert meter.latest().at_s == 5 and site.plant.meters[0].fresh is None
    meter.silent = False
    site.run(1)
    assert meter.latest()[:2] == (10, 500)


def test_a_slow_battery_books_the_energy_that_flowed_and_stops_when_empty():
    site, battery, _ = plant("ramp_pct_per_s: 1, soc_pct: 1")
    battery.command(site.batteries["a"].setpoint._replace(power_w=100000, passive=False))
    site.clock.advance(100)
    assert battery.soc_pct == pytest.approx(1 - 100 * 50000 * 100 / 3600 / 200000)
    site.clock.advance(100)
    assert (battery.soc_pct, battery.true_power_w) == (0, 0)


def test_the_stand_in_of_a_dry_run_device_does_not_move():
    site, battery, _ = plant("host: 127.0.0.1, dry_run: true", driver="sunspec")
    aim(site, 50)
    site.run(3)
    assert battery.true_power_w == 0


def test_a_phase_needs_a_period():
    with pytest.raises(BadInput, match="poll_phase_s needs poll_s"):
        plant(meter="poll_phase_s: 0.5")
