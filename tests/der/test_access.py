"""States, roles, holds and the owner rule."""

import pytest
from pytest import approx

from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.basics.roles import Origin, Role
from gateway.der.commands.request import Write
from gateway.der.curves.curve import CurveType
from gateway.der.plant import SITE
from gateway.der.schedules.schedule import Schedule
from tests.der.modes.rig import timed_curve
from tests.support.site import BANK, LOCAL_OPERATOR, OPERATOR, VirtualSite

HALF_POWER = {"charge_discharge.target_pct": 50, "charge_discharge.enabled": True}
AGGREGATOR = Origin(Role.AGGREGATOR, "dispatch", "web")
TECHNICIAN = Origin(Role.MAINTENANCE, "laptop", "web", local=True)
FIRST_START = BANK.replace("site: {initial_state: normal}", "")


def cause(site, unit, values, origin=OPERATOR):
    try:
        site.write(unit, values, origin)
    except Refusal as refusal:
        return refusal.cause
    return None


NO, LOCKED, LOCAL = Cause.NOT_AUTHORIZED, Cause.LOCKOUT, Cause.MAINTENANCE
ROLES = ["guest", "scheduler", "aggregator", "vendor", "maintenance", "facility_operator", "utility_operator"]


@pytest.mark.parametrize(
    ("state", "local", "values", "causes"),
    [
        ("normal", False, HALF_POWER, [NO, NO, None, NO, NO, None, None]),
        ("normal", False, {"state": "lockout"}, [NO, NO, NO, NO, NO, None, None]),
        ("normal", False, {"state": "maintenance"}, [NO, NO, NO, NO, None, None, NO]),
        ("lockout", False, HALF_POWER, [NO, NO, LOCKED, NO, NO, None, LOCKED]),
        ("lockout", False, {"run.stop": True}, [NO, NO, LOCKED, NO, NO, None, None]),
        ("lockout", False, {"state.lockout": False}, [NO, NO, NO, NO, NO, None, LOCKED]),
        ("maintenance", True, HALF_POWER, [NO, NO, LOCAL, None, None, None, LOCAL]),
        ("maintenance", False, HALF_POWER, [NO, NO, LOCAL, LOCAL, LOCAL, LOCAL, LOCAL]),
        ("maintenance", False, {"run.stop": True}, [NO, NO, LOCAL, LOCAL, LOCAL, None, None]),
        ("maintenance", True, {"state": "normal"}, [NO, NO, NO, NO, None, None, LOCAL]),
        ("maintenance", False, {"state": "normal"}, [NO, NO, NO, NO, LOCAL, LOCAL, LOCAL]),
    ],
)
def test_the_permission_table(state, local, values, causes):
    site = VirtualSite()
    found = []
    for role in ROLES:
        site.write("container", {"state": state}, LOCAL_OPERATOR)
        found.append(cause(site, "container", values, Origin(Role(role), "peer", "test", local)))
    assert found == causes


def test_the_site_file_can_change_the_table():
    site = VirtualSite(BANK + "permissions: {normal: {controls: [vendor]}}")
    assert cause(site, "container", HALF_POWER) is NO
    assert cause(site, "container", HALF_POWER, Origin(Role.VENDOR, "maker", "web")) is None


def test_a_role_can_be_granted_for_some_batteries_only():
    site, tenant = VirtualSite(), LOCAL_OPERATOR._replace(batteries=frozenset({"homes"}))
    assert cause(site, "homes", HALF_POWER, tenant) is None
    assert cause(site, "utility", HALF_POWER, tenant) is NO
    assert cause(site, SITE, {"state": "lockout"}, tenant) is NO


def test_a_first_start_is_in_lockout_and_writes_nothing_but_a_stop():
    site = VirtualSite(FIRST_START)
    assert site.value("utility", "state") == "lockout"
    assert all(battery.setpoint.passive for battery in site.batteries.values())
    site.write("bank", {"run.stop": True})
    assert (site.batteries["rack_a"].setpoint.stopped, site.batteries["container"].setpoint.stopped) == (True, False)


def test_releasing_one_battery_lets_its_power_flow_and_leaves_the_rest_locked():
    site = VirtualSite(FIRST_START)
    site.write("utility", {"state.lockout": False}, LOCAL_OPERATOR)
    site.write("utility", HALF_POWER)
    assert site.power_w("bank") == approx(981.8, abs=0.1)
    assert [site.batteries[name].setpoint.passive for name in ("rack_a", "container")] == [False, True]
    assert cause(site, "homes", HALF_POWER) is LOCKED


def test_the_sites_state_overrides_each_batterys_lockout_but_not_its_maintenance():
    site = VirtualSite()
    site.write("homes", {"state": "lockout"})
    site.write("rack_a", {"state": "maintenance"}, TECHNICIAN)
    site.write(SITE, {"state": "normal"}, OPERATOR)
    assert site.value("homes", "state") == "lockout"
    site.write(SITE, {"state": "normal"}, LOCAL_OPERATOR)
    assert [site.value(name, "state") for name in ("homes", "rack_a")] == ["normal", "maintenance"]


def test_lockout_leaves_running_actions_and_maintenance_suspends_the_remote_ones():
    site = VirtualSite()
    site.write("container", HALF_POWER | {"state.lockout": True})
    assert site.power_w("container") == approx(50_000)
    site.write("container", {"state.maintenance": True}, LOCAL_OPERATOR)
    assert (site.power_w("container"), site.value("container", "charge_discharge.enabled")) == (0, True)
    site.write("container", {"state.maintenance": False}, LOCAL_OPERATOR)
    assert (site.power_w("container"), site.value("container", "state")) == (approx(50_000), "lockout")


@pytest.mark.parametrize("locked", [SITE, "container"])
@pytest.mark.parametrize("release", [{"state": "normal"}, {"state.lockout": False}])
def test_maintenance_is_no_way_round_a_lockout(locked, release):
    site = VirtualSite()
    site.write(locked, {"state": "lockout"})
    site.write("container", {"state": "maintenance"}, LOCAL_OPERATOR)
    assert cause(site, "container", release, TECHNICIAN) is LOCKED
    assert cause(site, "container", {"state": "lockout"}, TECHNICIAN) is None


@pytest.mark.parametrize(("battery", "owner"), [("rack_a", "bank"), ("bank", "the partitions of bank")])
def test_a_target_for_an_owned_battery_is_refused_with_its_owners_name(battery, owner):
    with pytest.raises(Refusal, match=owner) as refused:
        VirtualSite().write(battery, {"charge_discharge.enabled": True})
    assert refused.value.cause is Cause.OWNED


def test_a_stop_or_a_limit_on_an_owned_battery_binds_its_owner():
    site = VirtualSite()
    site.write("utility", HALF_POWER)
    site.write("rack_a", {"run.stop": True})
    assert (site.power_w("rack_a"), site.power_w("rack_b")) == approx((0, 981.8), abs=0.1)
    site.write("rack_b", {"power_limit.discharge_pct": 25, "power_limit.enabled": True})
    assert site.power_w("utility") == approx(480)


def test_a_member_in_maintenance_takes_local_targets_until_it_goes_back_to_its_owner():
    site = VirtualSite()
    site.write("utility", HALF_POWER)
    site.write("rack_b", {"state": "maintenance", **HALF_POWER, "charge_discharge.target_pct": -50}, TECHNICIAN)
    assert [site.power_w(name) for name in ("rack_a", "rack_b", "utility")] == approx([981.8, -960, 981.8], abs=0.1)
    site.write("rack_b", {"state": "normal"}, TECHNICIAN)
    assert (site.power_w("rack_b"), site.value("rack_b", "charge_discharge.enabled")) == (approx(261.8, abs=0.1), False)


@pytest.mark.parametrize(
    ("held", "looser", "tighter"),
    [
        ({"run.stop": True}, {"run.start": True}, {"run.stop": True}),
        ({"switch.close": False}, {"switch.close": True}, {"switch.close": False}),
        ({"run.may_discharge": False}, {"run.may_discharge": True}, {"run.may_discharge": False}),
        ({"reserve.min_pct": 30}, {"reserve.min_pct": 29}, {"reserve.min_pct": 40}),
        ({"power_limit.enabled": True}, {"power_limit.enabled": False}, {"power_limit.discharge_pct": 10}),
        ({"power_limit.enabled": True}, {"power_limit.reversion_s": 1}, {"power_limit.charge_pct": 10}),
    ],
)
def test_only_the_same_rank_or_higher_lifts_a_stop_or_a_limit(held, looser, tighter):
    site = VirtualSite()
    site.write("container", held)
    assert cause(site, "container", tighter, AGGREGATOR) is None
    assert cause(site, "container", looser, AGGREGATOR) is NO
    assert cause(site, "container", looser, LOCAL_OPERATOR) is None


@pytest.mark.parametrize("held", [{"run.stop": True}, {"power_limit.discharge_pct": 0, "power_limit.enabled": True}])
def test_a_lower_rank_cannot_put_an_end_time_on_a_higher_ranks_stop_or_limit(held):
    site = VirtualSite()
    site.write("container", HALF_POWER | held)
    site.write("container", held, AGGREGATOR, lasts_s=5)
    site.run(10)
    assert site.power_w("container") == 0


@pytest.mark.parametrize(
    "preset", [{"reversion_s": 1}, {"window_s": 1e6, "enabled": True}, {"ramp_s": 1e6}, {"meter": 1}]
)
def test_an_operators_limit_inherits_nothing_that_a_lower_rank_left_behind(preset):
    site = VirtualSite()
    site.write("container", HALF_POWER | {f"power_limit.{name}": value for name, value in preset.items()}, AGGREGATOR)
    site.write("container", {"power_limit.discharge_pct": 0, "power_limit.enabled": True})
    site.run(10)
    assert site.power_w("container") == 0


@pytest.mark.parametrize("scheduled", [False, True])
@pytest.mark.parametrize("shift", [{"grid.reference_voltage_v": 480}, {"grid.voltage_offset_v": 80}])
def test_only_an_operator_moves_the_reference_of_a_ride_through_curve(shift, scheduled):
    site = VirtualSite()
    site.plant.check([Write("container", *item) for item in shift.items()], AGGREGATOR)
    schedule = {"schedule.1": Schedule.of(1, site.clock.utc_s(), [(60, 1)]), "schedule.1.ready": True}
    naming = schedule if scheduled else {"voltage_ride_through.high_trip_curve": 1}
    site.write("container", {"curve.1": timed_curve(CurveType.HIGH_VOLTAGE_TRIP, [(1, 110)])} | naming)
    assert cause(site, "container", shift, AGGREGATOR) is NO
    assert cause(site, "container", {"grid.nominal_frequency_hz": 60}, AGGREGATOR) is None
    assert cause(site, "container", shift) is None


def test_a_lower_rank_cannot_take_away_the_operators_permission_to_stop():
    assert cause(VirtualSite(), "container", {"run.stop_permitted": False}, AGGREGATOR) is NO


def test_every_face_can_see_who_holds_control():
    site = VirtualSite()
    site.write("utility", HALF_POWER, AGGREGATOR)
    assert [site.value(name, "control.holder") for name in ("utility", "rack_a", "homes")] == ["dispatch", "bank", ""]
    site.write("utility", {"run.stop": True})
    assert (site.value("utility", "control.holder_role"), site.value("utility", "control.decided_by")) == (
        "utility_operator",
        "stop",
    )


@pytest.mark.parametrize(
    ("write", "expected"),
    [
        (Write("container", "charge_discharge.target_pct", 100.1), Cause.OUT_OF_RANGE),
        (Write("container", "charge_discharge.target_pct", float("nan")), Cause.OUT_OF_RANGE),
        (Write("container", "charge_discharge.target_pct", "50"), Cause.OUT_OF_RANGE),
        (Write("container", "charge_discharge.target_pct", 10**400), Cause.OUT_OF_RANGE),
        (Write("container", "charge_discharge.target_w", 100_001), Cause.OUT_OF_RANGE),
        (Write("container", "charge_discharge.priority", 1.5), Cause.OUT_OF_RANGE),
        (Write("container", "charge_discharge.enabled", 2), Cause.OUT_OF_RANGE),
        (Write("container", "battery.soc_pct", 5), Cause.NOT_SUPPORTED),
        (Write("grid", "run.stop", True), Cause.NOT_SUPPORTED),
        (Write("container", "state.commissioned", True), Cause.UNKNOWN),
        (Write("nowhere", "run.stop", True), Cause.UNKNOWN),
    ],
)
def test_one_bad_write_refuses_the_whole_request(write, expected):
    site = VirtualSite()
    with pytest.raises(Refusal) as refused:
        site.plant.apply([*(Write("utility", *item) for item in HALF_POWER.items()), write], OPERATOR)
    assert (refused.value.cause, site.plant.ders["utility"].settings) == (expected, {})


def test_check_has_no_effect():
    site = VirtualSite()
    site.plant.check([Write("utility", *item) for item in HALF_POWER.items()], OPERATOR)
    site.run()
    assert (site.power_w("utility"), site.plant.ders["utility"].settings) == (0, {})
