"""No curve is lost, and none becomes the live one unasked."""

from datetime import UTC, datetime

import pytest

from tests.support.console import confirm, expect, press

CURVES = "/batteries/container/curves"
FLAT = {"type": "volt_var", "points": [[90, 0], [110, 0]]}


@pytest.fixture(autouse=True)
def no_curves(stage):
    yield
    stage.write("container", {"volt_var.enabled": False})
    stage.api.delete("/batteries/container/schedules/1")
    for number in stored(stage):
        stage.api.delete(f"{CURVES}/{number}").raise_for_status()


def stored(stage):
    return {curve["number"]: curve for curve in stage.get(CURVES)["curves"]}


def save(page):
    press(page, "Save")
    confirm(page, "Save")


def test_two_new_curves_get_a_number_each_and_neither_becomes_the_live_one(stage):
    stage.api.put(f"{CURVES}/1", json=FLAT | {"use_for": "volt_var.curve", "enable": True}).raise_for_status()
    pages = [stage.open(name, "curves/container") for name in ("ann", "bob")]
    for page, y in zip(pages, ("11", "22"), strict=True):
        press(page, "New curve")
        page.get_by_label("Y of point 1").fill(y)
    save(pages[0])
    press(pages[1], "Save")
    pages[1].get_by_label("Use it for").select_option(label="Volt-var")
    expect(pages[1].get_by_role("dialog")).to_contain_text("follows this curve at once, in place of curve 1. At the")
    pages[1].get_by_label("Use it for").select_option(index=0)
    confirm(pages[1], "Save")
    found = {number: (curve["points"][0][1], curve["followed"]) for number, curve in stored(stage).items()}
    assert found == {1: (0, True), 20: (11, False), 19: (22, False)}


def test_a_draft_survives_and_saving_it_over_a_newer_curve_is_refused_with_a_way_forward(stage):
    stage.api.put(f"{CURVES}/2", json=FLAT).raise_for_status()
    page = stage.open("ann", "curves/container")
    press(page, "Edit")
    page.get_by_label("Y of point 1").fill("33")
    page.goto("/#/log")
    stage.api.put(f"{CURVES}/2", json=FLAT | {"points": [[90, 5], [110, 0]]}).raise_for_status()
    page.goto("/#/curves/container")
    page.reload()
    expect(page.get_by_label("Y of point 1")).to_have_value("33")
    press(page, "Save")
    press(page.get_by_role("dialog"), "Save")
    expect(page.get_by_role("dialog")).to_contain_text("has changed curve 2 since you opened it")
    assert stored(stage)[2]["points"][0] == [90, 5]
    confirm(page, "Replace their version")
    assert stored(stage)[2]["points"][0] == [90, 33]
    page.reload()
    expect(page.get_by_role("button", name="New curve")).to_be_visible()


def test_new_units_keep_the_voltages_and_a_slip_is_asked_about(stage):
    page = stage.open("ann", "curves/container")
    press(page, "New curve")
    expect(page.locator("text.operating")).to_have_text("Now 100 % gives 0 %")
    page.get_by_label("X units").select_option("volts")
    expect(page.get_by_label("X of point 1")).to_have_value("368")
    page.get_by_label("Y of point 1").fill("500")
    page.get_by_label("X of point 4").fill("400")
    press(page, "Save")
    dialog = page.get_by_role("dialog")
    expect(dialog).to_contain_text("Y of point 1 is 500 % of the rated vars")
    expect(dialog).to_contain_text("X turns back at point 3")
    press(dialog, "Save")
    assert not stored(stage)
    page.get_by_label("I mean these figures").check()
    confirm(page, "Save")
    assert stored(stage)[20]["points"][0] == [368, 500]


def test_a_curve_that_a_schedule_runs_is_in_use_and_its_edit_gets_a_free_number(stage):
    stage.api.put(f"{CURVES}/3", json=FLAT).raise_for_status()
    kinds = stage.get("/batteries/container/schedules")["types"]
    schedule = {
        "type": next(kind["type"] for kind in kinds if kind["signal"] == "volt_var.curve"),
        "start": datetime.now(UTC).isoformat(),
        "entries": [{"offset_s": 0, "value": 3}, {"offset_s": 3600, "value": 3}],
    }
    stage.api.put("/batteries/container/schedules/1", json=schedule).raise_for_status()
    page = stage.open("ann", "curves/container")
    expect(page.locator("tbody tr").first).to_contain_text("In use Schedule 1")
    press(page, "Edit")
    page.get_by_label("Y of point 1").fill("44")
    press(page, "Save")
    expect(page.get_by_role("dialog")).to_contain_text("Schedule 1 goes on running the old one")
    confirm(page, "Save")
    assert {number: curve["points"][0][1] for number, curve in stored(stage).items()} == {3: 0, 20: 44}


def test_a_mode_switches_to_the_edit_of_its_curve_and_keeps_its_end(stage):
    def ends_s():
        return next(mode["ends_s"] for mode in stage.get("/batteries/container/modes") if mode["name"] == "volt_var")

    stage.api.put(f"{CURVES}/1", json=FLAT | {"use_for": "volt_var.curve"}).raise_for_status()
    stage.write("container", {"volt_var.enabled": True}, lasts_s=3600)
    page, before_s = stage.open("ann", "curves/container"), ends_s()
    press(page, "Edit")
    save(page)
    assert (stored(stage)[20]["followed"], ends_s()) == (True, pytest.approx(before_s, abs=1))
