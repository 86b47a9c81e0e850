import asyncio

import pytest
from pytest import approx

from gateway.api import BadInput, OwnedError, TopologyError, make_aggregator, make_battery, make_splitter, running
from tests.bal.helpers import Bench
from tests.support.gateway import eventually

RATINGS = {"voltage_v": 48, "capacity_ah": 100, "max_charge_a": 50, "max_discharge_a": 50}


def test_a_second_owner_is_refused():
    a = Bench().battery("a", 100, 50)
    make_aggregator("bank", [a])
    with pytest.raises(TopologyError, match="already belongs to bank"):
        make_aggregator("other", [a])
    with pytest.raises(TopologyError, match="already belongs to bank"):
        make_splitter({"p": 100}, a)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda a: make_splitter({"p": 60, "q": 41}, a), "add up to 101 %"),
        (lambda a: make_splitter({"p": -1}, a), "share of -1 %"),
        (lambda a: make_splitter([("p", 10), ("p", 10)], a), "already used"),
        (lambda a: make_splitter({"a": 50}, a), "cannot contain itself"),
        (lambda a: make_aggregator("a", [a]), "cannot contain itself"),
        (lambda a: make_aggregator("bank", [a, a]), "twice"),
        (lambda a: make_aggregator("bank", []), "no members"),
        (lambda a: make_aggregator("bank", [a, Bench().battery("b", 1, 1)]), "one clock"),
    ],
)
def test_a_bad_topology_is_refused_and_changes_nothing(build, message):
    a = Bench().battery("a", 100, 50)
    with pytest.raises(TopologyError, match=message):
        build(a)
    a.set_discharge(10)
    assert a.get_status().current_a == approx(10)


def test_a_member_takes_no_target_of_its_own():
    a = Bench().battery("a", 100, 50)
    make_aggregator("bank", [a])
    with pytest.raises(OwnedError, match="bank"):
        a.set_charge(1)


@pytest.mark.parametrize("size", [-1, float("nan"), float("inf")])
def test_a_size_that_could_reverse_the_direction_is_refused(size):
    with pytest.raises(ValueError, match="give a size"):
        Bench().battery("a", 100, 50).set_charge(size)


def test_amps_are_dc_and_watts_are_ac():
    battery = Bench().battery("a", 100, 50, 50, charge_efficiency_pct=80, discharge_efficiency_pct=90)
    battery.set_charge(10)
    assert (battery.status.current_a, battery.status.power_w) == approx((-10, -600))
    battery.set_discharge(power_w=432)
    assert (battery.status.current_a, battery.status.max_discharge_a) == approx((10, 50))


def test_a_simulated_battery_sags_under_load_and_follows_late_when_told_to():
    bench = Bench()
    battery = bench.battery("a", 100, 50, 50, resistance_ohm=0.1, delay_s=2)
    battery.set_discharge(power_w=470)
    bench.run(battery, 1)
    assert battery.status.power_w == 0
    bench.run(battery, 1)
    assert (battery.status.current_a, battery.status.voltage_v) == approx((10, 47))


@pytest.mark.parametrize(
    ("kind", "keys", "message"),
    [("simulate", RATINGS, "did you mean 'simulated'"), ("simulated", {"voltage_v": 48}, "add capacity_ah")],
)
def test_bad_keys_name_their_cause(kind, keys, message):
    with pytest.raises(BadInput, match=message):
        make_battery("a", kind, **keys)


def test_running_keeps_the_batteries_up_to_date_and_leaves_them_at_zero():
    a, b = (make_battery(name, "simulated", tick_s=0.01, **RATINGS) for name in "ab")
    bank = make_aggregator("bank", [a, b])
    with running(bank):
        bank.set_discharge(20)
        b.device.online = False
        eventually(lambda: a.status.current_a == approx(20))
    assert a.get_status().current_a == 0


async def test_running_works_on_the_callers_loop():
    battery = make_battery("a", "simulated", tick_s=0.01, **RATINGS)
    async with running(battery):
        battery.set_charge(20)
        while battery.status.soc_pct == 50:  # noqa: ASYNC110
            await asyncio.sleep(0.01)
    assert (battery.status.soc_pct > 50, battery.status.current_a) == (True, 0)
