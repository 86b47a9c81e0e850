"""The schedules page and its editor. The site is in London, and the browsers are in Denver."""

import re
import time
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from tests.console import stage as stages
from tests.support.console import PHONE, confirm, expect, press
from tests.support.gateway import eventually
from tests.web.rig import iso

SITE = stages.SITE.replace("max_var: 44000}", "max_var: 44000, locations: [quay], cost: 40000, lifetime_cycles: 4000}")
PATH = "/batteries/container/schedules"
LONDON = ZoneInfo("Europe/London")
YEAR = datetime.now(UTC).year + 2
DAILY = {"repeat_interval": 1, "repeat_unit": "days"}


@pytest.fixture(autouse=True)
def no_schedules(stage):
    yield
    for battery in ("container", "inverter", "rack_a"):
        for each in stage.get(f"/batteries/{battery}/schedules")["schedules"]:
            stage.api.delete(f"/batteries/{battery}/schedules/{each['slot']}").raise_for_status()


def planner(stage, name="ann", battery="container", **options):
    return stage.open(name, f"schedules/{battery}", **options)


def store(stage, slot, start_s, values, **more):
    entries = [{"offset_s": 3600 * hour, "value": value} for hour, value in enumerate(values)]
    stage.api.put(f"{PATH}/{slot}", json={"start": iso(start_s), "entries": entries, **more}).raise_for_status()


def held(stage):
    return {each["slot"]: each for each in stage.get(PATH)["schedules"]}


def field(page, label):
    return page.locator(".field", has=page.locator("span", has_text=re.compile(f"^{label}$"))).locator("input, select")


def enter(page, label, text):
    field(page, label).fill(text)
    field(page, label).blur()


def draw(page, start, end, value):
    """The times are as the lists show them, with or without their weekday."""
    for label, text in (("From", start), ("Until", end)):
        options = field(page, label).locator("option").all_inner_texts()
        field(page, label).select_option(index=next(at for at, each in enumerate(options) if each.endswith(text)))
    field(page, "Value in %").fill(str(value))


def begin(page, start=f"{YEAR}-01-10T00:00"):
    press(page, "New schedule")
    enter(page, "Start", start)


def run(page):
    press(page, "Save and run")
    confirm(page, "Run it")


def local(utc_s, pattern="%H:%M"):
    return datetime.fromtimestamp(utc_s, LONDON).strftime(pattern)


def stretches(stage, slot=20):
    spans = stage.get(f"{PATH}/{slot}/effects")["run"]
    return [(local(each["start_s"]), local(each["end_s"]), each["value"]) for each in spans]


def test_a_daily_schedule_keeps_local_time_and_its_date_shows_the_year(stage):
    page = planner(stage)
    begin(page, f"{YEAR}-12-20T00:00")
    draw(page, "17:00", "19:00", 50)
    field(page, "Repeat").select_option(label="Every day")
    expect(page.get_by_label("Keep to Europe/London time")).to_be_checked()
    enter(page, "Start", f"{YEAR}-01-10T00:00")
    press(page, "Save and run")
    expect(page.get_by_role("dialog")).to_contain_text(
        re.compile(f"Discharging 50.kW from .* {YEAR}, 17:00 until 19:00")
    )
    confirm(page, "Run it")
    expect(page.locator("tbody tr")).to_contain_text(f"10 Jan {YEAR}, 17:00")
    (stored,) = held(stage).values()
    assert (stored["timezone"], stored["repeat_unit"], len(stored["entries"])) == ("Europe/London", "days", 4)

    press(page, "Edit")
    page.get_by_text("Only on these days:").wait_for()
    page.get_by_role("checkbox", name="Sat").check()
    run(page)
    expect(page.locator("tbody tr")).to_contain_text("Every Sat")
    assert local(held(stage)[20]["next_step_s"], "%a %H:%M") == "Sat 17:00"
    assert stretches(stage) == [("17:00", "19:00", 50)]


def test_a_schedule_in_utc_is_shown_at_its_true_time_and_stays_in_utc(stage):
    now = datetime.now(LONDON)
    other_season = datetime(now.year - 1, 1 if now.dst() else 7, 10, 12, tzinfo=UTC)
    store(stage, 1, other_season.timestamp(), [1, 1], **DAILY)
    page, before = planner(stage), stretches(stage, 1)
    expect(page.locator("tbody tr")).to_contain_text("Every day (by UTC)")
    press(page, "Edit")
    expect(field(page, "From").locator("option:checked")).to_contain_text(local(held(stage)[1]["run_start_s"]))
    expect(page.get_by_label("Keep to Europe/London time")).not_to_be_checked()
    run(page)
    assert (held(stage)[1]["timezone"], stretches(stage, 1)[0][1:]) == (None, before[0][1:])


def test_a_drawing_on_the_day_of_a_clock_change_has_the_times_that_it_shows(stage):
    page = planner(stage)
    for month, repeat in ((3, "No"), (3, "Every day"), (10, "No"), (10, "Every day")):
        day = max(day for day in range(25, 32) if datetime(YEAR, month, day, tzinfo=UTC).weekday() == 6)
        begin(page, f"{YEAR}-{month:02}-{day}T00:00")
        draw(page, "Sun 00:30", "Sun 19:00", 5)
        draw(page, "Sun 17:00", "Sun 19:00", 50)
        field(page, "Repeat").select_option(label=repeat)
        run(page)
        assert stretches(stage, min(held(stage))) == [("00:30", "17:00", 5), ("17:00", "19:00", 50)]


def test_changing_the_grid_or_the_type_loses_and_moves_nothing(stage):
    page = planner(stage)
    begin(page)
    draw(page, "08:00", "08:30", -20)
    draw(page, "21:00", "23:00", 30)
    for length in ("15 min", "60 min", "5 min"):
        field(page, "Step").select_option(label=length)
        for label, time_of_day in (("From", "21:00"), ("Until", "23:00")):
            expect(field(page, label).locator("option:checked")).to_contain_text(time_of_day)
    expect(field(page, "Steps")).to_have_value("288")
    enter(page, "Steps", "100")
    expect(page.get_by_text("Part of the drawing is outside")).to_be_visible()
    enter(page, "Steps", "")
    enter(page, "Steps", "288")
    enter(page, "Start", f"{YEAR}-01-12T06:00")
    field(page, "Drives").select_option("13")
    field(page, "Drives").select_option("14")
    run(page)
    expected = [("08:00", "08:30", -20), ("08:30", "21:00", 0), ("21:00", "23:00", 30)]
    assert (stretches(stage), local(held(stage)[20]["start_s"], "%d")) == (expected, "12")
    press(page, "Edit")
    run(page)
    assert stretches(stage) == expected


def test_a_typed_value_survives_a_click_on_the_plot_and_a_wrong_field_stops_the_save(stage):
    page = planner(stage)
    begin(page)
    draw(page, "00:00", "00:30", "")
    page.keyboard.type("37")
    plot = page.get_by_role("application")
    plot.click(position={"x": plot.bounding_box()["width"] / 2, "y": 40})
    page.keyboard.press("Delete")
    for label, wrong, right in (("Priority .*", "-1", "2"), ("Steps", "", "48"), ("Value in %", "500", "")):
        enter(page, label, wrong)
        press(page, "Save and run")
        expect(field(page, label)).to_be_focused()
        expect(page.get_by_role("dialog")).to_have_count(0)
        enter(page, label, right)
    run(page)
    assert (stretches(stage), held(stage)[20]["priority"]) == ([("00:00", "00:30", 37)], 2)


def test_one_drawn_step_displaces_the_daily_schedule_for_that_step_alone(stage):
    store(stage, 1, datetime(YEAR, 1, 1, 17, tzinfo=UTC).timestamp(), [10, 10], **DAILY)
    page = planner(stage)
    begin(page)
    draw(page, "17:30", "18:00", -40)
    press(page, "Save and run")
    expect(page.get_by_role("dialog")).to_contain_text(re.compile("Charging 40.kW from .*17:30 until 18:00"))
    expect(page.get_by_role("dialog")).to_contain_text(
        re.compile(r"displaces schedule 1 \(by facility_operator\) from .*17:30 until 18:00\.")
    )
    confirm(page, "Run it")
    assert stretches(stage) == [("17:30", "18:00", -40)]


def test_a_draft_survives_another_battery_another_page_and_a_reload_and_then_runs_a_slow_device(stage):
    page = planner(stage)
    press(page, "New schedule")
    field(page, "Until").select_option(index=3)
    field(page, "Value in %").fill("25")
    page.get_by_label("Battery").select_option("inverter")
    expect(page.get_by_role("heading", name="New schedule for inverter")).to_be_visible()
    page.goto("/#/overview")
    page.reload()
    page.goto("/#/schedules/inverter")
    press(page, "Continue")
    expect(field(page, "Value in %")).to_have_value("25")
    run(page)
    eventually(lambda: stage.get("/batteries/inverter")["power_w"] == pytest.approx(25_000, rel=0.02))
    expect(page.locator("tbody tr")).to_contain_text("Running")
    expect(page.get_by_text("unsaved draft")).to_have_count(0)


def test_two_people_make_a_schedule_and_then_edit_the_same_one(stage):
    ann, bob = planner(stage), planner(stage, "bob")
    for page, value in ((ann, 10), (bob, 20)):
        begin(page)
        draw(page, "10:00", "11:00", value)
    run(ann)
    run(bob)
    assert [stretches(stage, slot)[0][2] for slot in (20, 19)] == [10, 20]

    for way, expected in (("Save as a new schedule", {20: 31, 18: 41}), ("Replace their version", {20: 42})):
        for page, value in ((ann, 30), (bob, 40)):
            page.reload()
            press(page.get_by_role("row").filter(has_text="20. "), "Edit")
            draw(page, "10:00", "11:00", value + 3 - len(expected))
        run(ann)
        press(bob, "Save and run")
        press(bob, "Run it")
        expect(bob.get_by_role("dialog")).to_contain_text("ann has changed schedule 20")
        confirm(bob, way)
        assert {slot: stretches(stage, slot)[0][2] for slot in expected} == expected


def test_a_schedule_that_does_not_act_says_why(stage):
    store(stage, 1, time.time() - 60, [1, 1])
    store(stage, 2, time.time() - 60, [2, 2], priority=0)
    page = planner(stage)
    expect(page.locator("tbody tr").first).to_contain_text(re.compile("Not acting.*utranked by schedule 2"))
    press(page.locator("tbody tr").last, "Withdraw")
    expect(page.get_by_role("dialog")).to_contain_text("In its place, schedule 1")
    confirm(page, "Withdraw")
    expect(page.locator("tbody tr").first).to_contain_text("Running")
    stage.write("container", {"state": "maintenance"})
    try:
        page.reload()
        expect(page.locator("tbody tr").first).to_contain_text(re.compile("Not acting.*maintenance", re.IGNORECASE))
        expect(page.get_by_text("The next 24 hours")).to_be_hidden()
    finally:
        stage.write("container", {"state": "normal"})


def test_deleting_an_offers_schedule_names_the_offer(stage):
    start_s = int(time.time()) + 7200
    header = "location,from,to,import_limit_kw,export_limit_kw,up_kw,down_kw"
    text = f"{header}\nquay,{iso(start_s)},{iso(start_s + 1800)},70,70,20,0\n"
    asked = stage.api.post("/flexibility/requests?fractions=1", content=text).raise_for_status().json()
    (offer,) = eventually(lambda: stage.get(f"/flexibility/requests/{asked['id']}")["offers"], timeout_s=120)
    stage.api.put(f"/flexibility/accepted/{offer['id']}").raise_for_status()
    page = planner(stage)
    press(page, "Delete")
    expect(page.get_by_role("dialog")).to_contain_text(re.compile("delivers the accepted offer of 10.kWh at quay"))


def test_a_role_is_offered_only_what_it_may_do(stage):
    store(stage, 1, time.time() + 7200, [1, 1])
    guest = planner(stage, "gus", role="guest")
    expect(guest.locator("tbody tr")).to_have_count(1)
    expect(guest.locator(".page").get_by_role("button")).to_have_count(0)
    scheduler = planner(stage, "sue", "rack_a", role="scheduler")
    press(scheduler, "New schedule")
    offered = " ".join(field(scheduler, "Drives").locator("option").all_inner_texts())
    assert "limit" in offered and "Charge/discharge" not in offered and "ride-through" not in offered


def test_on_a_phone_nothing_lies_off_the_screen(stage):
    store(stage, 1, time.time() + 7200, [1, 1], weekdays=[1, 2, 3, 4, 5])
    page = planner(stage, viewport=PHONE)

    def overhang():
        parts = page.locator(".page :is(button, select, input, td)")
        return max(parts.evaluate_all("all => all.map((each) => each.getBoundingClientRect().right)")) - PHONE["width"]

    expect(page.get_by_role("button", name="Delete")).to_be_visible()
    assert overhang() <= 0
    press(page, "Edit")
    expect(page.get_by_role("application")).to_be_visible()
    assert overhang() <= 0
