"""The history against the power that truly flowed, on slow and noisy devices."""

import random
import shutil
from contextlib import closing

import pytest

from gateway.store.history.chart import joined
from gateway.store.history.reader import History
from gateway.store.history.recorder import Batch
from gateway.store.history.schema import HISTORY_FILE
from gateway.store.history.writer import HistoryWriter
from gateway.store.section import HistorySection
from tests.store.test_history import DAY_S, NOON_S, Recorded, discharge, fill
from tests.support.needs import ROOT

UNIT = "driver: simulated, voltage_v: 800, capacity_wh: 2000000, max_charge_w: 100000, max_discharge_w: 100000"


def site_with(keys, count=1):
    batteries = "".join(f"  b{number}: {{{UNIT}, soc_pct: 50, seed: {number}, {keys}}}\n" for number in range(count))
    return f"site: {{initial_state: normal}}\nmeters: {{grid: {{driver: simulated}}}}\nbatteries:\n{batteries}"


def thin(folder):
    with closing(HistoryWriter(folder, HistorySection())) as writer:
        writer.write(Batch(), NOON_S + 30 * DAY_S)


def held_at(rows, second):
    return [row.power_w for row in rows if row.utc_s <= NOON_S + second][-1]


def energy_wh(points):
    return sum(point.power_w * point.measured_s for point in points if point.measured_s) / 3600


@pytest.mark.parametrize("keys", ["delay_s: 1, poll_s: 1", "lag_s: 2, poll_s: 1", "ramp_pct_per_s: 3, poll_s: 2"])
def test_the_rows_show_a_short_run_of_a_slow_device_also_after_thinning(tmp_path, keys):
    site = Recorded(tmp_path, site_with(keys))
    site.run(2)
    site.write("b0", discharge(50))
    site.run(30)
    site.write("b0", discharge(0))
    site.run(26)
    site.flush()
    for _ in range(2):
        rows = list(site.history.readings(names=["b0"]))
        assert [held_at(rows, 29), held_at(rows, 57)] == pytest.approx([50_000, 0], abs=1000)
        thin(tmp_path)
    assert len(list(site.history.readings(names=["b0"]))) == 5


def test_a_change_that_nobody_commanded_is_a_row_for_the_meter_too(tmp_path):
    site = Recorded(tmp_path, site_with("poll_s: 1"))
    site.run(10)
    site.meters["grid"].load_w = 7000
    site.run(10)
    assert held_at(list(site.flush().readings(names=["grid"])), 12) == 7000


def test_noise_makes_few_rows_and_hides_no_step(tmp_path):
    site = Recorded(tmp_path, site_with("noise_w: 3000, poll_s: 1").replace("simulated}", "simulated, noise_w: 2000}"))
    site.write("b0", discharge(60))
    site.run(1210)
    site.meters["grid"].load_w = 30_000
    site.run(10)
    history = site.flush()
    battery, meter = (list(history.readings(names=[name])) for name in ("b0", "grid"))
    assert max(len(battery), len(meter)) < 3 * 20 + 20
    assert [held_at(meter, 1209), held_at(meter, 1213)] == pytest.approx([-60_000, -30_000], abs=12_000)


def test_a_large_site_shares_one_allowance_of_rows(tmp_path, monkeypatch):
    monkeypatch.setattr("gateway.store.history.recorder.MAX_MOVEMENT_ROWS_PER_MINUTE", 2)
    site = Recorded(tmp_path, site_with("noise_w: 3000, poll_s: 5", count=10))
    site.run(2400, step_s=5)
    rows = [row for row in site.flush().readings(NOON_S + 1200, NOON_S + 2400) if row.name != "grid"]
    assert 10 * 20 < len(rows) <= 10 * 20 + 2 * 20 * 2


def test_means_are_over_time_whatever_the_steps_and_after_thinning(tmp_path):
    site, rng, true_wh = Recorded(tmp_path, site_with("lag_s: 3, poll_s: 1")), random.Random(1), 0.0
    for _ in range(12):
        site.write("b0", discharge(rng.choice([0, 0, 100, -30, 45])))
        for _ in range(rng.choice([4, 20, 200])):
            true_wh += site.power_w("b0") / 3600
            site.run(1)
    site.recorder.end()
    history = site.flush()
    for _ in range(2):
        for steps in (1, 7, 500):
            points = history.chart("b0", NOON_S - 5, NOON_S + 3600, steps)
            assert [energy_wh(points), energy_wh(joined(points))] == pytest.approx([true_wh] * 2, rel=1e-3)
        assert len(joined(points)) < len(points)
        thin(tmp_path)


def test_a_short_run_weighs_little_in_a_long_step(tmp_path):
    site = Recorded(tmp_path)
    site.write("container", discharge(10))
    site.run(30, step_s=10)
    site.write("container", discharge(0))
    site.run(870, step_s=10)
    (point,) = site.flush().chart("container", NOON_S, NOON_S + 900, 1)
    assert (point.power_w, point.setpoint_w, point.max_power_w) == pytest.approx((333.333, 333.333, 10_000))


@pytest.mark.parametrize("orderly", [True, False])
def test_a_stop_of_the_gateway_is_a_gap(tmp_path, orderly):
    for start_s in (NOON_S, NOON_S + 210):
        site = Recorded(tmp_path, start_s=start_s)
        site.write("container", discharge(10))
        site.run(120, step_s=10)
        if orderly:
            site.recorder.end()
        history = site.flush()
    assert next(row.utc_s - NOON_S for row in history.readings(names=["container"]) if row.quality == "stale") == 120
    for _ in range(2):
        points = history.chart("container", NOON_S, NOON_S + 240, 24)
        seconds = [point.utc_s - NOON_S for point in points]
        assert seconds[:12] == list(range(0, 120, 10)) and set(seconds[12:]) <= {210, 220, 230}
        assert {point.power_w for point in points} == {10_000}
        thin(tmp_path)


def test_a_pause_of_the_process_is_a_gap_and_moves_no_energy(tmp_path):
    site = Recorded(tmp_path)
    site.plant.time.pause_s = 4
    site.write("container", discharge(36))
    for seconds, step_s in ((10, 1), (30, 30), (10, 1)):
        site.run(seconds, step_s)
    site.recorder.end()
    history = site.flush()
    for name in ("container", "grid"):
        assert [point.utc_s - NOON_S for point in history.chart(name, NOON_S, NOON_S + 50, 5)] == [0, 40]
    (energy,) = history.energy(names=["container"])
    assert (energy.grid_export_wh, energy.measured_s) == pytest.approx((200, 20))


def test_a_silent_device_is_a_gap_in_its_power_but_not_in_its_setpoint(tmp_path):
    site = Recorded(tmp_path)
    site.run(20, step_s=10)
    site.devices["container"].online = False
    site.run()
    site.run(40, step_s=10)
    points = site.flush().chart("container", NOON_S, NOON_S + 60, 3)
    assert [(point.power_w, point.setpoint_w) for point in points] == [(0, 0), (None, 0), (None, 0)]


def test_energy_is_there_for_a_short_span_a_member_and_a_source(tmp_path):
    site = Recorded(tmp_path, start_s=NOON_S + 1500)
    site.write("utility", discharge(50))
    site.run(600, step_s=20)
    history = site.flush()
    rows = {name: list(history.energy(NOON_S + 1700, NOON_S + 1900, [name])) for name in site.batteries}
    assert all([row.start_s - NOON_S for row in each] == [0, 1800] for each in rows.values())
    exported_wh = {name: sum(row.grid_export_wh for row in each) for name, each in rows.items()}
    assert exported_wh["rack_a"] + exported_wh["rack_b"] == pytest.approx(exported_wh["bank"])
    assert exported_wh["bank"] == pytest.approx(exported_wh["utility"], rel=0.01) and exported_wh["bank"] > 100
    assert [row.start_s - NOON_S for row in history.energy(NOON_S + 1800, NOON_S + 1900, ["bank"])] == [1800]


def test_a_battery_that_has_only_just_started_has_its_period(tmp_path):
    assert len(list(Recorded(tmp_path).flush(final=False).energy(NOON_S + 1, NOON_S + 2, ["rack_a"]))) == 1


def test_a_released_history_reads_the_same_before_and_after_its_migration(tmp_path):
    shutil.copy(ROOT / "tests/release/v0_1/state" / HISTORY_FILE, tmp_path)
    history = History(tmp_path)

    def everything():
        rows = list(history.readings())
        chart = history.chart(rows[0].name, rows[0].utc_s, rows[-1].utc_s + 1)
        return rows, list(history.energy(names={row.name for row in rows})), chart

    before = everything()
    with closing(HistoryWriter(tmp_path, HistorySection())) as writer:
        writer.write(Batch(begins_run=True), before[0][-1].utc_s)
    assert everything() == before and before[0] and before[1]


def test_rows_without_totals_hold_their_values_through_thinning_but_not_through_a_gap(tmp_path):
    list(fill(tmp_path, 1, HistorySection()))
    thin(tmp_path)
    with closing(HistoryWriter(tmp_path, HistorySection())) as writer:
        writer.connection.execute("DELETE FROM readings WHERE utc_s - ? BETWEEN 2000 AND 6000", (NOON_S,))
    points = History(tmp_path).chart("bess", NOON_S, NOON_S + 7200, 8)
    assert [(point.utc_s - NOON_S, point.power_w) for point in points] == [(0, 0.5), (900, 900.5), (6300, 6300.5)]


def test_nothing_is_thinned_while_the_clock_is_in_doubt(tmp_path):
    list(fill(tmp_path, 1, HistorySection()))
    with closing(HistoryWriter(tmp_path, HistorySection())) as writer:
        writer.write(Batch(), NOON_S + 30 * DAY_S, thin=False)
    assert len(list(History(tmp_path).readings())) == 1440
