"""Start and stop, the switch, and the reserves."""

import pytest
from pytest import approx

from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.basics.roles import Origin, Role
from tests.der.modes.rig import Rig, mode, target
from tests.support.site import VirtualSite

STOP, START = {"run.stop": True}, {"run.start": True}
AGGREGATOR = Origin(Role.AGGREGATOR, "trader", "web")


def phase(rig):
    [name] = [name for name in ("starting", "started", "stopping", "stopped") if rig[f"run.{name}"]]
    return name


def test_a_stop_suspends_the_modes_and_a_start_resumes_them_by_their_ramps():
    rig = Rig(target(60, ramp_s=10), mode("constant_var", target_pct=50)).after(10).set(STOP)
    assert (rig.kw, rig.kvar, phase(rig), rig["charge_discharge.active"]) == (0, 0, "stopped", True)
    rig.after(60).set(START)
    assert (rig.kw, rig.kvar, phase(rig), rig.after(5).kw) == (0, 22, "started", 30)


def test_a_stop_ramps_down_and_nothing_undoes_it():
    rig = Rig(target(-80), mode("constant_var", target_pct=100), {"run.stop_ramp_s": 10}, STOP)
    assert (rig.kw, rig.after(5).kw, rig.kvar, phase(rig), rig.decided_by) == (-40, -20, 22, "stopping", "stop")
    assert rig.set(target(100), {"run.stop_ramp_s": 1000}, STOP).kw == 0
    assert phase(rig.after(5)) == "stopped"


def test_the_stop_window():
    rig = Rig(target(50), {"run.stop_window_s": 30}, STOP)
    assert (rig.kw, phase(rig), rig.after(30).kw, phase(rig)) == (50, "stopping", 0, "stopped")


def test_a_stop_reverts_only_with_permission_to_start():
    rig = Rig(target(50), {"run.stop_reversion_s": 10}, STOP)
    assert [rig.after(9).kw, rig.after(1).kw] == [0, 50]
    assert rig.set(STOP, {"run.start_permitted": False}).after(20).kw == 0
    assert rig.set({"run.start_permitted": True}).kw == 50


def test_a_lower_role_cannot_give_an_operators_stop_an_end():
    rig = Rig(target(50), STOP, {"run.stop_reversion_s": 1}).set(STOP, origin=AGGREGATOR)
    assert rig.after(5).kw == 0


@pytest.mark.parametrize("name", ["run.stop_window_s", "run.stop_ramp_s", "run.stop_reversion_s", "switch.window_s"])
def test_only_operators_set_the_times_of_a_stop(name):
    with pytest.raises(Refusal) as refusal:
        Rig().set({name: 3600}, origin=AGGREGATOR)
    assert refusal.value.cause is Cause.NOT_AUTHORIZED


def test_a_start_waits_for_a_steady_grid_and_then_ramps():
    limits = {"run.start_max_voltage_pct": 105, "run.start_min_frequency_hz": 49.5}
    rig = Rig(target(50), limits, {"run.start_delay_s": 10, "run.start_ramp_s": 20}, STOP).grid(voltage_v=430)
    assert (rig.set(START).after(30).kw, phase(rig), rig.decided_by) == (0, "starting", "start")
    rig.grid(voltage_v=400).after(8).grid(frequency_hz=49).grid(frequency_hz=50)
    assert [rig.after(10).kw, rig.after(4).kw, rig.decided_by, rig.after(8).kw] == [0, 20, "start", 50]
    assert [phase(rig), phase(rig.after(8))] == ["starting", "started"]


def test_only_a_start_that_has_limits_needs_a_meter():
    rig = Rig(target(50), STOP).grid(online=False)
    assert rig.set(START).kw == 50
    assert rig.set({"run.start_min_voltage_pct": 90}, STOP, START).kw == 0 and "run.meter" in rig.der.alarms
    assert rig.grid(online=True).kw == 50 and not rig.der.alarms


def test_a_start_in_service_changes_nothing():
    assert Rig(target(50), {"run.start_delay_s": 10}, START).kw == 50


@pytest.mark.parametrize("action", ["start", "stop"])
def test_permissions(action):
    with pytest.raises(Refusal) as refusal:
        Rig({f"run.{action}_permitted": False}, {f"run.{action}": True})
    assert refusal.value.cause is Cause.NO_PERMISSION


def test_the_switch_moves_within_its_window_and_closes_after_its_timeout():
    rig = Rig(target(50), {"switch.window_s": 5, "switch.reversion_s": 20, "switch.close": False})
    assert (rig.kw, rig["switch.closed"], rig["switch.moving"]) == (50, True, True)
    assert (rig.after(5).kw, rig["switch.closed"], rig["switch.moving"], rig.decided_by) == (
        0,
        False,
        False,
        "disconnect",
    )
    assert (rig.after(14)["switch.closed"], rig.after(1)["switch.closed"], rig.after(1).kw) == (False, True, 50)


def test_a_switch_command_taken_back_in_its_window_never_acts():
    rig = Rig({"switch.window_s": 5, "switch.close": False}, {"switch.close": True})
    assert all(rig.after(1)["switch.closed"] for _ in range(8))


def test_a_members_stop_ramp_binds_its_owner():
    site = VirtualSite()
    site.write("utility", target(50))
    total_w, member_w = site.power_w("bank"), site.power_w("rack_b")
    site.write("rack_b", {"run.stop_ramp_s": 10} | STOP)
    site.run(5)
    assert site.power_w("rack_b") <= member_w / 2 + 1e-6
    site.run(5)
    assert (site.power_w("rack_b"), site.power_w("rack_a")) == (0, approx(total_w))


def test_the_reserves_hold_every_mode():
    rig = Rig({"reserve.min_pct": 49, "reserve.max_pct": 51}, mode("agc", target_w=100e3)).after(100)
    assert (rig["battery.usable_soc_pct"], rig.decided_by) == (approx(49), "soc_limit")
    assert rig.set(target(-100)).after(400)["battery.usable_soc_pct"] == approx(51)


def test_capacity_units():
    rig = Rig()
    assert [rig["capacity.usable"], rig.set({"system.capacity_in_wh": True})["capacity.usable"]] == [250, 200e3]
