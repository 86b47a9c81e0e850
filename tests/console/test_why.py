"""Pages give the true reason for a battery's power, and true figures."""

import re
from datetime import UTC, datetime, timedelta

import pytest

from gateway.cli.main import main
from tests.console import stage as usual
from tests.support.console import confirm, expect, press
from tests.support.gateway import eventually

SITE = usual.SITE.replace("driver: sunspec,", "driver: sunspec, reversion_s: 8,")
OFF = {"charge_discharge.enabled": False}


def target(percent):
    return {"charge_discharge.target_pct": percent, "charge_discharge.enabled": True}


def row(page, name):
    return page.get_by_role("row").filter(has=page.get_by_role("link", name=name, exact=True))


def doing(page):
    return page.locator(".tile", has_text="Doing now")


@pytest.fixture
def put(stage):
    """Writes values, and the second lot when the test ends."""
    undoing = []

    def write(unit, values, undo):
        stage.write(unit, values)
        undoing.append((unit, undo))

    yield write
    for unit, undo in reversed(undoing):
        stage.write(unit, undo)


def test_one_user_sees_who_stopped_the_members_behind_a_partition(stage, put, ann, bob):
    put("utility", target(50), OFF)
    for name in ("rack_a", "rack_b"):
        bob.goto(f"/#/battery/{name}")
        expect(bob.get_by_role("heading", name=name)).to_be_visible()
        press(bob, "Stop")
        confirm(bob, "Stop")
        put(name, {"run.may_charge": True}, {"run.start": True})
    expect(row(ann, "utility")).to_contain_text("Members rack_a and rack_b: stopped (by bob)")
    expect(doing(ann)).to_contain_text("Members rack_a and rack_b: stopped (by bob)")
    ann.goto("/#/battery/utility")
    expect(ann.locator(".why li")).to_have_text(
        [
            re.compile("Charge/discharge asks for .* of discharge"),
            "Held by its source",
            "bank: held by its members",
            "rack_a: stopped · bob, facility operator",
            "rack_b: stopped · bob, facility operator",
        ]
    )
    ann.goto("/#/states")
    expect(row(ann, "bank")).to_contain_text("stopped (by bob)")


def test_a_limit_maintenance_and_a_reserve_are_named_where_they_lie(put, ann):
    put("utility", target(100), OFF)
    put("rack_a", {"power_limit.discharge_pct": 10, "power_limit.enabled": True}, {"power_limit.enabled": False})
    expect(row(ann, "utility")).to_contain_text("Member rack_a: discharge limited to 10 %")
    expect(row(ann, "rack_a")).to_contain_text("ischarge limited to 10 % (by facility_operator)")
    put("bank", {"state": "maintenance"}, {"state": "normal"})
    expect(row(ann, "utility")).to_contain_text("Source bank: in maintenance (by facility_operator)")
    put("container", target(50) | {"reserve.min_pct": 90}, OFF | {"reserve.min_pct": 0})
    expect(row(ann, "container")).to_contain_text("Its reserve allows no discharge below 90 %")


def test_the_total_counts_each_device_once_in_maintenance(put, ann):
    put("@site", {"state": "maintenance"}, {"state": "normal"})
    put("bank", {"charge_discharge.target_w": 2000, "charge_discharge.enabled": True}, OFF)
    put("container", target(70), OFF)
    expect(doing(ann)).to_contain_text("Discharging 72 kW")
    ann.get_by_role("button", name="Leave maintenance").click()
    expect(ann.get_by_role("dialog")).to_contain_text("rack_a is discharging")
    expect(ann.get_by_role("dialog")).not_to_contain_text("bank is")


@pytest.fixture
def schedule(stage):
    """Stores a schedule of `container` that is due now."""
    slots = []

    def store(slot, percent, priority, lasts_s=7200, in_s=0):
        entries = [{"offset_s": offset_s, "value": percent} for offset_s in (0, lasts_s / 2)]
        body = {
            "start": (datetime.now(UTC) + timedelta(seconds=in_s)).isoformat(),
            "entries": entries,
            "priority": priority,
        }
        stage.api.put(f"/batteries/container/schedules/{slot}", json=body).raise_for_status()
        slots.append(slot)

    yield store
    for slot in slots:
        stage.api.delete(f"/batteries/container/schedules/{slot}").raise_for_status()


def test_the_overview_says_that_maintenance_suspends_the_only_target(schedule, put, ann):
    schedule(1, 50, priority=1)
    put("container", {"state": "maintenance"}, {"state": "normal"})
    expect(doing(ann)).to_contain_text("On container: schedule 1 is suspended: in maintenance")


def test_the_next_step_is_the_winning_schedules_and_says_what_would_stop_it(stage, schedule, put, ann):
    schedule(1, 50, priority=5)
    schedule(2, 20, priority=1, lasts_s=14_400)
    put("container", {"run.stop": True}, {"run.start": True})
    upcoming = ann.locator(".tile", has_text="Next")
    expect(upcoming).to_contain_text("Schedule 2 ends")
    schedule(3, 10, priority=0, in_s=600)
    expect(upcoming).to_contain_text("it will not act: stopped (by facility_operator)")


def test_the_force_dialog_names_the_addresses_that_cannot_flag_it(ann):
    ann.goto("/#/points/container")
    ann.get_by_placeholder("Find AI537").fill("rating.capacity_wh")
    press(ann, "Force rating.capacity_wh")
    expect(ann.get_by_role("dialog")).to_contain_text("DSTO1.WhRtg shows a forced value without a flag")


def test_status_prints_the_chain_and_the_total(stage, put, capsys):
    put("homes", target(100), OFF)
    put("bank", {"run.stop": True}, {"run.start": True})
    assert not main(["status", str(stage.gateway.site_file), "homes"])
    out = capsys.readouterr().out
    assert "homes: Source bank: stopped (by facility_operator)\n" in out
    assert "  decides homes: held by its source\n    decides   bank: stopped" in out
    assert "All batteries: " in out


def test_vars_and_an_idle_limit_show_on_the_overview(put, ann):
    vars_on = {"system.var_reference": 1, "constant_var.target_pct": 5, "constant_var.enabled": True}
    put("container", vars_on, {"constant_var.enabled": False})
    put("homes", {"power_limit.discharge_pct": 10, "power_limit.enabled": True}, {"power_limit.enabled": False})
    expect(doing(ann)).to_contain_text("Injecting 5 kvar")
    expect(row(ann, "container")).to_contain_text("Injecting 5 kvar")
    expect(row(ann, "homes")).to_contain_text("Discharge limited to 10 %")


def test_a_stop_that_ramps_and_a_start_that_waits(stage, put, ann):
    ann.goto("/#/battery/container")
    put("container", target(50) | {"run.stop_ramp_s": 3600}, OFF | {"run.stop_ramp_s": 0})
    stage.write("container", {"run.stop": True})
    expect(doing(ann)).to_contain_text("Stopping, at ")
    put("container", {"run.start_min_frequency_hz": 69, "run.start": True}, {"run.start_min_frequency_hz": 0})
    expect(doing(ann).locator("strong")).to_have_text("Waiting to start")
    expect(doing(ann)).to_contain_text("until the grid is within its limits")


def test_a_stuck_device_is_said_not_to_follow(stage, put, ann):
    stage.sunspec.tell("stuck on")
    put("inverter", target(23), OFF)
    try:
        expect(row(ann, "inverter")).to_contain_text("follow: it was sent 23 kW of discharge")
    finally:
        stage.sunspec.tell("stuck off")


def test_a_silent_device_shows_its_last_measured_power_struck_out(stage, put, ann):
    put("inverter", target(50), OFF)
    expect(doing(ann)).to_contain_text("Discharging 50 kW")
    stage.sunspec.tell("silent on")
    try:
        expect(doing(ann)).to_contain_text("On inverter: does not answer")
        expect(ann.locator(".node", has_text="Rest of the site")).to_contain_text("≈")
        eventually(lambda: not stage.get("/batteries/inverter")["estimated"], timeout_s=60)  # the watchdog has run out
        ann.reload()
        expect(row(ann, "inverter").locator("td.number .stale-value")).to_have_text("50 kW")
    finally:
        stage.sunspec.tell("silent off")
