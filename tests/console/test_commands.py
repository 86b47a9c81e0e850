"""A confirmation names what will move, until when, and what it displaces. Roles get the buttons that they can use."""

import re

import pytest

from tests.support.console import confirm, expect, press

TARGET, ENABLED = "charge_discharge.target_w", "charge_discharge.enabled"


def mode(stage, battery, name):
    return next(each for each in stage.get(f"/batteries/{battery}/modes") if each["name"] == name)


def test_enable_names_the_old_target_and_gives_it_an_end_that_a_change_keeps(stage):
    stage.write("inverter", {TARGET: -30_000})
    page = stage.open("ann", "battery/inverter")
    dialog = page.get_by_role("dialog")
    press(page, "Enable Charge/discharge")
    expect(dialog).to_contain_text(re.compile(r"inverter will charge at 30\skW until \d\d:\d\d"))
    confirm(page, "Send")
    ends_s = mode(stage, "inverter", "charge_discharge")["ends_s"]
    assert ends_s == pytest.approx(stage.get("/status")["utc_s"] + 900, abs=60)

    press(page, "Change charge_discharge.target_pct")
    dialog.get_by_role("spinbutton").fill("10")
    confirm(page, "Send")
    assert mode(stage, "inverter", "charge_discharge")["ends_s"] == pytest.approx(ends_s, abs=10)

    press(page, "Set power")
    expect(dialog).to_contain_text("It replaces the target to discharge at 10 kW, set by ann until")
    confirm(page, "Cancel")
    press(page, "Stop")
    confirm(page, "Stop")
    press(page, "Start")
    expect(dialog).to_contain_text("The target to discharge at 10 kW, set by ann")
    stage.write("inverter", {ENABLED: False, "run.start": True})


def test_the_limit_dialog_names_watts_and_lifts_the_limit(stage):
    page = stage.open("ann", "battery/container")
    press(page, "Limit")
    page.get_by_label("Discharge limit").fill("10")
    expect(page.get_by_role("dialog")).to_contain_text("100 kW of charge and 10 kW of discharge, until it is changed")
    confirm(page, "Send")
    assert mode(stage, "container", "power_limit")["enabled"]
    press(page, "Limit")
    press(page, "Lift the limit")
    confirm(page, "Lift")
    assert not mode(stage, "container", "power_limit")["enabled"]


def test_leaving_maintenance_keeps_a_lockout_under_it_and_normal_says_that_it_does_not(stage, ann):
    stage.write("@site", {"state.lockout": True, "state.maintenance": True})
    press(ann, "Leave maintenance")
    expect(ann.get_by_role("dialog")).to_contain_text("returns to the lockout")
    confirm(ann, "Confirm")
    assert stage.get("/status")["site"]["state"] == "lockout"
    stage.write("@site", {"state.maintenance": True})
    ann.goto("/#/states")
    expect(ann.locator(".top-bar .chip")).to_have_text("Maintenance")
    press(ann, "Put the site into normal")
    expect(ann.get_by_role("dialog")).to_contain_text("also releases the lockout")
    confirm(ann, "Confirm")
    assert stage.get("/status")["site"]["state"] == "normal"
