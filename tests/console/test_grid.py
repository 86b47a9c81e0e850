"""The Grid page: the site's limits, and a target at the meter."""

import re

from tests.support.console import confirm, expect, press

SITE = """\
site: {initial_state: normal, tick_s: 0.1, export_limit_w: 60000}
meters:
  grid: {driver: simulated, load_w: 3000, poll_s: 0.1, averaging_s: 0.1}
batteries:
  container: {driver: simulated, voltage_v: 800, capacity_wh: 2000000, max_charge_w: 100000, max_discharge_w: 100000,
              max_va: 100000, max_var: 44000, lag_s: 0.1}
  homes: {driver: simulated, voltage_v: 48, capacity_ah: 100, max_charge_a: 50, max_discharge_a: 50}
"""


def test_a_target_is_set_and_ended_and_a_limit_is_set_and_lifted(stage):
    page = stage.open("ann", "grid")
    dialog, meter = page.get_by_role("dialog"), page.locator(".tile")
    expect(meter).to_contain_text(re.compile(r"Import of 3\skW"))
    press(page, "Set a target")
    dialog.get_by_label("Direction").select_option("Export")
    dialog.get_by_label(re.compile("^Power in kW")).fill("40")
    expect(dialog).to_contain_text(re.compile(r"to hold export of 40\skW at grid until \d\d:\d\d"))
    confirm(page, "Send")
    expect(meter).to_contain_text(re.compile(r"Export of 40\skW"))

    press(page, "Set the export limit")
    dialog.get_by_role("spinbutton").fill("70")
    expect(dialog).to_contain_text(re.compile(r"site file's limit of 60\skW is tighter"))
    dialog.get_by_role("spinbutton").fill("25")
    dialog.get_by_role("combobox").select_option("1 hour")
    confirm(page, "Send")
    expect(meter).to_contain_text(re.compile(r"Export of 25\skW"))
    expect(page.get_by_role("row").filter(has_text="Lift")).to_contain_text("ann")
    assert stage.get("/grid")["limits"][0]["ends_s"]

    press(page, "Lift the export limit")
    expect(dialog).to_contain_text(re.compile(r"site file's limit of 60\skW then holds"))
    confirm(page, "Lift")
    expect(meter).to_contain_text(re.compile(r"Export of 40\skW"))
    press(page, "End the target of container")
    confirm(page, "End")
    expect(meter).to_contain_text(re.compile(r"Import of 3\skW"))


def test_a_guest_sees_the_limits_and_no_buttons(stage):
    page = stage.open("guy", "grid", role="guest")
    expect(page.get_by_role("row").filter(has_text="Export")).to_contain_text(re.compile(r"60\skW"))
    expect(page.get_by_role("main").get_by_role("button")).to_have_count(0)
