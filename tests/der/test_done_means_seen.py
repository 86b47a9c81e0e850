"""A stop or a switch's command shows as done only when it is seen, and a device in local control says so."""

import pytest

from gateway.bal.detail import Detail
from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.functions import lease
from gateway.der.signals.alarms import Priority
from gateway.web.summary import battery_summary
from tests.der.test_untrue_readings import PARTITIONS, RATED, SLOW, aim, alarms, site_of, tamper
from tests.support.site import LOCAL_OPERATOR, OPERATOR

PAIR = f"  other: {{{RATED}{SLOW}}}\n  both: {{aggregate: [unit, other]}}"
LOCAL = Detail(local_control=True)


def shown(site, name):
    """Through the signals, which every face serves, and through the HTTP API's summary."""
    flags = [flag for flag in ("stopping", "stopped", "stop_not_delivered") if site.value(name, f"run.{flag}")]
    summary = battery_summary(site.plant.ders[name])
    assert all(summary[flag] for flag in flags) and summary["stopped"] == ("stopped" in flags)
    assert ("stop_not_delivered" in alarms(site, name)) == ("stop_not_delivered" in flags)
    return flags


def outcome(site, name, moves_switch=False):
    results = []
    site.plant.ders[name].confirmation.when_done(moves_switch, results.append)
    return results


def test_a_slow_battery_is_stopping_until_its_power_has_ended():
    site = site_of()
    aim(site, 80_000)
    site.run(10)
    heard = []
    site.plant.ders["unit"].watch(lambda change: heard.extend(change.names), frozenset({"run.stopped"}))
    site.write("unit", {"run.stop": True})
    while site.devices["unit"].true_power_w > 5000:
        assert shown(site, "unit") == ["stopping"] and "run.stopped" not in heard
        site.run(1)
    site.run(3)
    assert shown(site, "unit") == ["stopped"] and "run.stopped" in heard
    site.devices["unit"].silent = True
    site.run(10)
    assert shown(site, "unit") == ["stopped"]


@pytest.mark.parametrize(("fault", "within_s"), [("silent", 4), ("stuck", 16)])
@pytest.mark.parametrize(("more", "name"), [("", "unit"), (PAIR, "both"), (PARTITIONS, "one")])
def test_a_stop_that_does_not_reach_the_power_is_not_delivered(more, name, fault, within_s):
    site = site_of(more=more)
    aim(site, 40_000, name)
    site.run(10)
    setattr(site.devices["unit"], fault, True)
    site.write(name, {"run.stop": True})
    site.run(within_s)
    assert shown(site, name) == ["stopping", "stop_not_delivered"]
    assert site.plant.ders[name].alarms["stop_not_delivered"].priority is Priority.URGENT
    assert fault == "stuck" or outcome(site, name) == [False]
    setattr(site.devices["unit"], fault, False)
    site.run(10)
    assert shown(site, name) == ["stopped"] and outcome(site, name) == [True]
    site.write(name, {"run.start": True})
    assert shown(site, name) == []


def test_a_start_ends_the_alarm_of_a_stop_that_was_not_delivered():
    site = site_of(more=PAIR)
    site.devices["unit"].online = False
    site.write("both", {"run.stop": True})
    assert site.plant.ders["both"].alarms["stop_not_delivered"].message.endswith("unit: the battery does not answer")
    site.write("both", {"run.start": True})
    assert shown(site, "both") == shown(site, "unit") == []


def test_a_dry_run_delivers_no_stop():
    site = site_of(", dry_run: true")
    site.write("unit", {"run.stop": True})
    assert shown(site, "unit") == ["stopping", "stop_not_delivered"]


def test_a_member_in_maintenance_does_not_hold_up_its_aggregates_stop():
    site = site_of(more=PAIR)
    site.write("unit", {"state": "maintenance"}, LOCAL_OPERATOR)
    site.devices["unit"].online = False
    site.write("both", {"run.stop": True})
    site.run(5)
    assert shown(site, "both") == ["stopped"]


def test_a_partition_is_stopped_while_another_runs_on():
    site = site_of(more=PARTITIONS)
    aim(site, 30_000, "one")
    aim(site, 30_000, "two")
    site.run(10)
    site.write("one", {"run.stop": True})
    site.run(30)
    assert shown(site, "one") == ["stopped"] and shown(site, "unit") == []


@pytest.mark.parametrize(("more", "name"), [("", "unit"), (PAIR, "both")])
def test_a_switchs_command_ends_when_the_position_shows(more, name):
    site = site_of(more=more)
    for close in (False, True):
        site.write(name, {"switch.close": close})
        results = outcome(site, name, moves_switch=True)
        while site.value(name, "switch.closed") is not close:
            assert results == []
            site.run(1)
        assert results == [True] and not alarms(site, name)


@pytest.mark.parametrize("close", [False, True])
@pytest.mark.parametrize(("more", "names"), [("", ["unit"]), (PAIR, ["both"]), (PARTITIONS, ["one", "two"])])
def test_a_switch_that_does_not_move_fails_with_an_alarm(more, names, close):
    site = site_of(more=more)
    for name in names:
        site.write(name, {"switch.close": not close})
    site.run(5)
    free = tamper(site.devices["unit"], connected=not close)
    for _ in range(2):  # a second try fails like the first
        for name in names:
            site.write(name, {"switch.close": close})
        results = outcome(site, name, moves_switch=True)
        site.run(7)
        assert results == []
        site.run(2)
        assert results == [False] and "switch_failed" in alarms(site, name) and site.value(name, "switch.failed")
    free()
    site.run(2)
    assert "switch_failed" not in alarms(site, name) | alarms(site, "unit")


@pytest.mark.parametrize(("more", "name"), [("", "unit"), (PARTITIONS, "one"), (PAIR, "both")])
def test_a_device_in_local_control_refuses_what_would_move_it_and_takes_a_stop(more, name):
    site = site_of(more=more)
    aim(site, 30_000, name)
    handed_back = [tamper(device, detail=LOCAL) for device in site.devices.values()]
    site.run(10)
    assert site.value(name, "state.local") and battery_summary(site.plant.ders[name])["local_control"]
    assert site.value(name, "control.permitted_w") == 0 and "local_control" in alarms(site, name)
    assert lease.obstacle(site.plant.ders[name], OPERATOR).cause is Cause.LOCAL_CONTROL
    for write in ({"charge_discharge.target_w": 0}, {"agc.enabled": True}, {"run.start": True}, {"switch.close": True}):
        with pytest.raises(Refusal) as refused:
            site.write(name, write)
        assert refused.value.cause is Cause.LOCAL_CONTROL
    site.write(name, {"charge_discharge.enabled": False, "power_limit.enabled": True, "run.stop": True})
    for hand_back in handed_back:
        hand_back()
    site.run(1)
    site.write(name, {"run.start": True})
    assert not site.value(name, "state.local")


def test_the_other_members_make_up_for_one_in_local_control():
    site = site_of(more=PAIR)
    tamper(site.devices["unit"], detail=LOCAL)
    site.run(1)
    aim(site, 60_000, "both")
    site.run(15)
    assert [device.true_power_w for device in site.devices.values()] == pytest.approx([0, 60_000], abs=100)
    assert not site.value("both", "state.local")
