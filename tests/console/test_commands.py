"""A confirmation names what will move, until when, and what it displaces. Roles get the buttons that they can use."""

import re

import pytest

from tests.support.console import PHONE, confirm, expect, press
from tests.support.gateway import eventually

TARGET, ENABLED = "charge_discharge.target_w", "charge_discharge.enabled"
RIGHT_EDGE = """() => Math.max(
    document.documentElement.scrollWidth,
    ...[...document.querySelectorAll("button")].map((button) => button.getBoundingClientRect().right),
)"""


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


def test_a_double_click_saves_one_note(stage):
    page = stage.open("ann", "log")
    page.get_by_label("Note").fill("Überhitzt")
    page.get_by_role("button", name="Add note").dblclick()
    page.get_by_role("searchbox").fill("überhitzt")
    expect(page.locator("tbody tr")).to_have_count(1)
    assert len(stage.get("/audit", kind="note")["entries"]) == 1


@pytest.mark.parametrize(
    ("role", "offered"),
    [
        ("guest", set()),
        ("scheduler", {"New schedule", "Add note"}),
        ("aggregator", {"New schedule", "Add note", "Set power", "Stop", "New curve"}),
    ],
)
def test_a_role_is_offered_only_what_it_may_do(stage, role, offered):
    page, found = stage.open(role, role=role), set()
    for address, loaded, buttons in (
        ("battery/container", "Volt-var", {"Set power", "Stop"}),
        ("schedules/container", "container has no", {"New schedule"}),
        ("curves/container", "container has no", {"New curve"}),
        ("log", "Logged in", {"Add note"}),
        ("points/container", "Open", {"Force", "Sign off"}),
        ("states", "rack_a", {"Maintenance", "Lockout", "Put the site into lockout"}),
        ("topology", "utility", {"Change", "Remove", "New aggregate"}),
        ("access", "Sign off points", set()),
    ):
        page.goto(f"/#/{address}")
        expect(page.locator(".page")).to_contain_text(loaded)
        found |= buttons & set(page.locator(".page button").all_inner_texts())
    assert found == offered
    for duty in ("Force values", "write notes", "download captures", "Site file"):  # the last page is Access
        expect(page.locator("tbody tr", has_text=duty)).to_have_count(1)


def test_on_a_phone_an_alarm_is_acknowledged_and_a_battery_stopped_without_scrolling(stage):
    stage.write("container", {"peak_limiting.meter": 9, "peak_limiting.enabled": True})
    stage.write("inverter", {TARGET: 40_000, ENABLED: True})
    page = stage.open("ann", "battery/inverter", viewport=PHONE)
    assert page.locator("main").bounding_box()["y"] < 0.1 * PHONE["height"]
    expect(page.get_by_role("button", name="Stop", exact=True)).to_be_in_viewport(ratio=1)
    expect(page.locator(".tile", has_text="Doing now")).to_contain_text("Discharging 40 kW")
    page.get_by_role("link", name="Show the alarms").click()
    expect(page.get_by_role("button", name="Acknowledge", exact=True).first).to_be_in_viewport(ratio=1)
    press(page, "Acknowledge all shown")
    expect(page.get_by_text("Acknowledged by ann").first).to_be_visible()
    press(page, "Stop…")
    confirm(page, "Stop")
    eventually(lambda: stage.get("/batteries/inverter")["stopped"])
    for title in page.locator("nav a > span:first-of-type").all_text_contents():
        press(page, "Menu")
        page.locator("nav").get_by_text(title, exact=True).click()
        expect(page.locator(".page h1")).to_contain_text(title)
        expect(page.locator(".page :is(table, .empty, textarea, .plot):visible").first).to_be_visible()
        assert page.evaluate(RIGHT_EDGE) <= PHONE["width"], title


def test_stop_works_again_after_a_cancel_while_the_page_waits_for_the_gateway(stage):
    page = stage.open("ann", "battery/container")
    page.route("**/signals?*", lambda route: None)  # never answered
    for _ in range(2):
        press(page, "Stop")
        expect(page.get_by_role("dialog")).to_be_visible()
        confirm(page, "Cancel")
