import math

from pytest import approx

from gateway.api import Restriction, make_aggregator
from gateway.bal.battery import STOPPED
from gateway.bal.detail import Detail, Fault, merge_details
from tests.bal.helpers import Bench


def test_charging_is_shared_by_free_room():
    bench = Bench()
    a, b = bench.battery("a", 100, 100, 90), bench.battery("b", 100, 100, 60)
    make_aggregator("bank", [a, b]).set_charge(50)
    assert (a.status.current_a, b.status.current_a) == approx((-10, -40))


def test_members_of_different_voltage_add_up_in_energy_and_power():
    bench = Bench()
    low, high = bench.battery("low", 100, 50, voltage_v=12), bench.battery("high", 100, 50, voltage_v=48)
    bank = make_aggregator("bank", [low, high], voltage_v=24)
    bank.set_discharge(50)
    assert (low.status.power_w, high.status.power_w) == approx((240, 960))
    assert (bank.status.current_a, bank.status.capacity_wh, bank.status.capacity_ah) == approx((50, 6000, 250))


def test_max_power_balances_as_far_as_the_request_allows():
    bench = Bench()
    a, b = bench.battery("a", 110, 60), bench.battery("b", 40, 40)
    bank = make_aggregator("bank", [a, b], dispatch="max_power")
    bank.set_discharge(30)
    assert (a.status.current_a, b.status.current_a) == approx((22, 8))
    bank.set_discharge(90)
    assert (a.status.current_a, b.status.current_a) == approx((60, 30))


def test_the_others_take_over_from_a_member_that_drops_out_and_give_way_when_it_returns():
    bench = Bench()
    a, b = bench.battery("a", 110, 60), bench.battery("b", 40, 40)
    bank = make_aggregator("bank", [a, b])
    bank.set_discharge(30)
    b.device.online = False
    status = bank.get_status()
    assert (a.status.current_a, status.current_a, status.capacity_ah) == approx((30, 30, 110))
    assert (status.members_online, status.members_total, status.stale, b.setpoint.power_w) == (1, 2, False, 0)
    assert (status.expected.capacity_ah, status.expected_charge_ah) == approx((150, 150))
    b.device.online = True
    assert (bank.get_status().current_a, b.status.current_a) == approx((30, 8))


def test_with_every_member_silent_the_aggregate_is_stale_and_offers_nothing():
    a = Bench().battery("a", 100, 50, 70)
    bank = make_aggregator("bank", [a])
    bank.get_status()
    a.device.online = False
    status = bank.get_status()
    assert (status.stale, status.max_discharge_w, status.soc_pct) == (True, 0, approx(70))


def test_a_members_stop_limit_and_reserve_bind_the_aggregate():
    bench = Bench()
    a, b = bench.battery("a", 100, 50, 50), bench.battery("b", 100, 50, 50)
    bank = make_aggregator("bank", [a, b], dispatch="max_power")
    bank.set_discharge(60)
    for restriction, currents_a in (
        (STOPPED, (50, 0)),
        (Restriction(max_discharge_w=15 * 48), (45, 15)),
        (Restriction(min_reserve_pct=50), (50, 0)),
        (Restriction(connected=False), (50, 0)),
        (Restriction(), (30, 30)),
    ):
        b.restrict(restriction)
        assert (a.status.current_a, b.status.current_a) == approx(currents_a)


def silent_member(watchdog_s):
    bench = Bench()
    a, b = bench.hardware("a"), bench.hardware("b", watchdog_s)
    bank = make_aggregator("bank", [a, b])
    bank.set_discharge(power_w=4000)
    b.device.answers = False
    bench.run(bank, 4)
    return bench, a, b, bank


def test_a_silent_member_counts_at_its_last_power_until_its_watchdog_runs_out():
    bench, a, b, bank = silent_member(watchdog_s=10)
    assert (b.status.stale, b.setpoint.power_w, a.setpoint.power_w) == (True, 0, approx(2000))
    assert (bank.status.power_w, bank.status.estimated, bank.status.unguarded) == (approx(4000), True, False)
    bench.run(bank, 6)
    assert (a.setpoint.power_w, bank.status.power_w, bank.status.estimated) == (approx(4000), approx(4000), False)


def test_a_silent_member_without_a_watchdog_counts_for_ever_and_is_never_cancelled_by_another():
    bench, a, _, bank = silent_member(watchdog_s=math.inf)
    bench.run(bank, 100)
    assert (a.setpoint.power_w, bank.status.unguarded) == (approx(2000), True)
    bank.set_discharge(0)
    assert a.setpoint.power_w == 0


def test_what_a_silent_member_still_delivers_is_counted_once_through_nested_aggregates():
    bench = Bench()
    a, b, c = bench.hardware("a"), bench.hardware("b", 60), bench.hardware("c")
    top = make_aggregator("top", [make_aggregator("inner", [a, b]), c])
    top.set_discharge(power_w=6000)
    b.device.answers = False
    bench.run(top, 5)
    assert (a.setpoint.power_w, c.setpoint.power_w, top.status.power_w) == approx((2000, 2000, 6000))


def test_the_others_make_up_for_a_member_that_does_not_follow():
    bench = Bench()
    a, b = bench.hardware("a"), bench.hardware("b")
    bank = make_aggregator("bank", [a, b])
    b.device.delivers = 0.25
    bank.set_discharge(power_w=4000)
    assert bank.status.power_w == approx(2500)
    bench.run(bank, 6)
    assert (bank.status.following, a.status.power_w, bank.status.power_w) == (False, approx(3500), approx(4000))
    b.device.delivers = 1
    assert (bank.get_status().following, bank.status.power_w) == (True, approx(4000))


def test_vars_pass_through_and_win_at_each_members_va_limit():
    bench = Bench()
    plain = bench.battery("plain", 100, 100, voltage_v=100)
    inverter = bench.battery("inverter", 100, 100, voltage_v=100, max_va=10_000, max_var=6000)
    bank = make_aggregator("bank", [plain, inverter])
    bank.set_reactive(-6000)
    bank.set_discharge(power_w=17_000)
    assert (inverter.status.reactive_var, inverter.status.power_w, plain.status.power_w) == approx((-6000, 8000, 9000))


def test_the_interval_covers_every_members_reading():
    bench = Bench()
    a, b = bench.hardware("a"), bench.hardware("b")
    bank = make_aggregator("bank", [a, b])
    bank.get_status()
    b.device.answers = False
    bench.run(bank, 2)
    assert (bank.status.measured_from_s, bank.status.measured_to_s) == (bench.clock.utc_s() - 2, bench.clock.utc_s())


def test_detail_keeps_every_fault_and_the_extremes():
    hot = Detail(frozenset({Fault.OVER_TEMPERATURE}), temperatures_c=(55, 41), cell_voltages_v=(3.3, 3.31))
    merged = merge_details([hot, Detail(temperatures_c=(20,), health_pct=91)])
    assert (merged.faults, merged.temperatures_c, merged.health_pct) == (hot.faults, (20, 55), 91)
