"""The worked examples of the Battery Abstraction Layer design document (Levis et al., 2021)."""

import pytest
from pytest import approx

from gateway.api import make_aggregator, make_splitter
from tests.bal.helpers import Bench

SHARES = [("p1", 50), ("p2", 30), ("p3", 20)]


def pair(bench, soc_a_pct=100, **options):
    a, b = bench.battery("a", 110, 60, soc_a_pct), bench.battery("b", 40, 40)
    return a, b, make_aggregator("c", [a, b], **options)


def test_table_2_max_power_offers_the_sum_and_loses_a_member_after_an_hour():
    bench = Bench(tick_s=60)
    _, _, c = pair(bench, dispatch="max_power")
    assert c.get_status().max_discharge_a == approx(100)
    c.set_discharge(100)
    bench.run(c, 3600)
    assert (c.status.max_discharge_a, c.status.charge_ah) == approx((60, 50))


def test_table_3_the_limit_follows_the_lowest_c_rate_and_holds_for_110_minutes():
    bench = Bench(tick_s=60)
    a, b, c = pair(bench)
    status = c.get_status()
    assert (status.max_discharge_a, status.capacity_ah, status.soc_pct) == approx((81.82, 150, 100), abs=0.005)
    assert status.discharge_limited_by == "a"
    c.set_discharge(1000)
    bench.run(c, 109 * 60)
    assert (a.status.current_a, b.status.current_a) == approx((60, 21.82), abs=0.005)
    bench.run(c, 60)
    assert (a.status.soc_pct, b.status.soc_pct, c.status.current_a) == approx((0, 0, 0), abs=1e-6)


def test_table_4_unbalanced_members_lower_the_current_but_not_the_expected_values():
    status = pair(Bench(), soc_a_pct=9)[2].get_status()
    assert (status.max_discharge_a, status.soc_pct) == approx((49.9, 33.27), abs=0.005)
    assert status.expected.max_discharge_a == approx(81.82, abs=0.005)
    assert status.discharge_limited_by == "b"


@pytest.mark.parametrize(
    ("policy", "capacity_ah", "actual_ah", "charges_ah"),
    [
        pytest.param("proportional", 200, 90, [45, 27, 18], id="table 6"),
        pytest.param("tranched", 200, 90, [50, 30, 10], id="table 6"),
        pytest.param("reserved", 200, 90, [50, 30, 10], id="table 6"),
        pytest.param("proportional", 200, 110, [55, 33, 22], id="table 7"),
        pytest.param("tranched", 200, 110, [60, 30, 20], id="table 7"),
        pytest.param("reserved", 200, 110, [50, 30, 30], id="table 7"),
        pytest.param("reserved", 125, 110, [50, 35, 25], id="table 8"),
    ],
)
def test_a_deficit_or_surplus_falls_by_the_policy(policy, capacity_ah, actual_ah, charges_ah):
    source = Bench().battery("a", capacity_ah, 50, soc_pct=100 * 100 / capacity_ah)
    partitions = make_splitter(SHARES, source, policy=policy)
    assert [p.get_status().charge_ah for p in partitions] == approx([50, 30, 20])
    source.device.soc_pct = 100 * actual_ah / capacity_ah
    assert [p.get_status().charge_ah for p in partitions] == approx(charges_ah)
    assert [p.status.expected_charge_ah for p in partitions] == approx([50, 30, 20])


def test_table_9_opposite_requests_net_and_move_charge_in_the_ledger():
    bench = Bench(tick_s=60)
    source = bench.battery("a", 200, 100, soc_pct=50)
    p1, p2 = make_splitter([("p1", 40), ("p2", 60)], source)
    p1.set_charge(40)
    p2.set_discharge(40)
    bench.run(source, 3600)
    assert (p1.status.soc_pct, p2.status.soc_pct, source.status.soc_pct) == approx((100, 16.67, 50), abs=0.005)

    p1.set_discharge(40)
    p2.set_charge(50)
    assert [b.status.current_a for b in (p1, p2, source)] == approx([40, -50, -10])
    before = p2.virtual_meter
    bench.run(source, 2 * 3600)
    assert (p1.status.soc_pct, p2.status.soc_pct, source.status.current_a) == approx((0, 100, 0), abs=1e-6)
    assert (p2.virtual_meter.grid_import_wh - before.grid_import_wh) / 48 == approx(20)
    assert (p2.virtual_meter.transfer_in_wh - before.transfer_in_wh) / 48 == approx(80)
    assert p1.virtual_meter.grid_export_wh == approx(0)


def test_table_10_a_request_is_shared_by_contribution():
    a, b, c = pair(Bench())
    c.set_discharge(50)
    assert (a.status.current_a, b.status.current_a) == approx((50 * 60 / 81.818, 50 * 21.818 / 81.818), rel=1e-4)


def test_table_11_partitions_scale_every_property_and_their_requests_add():
    source = Bench().battery("source", 200, 100, soc_pct=50, max_charge_a=80)
    p1, p2, p3 = make_splitter(SHARES, source)
    for partition, expected in ((p1, (100, 40, 50)), (p2, (60, 24, 30)), (p3, (40, 16, 20))):
        status = partition.get_status()
        assert (status.capacity_ah, status.max_charge_a, status.max_discharge_a) == approx(expected)
    p1.set_discharge(20)
    p2.set_discharge(20)
    assert source.status.current_a == approx(40)
    p1.set_charge(20)
    assert source.status.current_a == approx(0)
