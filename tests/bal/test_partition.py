import json
from dataclasses import replace

import pytest
from pytest import approx

from gateway.api import make_aggregator, make_splitter
from gateway.bal.partition import Splitter
from tests.bal.helpers import Bench

SHARES = {"top": 50, "middle": 30, "bottom": 20}


def bank_of_two(bench):
    a, b = bench.battery("a", 110, 60, 80), bench.battery("b", 40, 40, 80)
    return b, make_aggregator("bank", [a, b])


def test_a_deficit_is_not_written_into_the_ledger():
    bench = Bench()
    b, bank = bank_of_two(bench)
    partitions = make_splitter(SHARES, bank, policy="tranched")
    bank.get_status()
    b.device.online = False
    bench.run(bank, 10)
    assert [p.status.charge_ah for p in partitions] == approx([60, 28, 0])
    assert [p.status.capacity_ah for p in partitions] == approx([75, 35, 0])
    assert [p.status.max_discharge_a for p in partitions] == approx([40.91, 19.09, 0], abs=0.005)
    b.device.online = True
    assert [p.get_status().charge_ah for p in partitions] == approx([60, 36, 24])


def test_the_source_is_worked_out_again_when_a_partition_runs_empty():
    bench = Bench(tick_s=60)
    source = bench.battery("source", 100, 100, 10)
    small, large = make_splitter({"small": 20, "large": 80}, source)
    small.set_discharge(20)
    large.set_charge(5)
    bench.run(source, 600)
    assert (small.status.charge_ah, small.status.current_a, source.status.current_a) == approx((0, 0, -5), abs=1e-9)


def test_losses_are_booked_to_whoever_caused_them():
    bench = Bench(tick_s=60)
    source = bench.battery("source", 100, 100, 50, charge_efficiency_pct=80, resistance_ohm=0.01)
    busy, idle = make_splitter({"busy": 50, "idle": 50}, source)
    busy.set_charge(power_w=600)
    bench.run(source, 3600)
    assert idle.status.charge_ah == approx(25)
    assert busy.status.charge_ah == approx(source.status.charge_ah - 25)
    assert 34.9 < busy.status.charge_ah < 35
    assert busy.virtual_meter.grid_import_wh == approx(600)


def test_the_ledger_books_what_was_measured_not_what_was_asked():
    bench = Bench()
    source = bench.hardware("source")
    source.device.delivers = 0.5
    one, other = make_splitter({"one": 50, "other": 50}, source)
    one.set_discharge(power_w=1500)
    other.set_discharge(power_w=500)
    bench.run(source, 36)
    assert (one.status.power_w, other.status.power_w) == approx((750, 250))
    assert (one.virtual_meter.grid_export_wh, other.virtual_meter.grid_export_wh) == approx((7.5, 2.5))


def test_shares_under_100_leave_an_idle_remainder_that_bears_a_deficit_first():
    source = Bench().battery("source", 100, 100, 50)
    (only,) = make_splitter({"only": 60}, source, policy="tranched")
    assert (only.get_status().charge_ah, only.status.max_discharge_a) == approx((30, 60))
    source.device.soc_pct = 35
    assert only.get_status().charge_ah == approx(30)
    source.device.soc_pct = 25
    assert only.get_status().charge_ah == approx(25)


def test_a_partition_cannot_spend_anothers_part_of_a_surplus():
    bench = Bench(tick_s=60)
    source = bench.battery("source", 100, 100, 20)
    greedy, other = make_splitter({"greedy": 50, "other": 50}, source)
    source.get_status()
    source.device.soc_pct = 40
    greedy.set_discharge(50)
    bench.run(source, 7200)
    assert (greedy.status.charge_ah, other.status.charge_ah) == approx((0, 20), abs=1e-6)


def test_a_clock_step_moves_no_energy():
    bench = Bench()
    source = bench.battery("source", 100, 100, 50)
    one, _ = make_splitter({"one": 50, "other": 50}, source)
    one.set_discharge(10)
    bench.clock.set_utc(bench.clock.utc_s() + 3600)
    assert one.get_status().charge_ah == approx(25)


@pytest.mark.parametrize(
    ("shares", "charges_ah"),
    [
        ({"one": 50, "other": 50}, [15, 25]),
        ({"one": 50, "new": 50}, [15, 25]),
        ({"one": 80, "other": 20}, [20, 20]),
        ({"one": 100}, [40]),
    ],
)
def test_a_stored_ledger_keeps_its_total_when_the_shares_change(shares, charges_ah):
    bench = Bench(tick_s=60)
    one, _ = make_splitter({"one": 50, "other": 50}, bench.battery("source", 100, 100, 50))
    one.set_discharge(10)
    bench.run(one, 3600)
    stored = json.loads(json.dumps(one.splitter.snapshot()))
    partitions = make_splitter(shares, bench.battery("source", 100, 100, 40))
    partitions[0].splitter.restore(stored)
    assert [p.get_status().expected_charge_ah for p in partitions] == approx(charges_ah)
    assert partitions[0].virtual_meter.grid_export_wh == approx(480)


@pytest.mark.parametrize(
    ("shares", "keeps_capacity", "charges_ah"),
    [
        ({"renamed": 50, "other": 50}, True, [15, 25]),
        ({"renamed": 50, "other": 50}, False, [15, 25]),
        ({"one": 80, "other": 20}, True, [20, 20]),
    ],
)
def test_a_ledger_is_shared_anew_before_the_source_has_told_its_capacity(shares, keeps_capacity, charges_ah):
    bench = Bench(tick_s=60)
    one, _ = make_splitter({"one": 50, "other": 50}, bench.battery("source", 100, 100, 50))
    one.set_discharge(10)
    bench.run(one, 3600)
    stored = one.splitter.snapshot()
    for entry in () if keeps_capacity else stored.values():
        del entry["source_capacity_wh"]
    source = bench.battery("source", 100, 100, 40)
    source.status = source.status._replace(expected=replace(source.status.expected, capacity_wh=0.0))
    splitter = Splitter(source, list(shares.items()))
    splitter.restore(stored)
    assert [account.energy_wh / 48 for account in splitter.accounts.values()] == approx(charges_ah)
