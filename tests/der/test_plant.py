"""The pass: site limits, stale values, changes, time, and faults in our own code."""

from pathlib import Path

import pytest
from pytest import approx

from gateway.base.clock import ManualClock
from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.commands.ports import StorageError
from gateway.der.commands.request import Write
from gateway.der.control.demand import Demand, Tier
from gateway.der.signals.signal import Quality
from gateway.runtime.assembly import parse_site_file
from gateway.runtime.site import Site
from tests.support.site import BANK, LOCAL_OPERATOR, OPERATOR, VirtualSite

PAIR = """
site: {initial_state: normal, import_limit_w: 10000, export_limit_w: 5000}
meters: {grid: {driver: simulated, load_w: 4000}}
batteries:
  a: &battery {driver: simulated, voltage_v: 100, capacity_wh: 100000, max_charge_w: 20000, max_discharge_w: 20000}
  b: *battery
  c: *battery
partitions: {c: {shares_pct: {c1: 50, c2: 50}}}
"""


def target(power_w):
    return {"charge_discharge.target_w": power_w, "charge_discharge.enabled": True}


class Strategy:
    def __init__(self, power_w):
        self.power_w = power_w

    meter_numbers = ()

    def demands(self, view, now):
        return [Demand("strategy", Tier.STRATEGY, target=1 * self.power_w)]


def test_the_sites_limit_cuts_in_proportion_and_lets_go_again():
    site = VirtualSite(PAIR)
    site.write("a", target(-4000))
    site.write("b", target(-8000))
    assert (site.power_w("a"), site.power_w("b"), site.value("grid", "meter.power_w")) == approx((-2000, -4000, 10_000))
    assert site.value("a", "control.decided_by") == "import_limit"
    site.write("b", target(0))
    assert (site.power_w("a"), site.value("a", "control.decided_by")) == (approx(-4000), "charge_discharge")


def test_the_sites_limit_cuts_the_lowest_tier_first():
    site = VirtualSite(PAIR)
    site.plant.ders["b"].controllers.append(Strategy(6000))
    site.write("a", target(7000))
    site.run()
    assert (site.power_w("a"), site.power_w("b")) == approx((7000, 2000))


def test_partitions_are_netted_before_the_sites_limit():
    site = VirtualSite(PAIR)
    site.write("c1", target(9000))
    site.write("c2", target(-10_000))
    assert (site.power_w("c1"), site.power_w("c2")) == approx((9000, -10_000))


def test_the_sites_limit_never_makes_a_battery_run():
    site = VirtualSite(PAIR)
    site.meters["grid"].load_w = 50_000
    site.write("a", target(-1000))
    assert (site.power_w("a"), site.power_w("b")) == (0, 0)


def test_without_its_meter_the_sites_limit_applies_to_the_batteries_own_power():
    site = VirtualSite(PAIR)
    site.meters["grid"].online = False
    site.write("a", target(20_000))
    assert (site.power_w("a"), site.value("a", "alarms.priority_2")) == (approx(5000), True)


def test_reserves_end_a_target_exactly_at_their_level():
    site = VirtualSite(PAIR.replace("initial_state", "tick_s: 60, initial_state"))
    site.write("a", {"reserve.min_pct": 45, **target(7000)})
    site.run(3600)
    assert (site.value("a", "battery.soc_pct"), site.power_w("a")) == approx((45, 0))
    assert (site.value("a", "control.decided_by"), site.value("a", "reserve.at_min")) == ("soc_limit", True)


def test_a_silent_battery_is_flagged_and_its_watchers_hear_of_it():
    site, changes = VirtualSite(), []
    der = site.plant.ders["container"]
    der.watch(lambda change: changes.extend(change.names))
    site.run(5)
    assert changes == []
    site.devices["container"].online = False
    site.run(1)
    assert der.read("battery.soc_pct") == (50, Quality.STALE)
    assert {"battery.soc_pct", "battery.power_w", "meter.power_w", "battery.stale", "alarms.priority_1"} <= set(changes)


def test_a_quantity_that_nothing_supplies_is_missing_not_zero():
    site = VirtualSite(BANK.replace("grid: {driver: simulated, load_w: 3000}", ""))
    assert site.plant.ders["rack_a"].read("battery.reactive_var") == (None, Quality.MISSING)
    assert site.plant.ders["rack_a"].read("meter.frequency_hz") == (None, Quality.MISSING)


def test_delivery_fails_only_when_no_device_can_take_the_setpoint():
    site, results = VirtualSite(), []
    for name in ("rack_a", "rack_b"):
        site.devices[name].online = False
        site.run()
        site.plant.when_delivered("utility", results.append)
    assert results == [True, False]


@pytest.mark.parametrize("step_s", [-86_400, 86_400])
def test_a_clock_step_neither_ends_nor_stretches_a_timer(step_s):
    site = VirtualSite()
    site.write("container", {"charge_discharge.reversion_s": 10, **target(1000)})
    site.run(4)
    site.clock.set_utc(site.clock.utc_s() + step_s)
    site.run(5)
    assert site.power_w("container") == approx(1000)
    site.run(1)
    assert site.power_w("container") == 0


def test_a_silent_masters_target_lapses_but_not_its_limit_or_anothers_target():
    site = VirtualSite(BANK.replace("initial_state", "master_timeout_s: 10, initial_state"))
    site.write("container", {"power_limit.enabled": True, **target(1000)})
    site.write("homes", target(500), LOCAL_OPERATOR)
    site.run(9)
    site.plant.time.heard_from(OPERATOR)
    site.run(10)
    assert site.power_w("container") == approx(1000)
    site.run(1)
    assert (site.power_w("container"), site.power_w("homes")) == approx((0, 500))
    assert site.value("container", "power_limit.enabled")


def test_a_fault_in_a_strategy_holds_its_battery_at_zero_and_no_other():
    site, strategy = VirtualSite(PAIR), Strategy(1000)
    site.plant.ders["a"].controllers.append(strategy)
    site.write("b", target(1000))
    strategy.power_w = None
    site.plant.tick()
    assert (site.power_w("a"), site.power_w("b"), site.value("a", "alarms.priority_1")) == (0, approx(1000), True)


def test_a_demand_that_is_not_a_number_never_reaches_a_battery():
    site = VirtualSite(PAIR)
    site.plant.ders["a"].controllers.append(Strategy(float("nan")))
    site.write("b", target(20_000))
    site.plant.tick()
    assert (site.power_w("a"), site.power_w("b"), site.value("a", "alarms.priority_1")) == (0, approx(9000), True)


class FailingStore:
    def __init__(self):
        self.full, self.settings = True, {}

    def commit(self, settings, audit):
        if self.full:
            raise StorageError("the disk is full")
        self.settings |= settings


def test_a_stop_acts_on_a_full_disk_and_is_stored_later():
    site = VirtualSite()
    site.write("container", target(1000))
    store = site.plant.journal.store = FailingStore()
    with pytest.raises(Refusal, match="disk is full") as refused:
        site.write("container", target(2000))
    assert (refused.value.cause, site.power_w("container")) == (Cause.STORAGE, approx(1000))
    site.write("container", {"run.stop": True})
    assert (site.power_w("container"), site.value("container", "alarms.priority_1")) == (0, True)
    store.full = False
    site.run(1)
    assert (store.settings["container", "run.stop_commanded"], site.value("container", "alarms.priority_1")) == (
        True,
        False,
    )


def test_a_stop_acts_even_beside_a_write_that_cannot_be_stored():
    site = VirtualSite()
    site.write("container", target(1000))
    site.plant.journal.store = FailingStore()
    request = site.plant.begin(OPERATOR)
    request.add([Write("homes", "charge_discharge.enabled", True)])
    request.add([Write("container", "run.stop", True)])
    with pytest.raises(Refusal):
        request.commit()
    assert (site.power_w("container"), site.value("homes", "charge_discharge.enabled")) == (0, False)


def test_each_opening_of_the_switch_is_counted_and_reported():
    site, heard = VirtualSite(), []
    site.plant.ders["container"].watch(lambda change: heard.extend(change.names), frozenset({"switch.openings"}))
    for close in (False, False, True, False):
        site.write("container", {"switch.close": close})
        site.run(2)
    assert site.value("container", "switch.openings") == heard.count("switch.openings") == 2


def test_a_total_is_estimated_while_a_member_has_never_been_read():
    site = Site(parse_site_file(BANK, Path("site.yaml"), {}), ManualClock(), virtual=True)
    site.devices["rack_b"].online = False
    site.start()
    assert site.plant.ders["bank"].read("battery.power_w") == (0, Quality.ESTIMATED)
    site.devices["rack_b"].online = True
    site.plant.tick()
    assert site.plant.ders["bank"].read("battery.power_w") == (0, Quality.GOOD)
