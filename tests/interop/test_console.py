"""The console in Chromium, against a real process that starts in lockout. The tests run in order."""

import re
import signal
from pathlib import Path

import pytest
from playwright.sync_api import expect

import gateway.web
from gateway.web.access.accounts import create_login
from tests.support.console import console
from tests.support.gateway import GatewayProcess
from tests.web.rig import PROTOCOLS, site_text
from tools.peers.dnp3_master import Master

MARKUP = "<img src=x onerror=alert(1)>"
PAGES = sorted(path.stem for path in Path(gateway.web.__file__).with_name("static").glob("pages/*.js"))


@pytest.fixture(scope="module")
def process(tmp_path_factory):
    text = site_text(PROTOCOLS).replace("initial_state: normal", f"name: '{MARKUP}', timezone: Asia/Kolkata")
    with GatewayProcess(tmp_path_factory.mktemp("console"), text) as running:
        yield running
    assert "Traceback" not in running.log


@pytest.fixture(scope="module")
def tab(process):
    password, url = create_login(process.site_file.with_name("state"), MARKUP), f"http://{process.endpoints['web']}/"
    with console(url, MARKUP, password) as page:
        yield page


@pytest.fixture
def page(tab):
    tab.faults.clear()
    yield tab
    assert not tab.faults


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def confirm(page, verb):
    press(page.get_by_role("dialog"), verb)
    expect(page.get_by_role("dialog")).to_have_count(0)


def test_leave_lockout_draw_a_schedule_see_the_battery_follow_and_read_it_over_dnp3(page, process):
    press(page, "Leave lockout")
    confirm(page, "Confirm")
    expect(page.locator(".top-bar .chip")).to_have_text("Normal")
    page.get_by_role("link", name="Schedules").click()
    press(page, "New schedule")
    plot = page.get_by_role("application")
    box, level = plot.bounding_box(), plot.locator("text", has_text=re.compile("^50 %")).bounding_box()
    page.mouse.move(box["x"] + 70, level["y"] + level["height"] / 2)
    page.mouse.down()
    page.mouse.move(box["x"] + 200, level["y"] + level["height"] / 2)
    page.mouse.up()
    page.keyboard.press("ArrowDown")
    expect(page.get_by_text("State of charge, if nothing else acts")).to_be_visible()
    press(page, "Save and run")
    confirm(page, "Run it")
    page.get_by_role("link", name="Overview").click()
    expect(page.locator(".tile", has_text="Doing now")).to_contain_text("Discharging 45 kW")
    with Master(process.port("dnp3"), 13) as master:
        master.wait_for("AI537", 45_000)
        assert master.write("AO461", 20) == "SUCCESS"
        stored = page.request.get("/api/v1/batteries/container/schedules").json()["schedules"][0]
        points = master.integrity()
    drawn = len(stored["entries"])
    assert (stored["start_s"] % 1800, {entry["value"] for entry in stored["entries"]}) == (0, {45})
    assert [points[name].value for name in ("BI108", "AI573", "AI580", "AI581", "AI582")] == [1, 14, drawn, 0, 450]


def test_a_control_asks_first_and_works_by_keyboard(page):
    page.goto("/#/battery/container")
    page.get_by_role("button", name="Stop", exact=True).press("Enter")
    page.keyboard.press("Enter")  # lands on Cancel
    expect(page.get_by_role("dialog")).to_have_count(0)
    assert not page.request.get("/api/v1/batteries/container").json()["stopped"]
    for key in ("Enter", "Tab", "Enter"):
        page.keyboard.press(key)
    expect(page.locator(".tile", has_text="Doing now")).to_contain_text("Stopped")
    page.goto("/#/battery/homes")
    press(page, "Set power")
    page.get_by_label("Direction").select_option(label="Charge")
    page.get_by_label("Power in kW").fill("50")
    press(page, "Send")
    expect(page.get_by_role("dialog")).to_contain_text("beyond the rating")
    page.get_by_label("Power in kW").fill("0.5")
    confirm(page, "Send")
    expect(page.locator(".tile", has_text="Doing now")).to_contain_text("Charging 500 W")


def test_a_curve_is_dragged_and_saved(page):
    page.goto("/#/curves/container")
    press(page, "New curve")
    handle = page.locator("circle.handle").nth(1).bounding_box()
    page.mouse.move(handle["x"] + 7, handle["y"] + 7)
    page.mouse.down()
    page.mouse.move(handle["x"] + 7, handle["y"] - 60)
    page.mouse.up()
    dragged = float(page.get_by_label("Y of point 2").input_value())
    press(page, "Save")
    confirm(page, "Save")
    (curve,) = page.request.get("/api/v1/batteries/container/curves").json()["curves"]
    assert curve["points"][1][1] == dragged > 20


def test_a_point_is_found_forced_and_signed(page):
    page.goto("/#/points/container")
    page.get_by_role("searchbox").fill("ai537")
    press(page, "Force meter.power_w")
    page.get_by_role("spinbutton").fill("777")
    confirm(page, "Force")
    expect(page.locator("tbody tr").first).to_contain_text("forced 777 W")
    press(page, "Sign off meter.power_w")
    page.get_by_label("Note").fill(MARKUP)
    confirm(page, "Sign")
    press(page, "Release")
    page.get_by_role("link", name="Report").click()
    expect(page.locator("tbody tr")).to_contain_text(["777 W"])


def test_partitions_are_shared_anew_and_an_aggregate_is_made_and_removed(page):
    def made_of():
        return {node["name"]: node["made_of"] for node in page.request.get("/api/v1/topology").json()}

    page.goto("/#/topology")
    press(page.locator("tr", has_text="utility"), "Change")
    page.get_by_label("Shares").fill("utility half")
    press(page, "Save")
    expect(page.get_by_role("dialog")).to_contain_text("is not a name and a share")
    page.get_by_label("Shares").fill("utility 50\nhomes 30\neast 12,5 %\nwest: 7.5")
    press(page, "Save")
    expect(page.get_by_text("backup is no longer served")).to_be_visible()
    assert "backup" in made_of()
    confirm(page, "Go ahead")
    expect(page.locator("tr", has_text="utility")).to_contain_text(re.compile("east 12.5 %.*Live change"))

    press(page, "New aggregate")
    page.get_by_label("Name").fill("pair")
    for name in ("east", "west"):
        page.get_by_label(name).check()
    confirm(page, "Save")
    assert made_of()["pair"] == ["east", "west"]
    press(page.locator("tr", has_text="pair"), "Remove")
    confirm(page, "Go ahead")
    assert "pair" not in made_of()


def test_every_page_fits_a_tablet_and_keeps_markup_as_text(page):
    page.goto("/#/log")
    page.get_by_label("Note").fill(MARKUP)
    press(page, "Add note")
    expect(page.locator("tbody tr").first).to_contain_text(f"Note {MARKUP}")
    page.set_viewport_size({"width": 768, "height": 1024})
    for name in PAGES:
        page.evaluate("() => document.querySelector('.page').remove()")
        page.goto(f"/#/{name}/container")
        expect(page.locator(".page h1")).to_be_visible()
        expect(page.locator(".site-name")).to_have_text(MARKUP)
        assert page.locator("main img, .page-problem").count() == 0, name
        assert page.evaluate("() => document.documentElement.scrollWidth") <= 768, name


def test_a_gateway_that_falls_silent_looks_stale_and_comes_back(page, process):
    page.goto("/#/overview")
    process.process.send_signal(signal.SIGSTOP)
    try:
        expect(page.get_by_text("Connection lost")).to_be_visible()
        expect(page.locator(".tile", has_text="Health")).to_contain_text("Unknown")
        expect(page.locator(".page")).to_have_css("filter", "grayscale(1)")
    finally:
        process.process.send_signal(signal.SIGCONT)
    expect(page.locator(".tile", has_text="Health")).to_contain_text("Healthy")
    press(page, "Log out")
    expect(page.get_by_label("Password")).to_be_visible()
