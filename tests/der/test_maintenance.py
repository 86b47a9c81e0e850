"""What a technician may do in maintenance, and what is left of it afterwards."""

import pytest
from pytest import approx

from gateway.der.basics.refusal import Refusal
from gateway.der.plant import SITE
from gateway.der.schedules.schedule import CHARGE_DISCHARGE, DISCHARGE_LIMIT
from tests.support.ranks import AGGREGATOR, NO_DISCHARGE, TECHNICIAN, scheduled, target
from tests.support.site import LOCAL_OPERATOR

BEGIN, END = {"state.maintenance": True}, {"state.maintenance": False}


@pytest.mark.parametrize("origin", [TECHNICIAN, LOCAL_OPERATOR])
@pytest.mark.parametrize("place", ["solo", SITE])
def test_a_target_set_in_maintenance_ends_with_it(restartable, place, origin):
    restartable.site.write("solo", target(-10_000), AGGREGATOR)
    restartable.site.write(place, BEGIN, origin)
    restartable.site.write("solo", {"charge_discharge.target_w": 50_000}, origin)
    site = restartable.restart()
    assert site.power_w("solo") == approx(50_000)
    site.write(place, END, origin)
    assert (site.power_w("solo"), site.value("solo", "charge_discharge.enabled")) == (0, False)
    site.write("solo", target(5000), AGGREGATOR)
    assert restartable.restart().power_w("solo") == approx(5000)


@pytest.mark.parametrize(("origin", "stays"), [(TECHNICIAN, False), (LOCAL_OPERATOR, True)])
def test_a_mode_that_answers_the_grid_stays_only_for_a_role_that_can_still_end_it(restartable, origin, stays):
    site = restartable.site
    site.write("solo", BEGIN | {"frequency_watt.enabled": True}, origin)
    site.write("solo", END, origin)
    assert site.value("solo", "frequency_watt.enabled") is stays


@pytest.mark.parametrize(("owned", "owner"), [("a", "bank"), ("source", "left")])
def test_in_site_maintenance_an_owned_battery_takes_local_targets(restartable, owned, owner):
    site = restartable.site
    site.write(owner, target(20_000), AGGREGATOR)
    before_w = site.power_w(owned)
    site.write(SITE, BEGIN, TECHNICIAN)
    site.write(owned, target(-30_000), TECHNICIAN)
    site = restartable.restart()
    assert site.power_w(owned) == approx(-30_000)
    site.write(SITE, END, TECHNICIAN)
    assert site.power_w(owned) == approx(before_w, abs=1)


def test_in_site_maintenance_a_member_without_a_target_follows_its_aggregate(restartable):
    site = restartable.site
    site.write(SITE, BEGIN, TECHNICIAN)
    site.write("bank", target(40_000), TECHNICIAN)
    site.write("a", target(-30_000), TECHNICIAN)
    assert [site.power_w(name) for name in "ab"] == approx([-30_000, 40_000])
    site.write("a", {"charge_discharge.enabled": False}, TECHNICIAN)
    assert [site.power_w(name) for name in "ab"] == approx([20_000, 20_000])


@pytest.mark.parametrize(("owned", "owners"), [("a", ["bank"]), ("source", ["left", "right"])])
@pytest.mark.parametrize("place", ["own", SITE])
@pytest.mark.parametrize(
    ("hold", "power_w"),
    [({"run.stop": True}, 0), ({"switch.close": False}, 0), (NO_DISCHARGE | {"power_limit.discharge_pct": 10}, 10_000)],
)
def test_maintenance_is_no_way_round_an_operators_hold_on_the_owner(restartable, owned, owners, place, hold, power_w):
    site = restartable.site
    for owner in owners:
        site.write(owner, hold)
    site.write(owned if place == "own" else SITE, BEGIN, TECHNICIAN)
    site.write(owned, target(50_000), TECHNICIAN)
    assert (site.power_w(owned), site.value(owned, "control.decided_by")) == (approx(power_w), "owner")
    assert site.batteries[owned].setpoint.stopped is (power_w == 0)
    site.write(owned, target(50_000), LOCAL_OPERATOR)
    site.run(1)
    assert site.power_w(owned) == approx(50_000 if place == "own" else power_w)


def test_maintenance_is_no_way_round_a_scheduled_limit(restartable):
    site = restartable.site
    site.write("solo", scheduled(site, DISCHARGE_LIMIT, 10))
    site.write("solo", BEGIN | target(50_000), TECHNICIAN)
    assert site.power_w("solo") == approx(10_000)


@pytest.mark.parametrize(("origin", "power_w"), [(TECHNICIAN, 0), (LOCAL_OPERATOR, 50_000)])
def test_a_technicians_target_schedule_ends_with_the_maintenance(restartable, origin, power_w):
    site = restartable.site
    site.write("solo", BEGIN | scheduled(site, CHARGE_DISCHARGE, 50), origin)
    site.write("solo", END, origin)
    assert (site.power_w("solo"), site.value("solo", "schedule.1.ready")) == (approx(power_w), bool(power_w))


def test_a_technicians_site_maintenance_is_no_way_round_a_batterys_own_lockout(restartable):
    for name in ("a", "source"):
        restartable.site.write(name, {"state.lockout": True})
    restartable.site.write(SITE, BEGIN, TECHNICIAN)
    site = restartable.restart()
    for name, values in [("a", target(50_000)), ("a", BEGIN), ("left", target(10_000))]:
        with pytest.raises(Refusal, match="in lockout"):
            site.write(name, values, TECHNICIAN)
    site.write("bank", target(50_000), TECHNICIAN)
    assert [site.power_w(name) for name in "ab"] == approx([0, 50_000])
    site.write("a", BEGIN, LOCAL_OPERATOR)
    site.write("a", target(10_000), TECHNICIAN)
    assert site.power_w("a") == approx(10_000)
