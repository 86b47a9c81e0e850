"""A lockout holds against commands to the battery's aggregate or partitions."""

import pytest
from pytest import approx

from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.plant import SITE
from gateway.der.schedules.schedule import CHARGE_DISCHARGE
from tests.support.ranks import AGGREGATOR, SCHEDULER, SITE_FILE, scheduled, target
from tests.support.site import LOCAL_OPERATOR, OPERATOR

LOCK = {"state.lockout": True}
LEASE = {"lease.take": {"power_w": 40_000, "lasts_s": 60}}


def members_w(site):
    return approx([site.power_w("a"), site.power_w("b")], abs=50)


@pytest.mark.parametrize("origin", [AGGREGATOR, OPERATOR])
def test_a_source_in_lockout_refuses_commands_to_its_partitions(restartable, origin):
    restartable.site.write("left", target(20_000), AGGREGATOR)
    restartable.site.write("source", LOCK)
    site = restartable.restart()
    for values in (target(-20_000), LEASE, scheduled(site, CHARGE_DISCHARGE, -50)):
        with pytest.raises(Refusal, match="source, which is in lockout") as refused:
            site.write("left", values, origin)
        assert refused.value.cause is Cause.LOCKOUT
    assert site.power_w("source") == approx(20_000)
    site.write("left", target(-20_000), LOCAL_OPERATOR)
    assert site.power_w("source") == approx(-20_000)
    site.write("left", {"run.stop": True})
    assert site.power_w("source") == 0


@pytest.mark.parametrize("command", ["target", "lease", "schedule"])
def test_an_idle_member_in_lockout_takes_no_part(restartable, command):
    site = restartable.site
    site.write("a", LOCK)
    values = {"target": target(40_000), "lease": LEASE, "schedule": scheduled(site, CHARGE_DISCHARGE, 20, in_s=5)}
    site.write("bank", values[command], SCHEDULER if command == "schedule" else AGGREGATOR)
    site.run(10)
    assert members_w(site) == [0, 40_000]
    assert site.plant.ders["bank"].alarms["members_locked_out"].message.endswith(": a")
    site.write("a", {"state.lockout": False}, LOCAL_OPERATOR)
    assert (members_w(site), site.plant.ders["bank"].alarms) == ([20_000, 20_000], {})


def test_a_member_in_lockout_keeps_its_power_while_it_is_needed_and_takes_on_nothing_new(restartable):
    site = restartable.site
    site.write("bank", target(80_000), AGGREGATOR)
    site.write("a", LOCK)
    site = restartable.restart()
    assert (members_w(site), site.plant.ders["bank"].alarms) == ([40_000, 40_000], {})
    for power_w, expected_w in [(200_000, [40_000, 100_000]), (50_000, [40_000, 10_000]), (-80_000, [0, -80_000])]:
        site.write("bank", target(power_w), AGGREGATOR)
        assert members_w(site) == expected_w
    site.write("bank", target(80_000), AGGREGATOR)
    site.write(SITE, LOCK)
    assert members_w(site) == [0, 80_000]
    assert members_w(restartable.restart()) == [0, 80_000]


def test_it_follows_a_role_that_may_control_it_unless_anothers_command_still_runs(restartable):
    site = restartable.site
    site.write("a", LOCK)
    site.write("bank", target(80_000), AGGREGATOR)
    site.write("bank", scheduled(site, CHARGE_DISCHARGE, -50, in_s=60), SCHEDULER)
    site.write("bank", target(60_000), LOCAL_OPERATOR)
    assert members_w(site) == [0, 60_000]
    site.write("bank", {"schedule.1.ready": False} | target(60_000), LOCAL_OPERATOR)
    assert members_w(site) == [30_000, 30_000]


@pytest.mark.parametrize(
    ("hold", "lift"),
    [
        ({"run.stop": True}, {"run.start": True}),
        ({"run.may_discharge": False}, {"run.may_discharge": True}),
        ({"reserve.min_pct": 90}, {"reserve.min_pct": 0}),
    ],
)
def test_lifting_a_stop_or_a_limit_on_the_aggregate_does_not_start_it(restartable, hold, lift):
    site = restartable.site
    site.write("bank", target(80_000) | hold, AGGREGATOR)
    site.write("a", LOCK)
    site.write("bank", lift, AGGREGATOR)
    assert members_w(site) == [0, 80_000]


def test_the_lockout_holds_through_every_layer(restartable):
    text = SITE_FILE.replace("[a, b]", "[a, b, left]") + "  bank: {shares_pct: {tenant: 100}}\n"
    site = restartable.restart(text)
    site.write("a", LOCK)
    site.write("source", LOCK)
    site.write("tenant", target(70_000) | {"constant_var.target_pct": 10, "constant_var.enabled": True}, AGGREGATOR)
    assert [site.power_w(name) for name in ("a", "b", "source")] == approx([0, 70_000, 0])
    assert [bool(site.batteries[name].status.reactive_var) for name in ("a", "b", "source")] == [False, True, False]


def test_an_aggregate_whose_members_are_all_in_lockout_gives_nothing(restartable):
    site = restartable.site
    for name in "ab":
        site.write(name, LOCK)
    site.write("bank", target(80_000), AGGREGATOR)
    assert (members_w(site), site.batteries["bank"].status.max_discharge_w) == ([0, 0], 0)
