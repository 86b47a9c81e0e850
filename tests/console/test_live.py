"""Pages stay live, or say that they are not."""

import time
from contextlib import closing

from gateway.store.folder import StateFolder
from gateway.store.ledger import LAST_ALIVE
from tests.support.console import confirm, expect, press
from tests.support.gateway import cli
from tools.peers.dnp3_master import Master


def test_one_user_sees_a_slow_device_follow_what_another_commands(stage, ann, bob):
    for page in (ann, bob):
        page.goto("/#/battery/inverter")
    press(ann, "Set power")
    ann.get_by_label("Direction").select_option(label="Discharge")
    ann.get_by_label("Power in kW").fill("50")
    confirm(ann, "Send")
    expect(bob.locator(".tile", has_text="Doing now")).to_contain_text("Discharging 50 kW")
    stage.write("inverter", {"charge_discharge.enabled": False})


def test_traffic_alarms_and_an_unsent_note_outlive_a_restart(stage):
    stage.write("container", {"peak_limiting.meter": 9, "peak_limiting.enabled": True})
    alarms, traffic, log = (stage.open("ann", address) for address in ("alarms", "connections", "log"))
    expect(alarms.locator("tbody tr")).to_have_count(1)
    stage.write("container", {"peak_limiting.enabled": False})
    log.get_by_label("Note").fill("half a thought")
    with Master(stage.gateway.port("dnp3"), 13) as master:
        for _ in range(5):
            master.write("AO93", 0)
    expect(traffic.locator(".traffic").first).to_contain_text("AO93")
    stage.restart()
    with Master(stage.gateway.port("dnp3"), 13) as master:
        master.write("AO88", 10)
    expect(traffic.locator(".traffic").first).to_contain_text("AO88")
    expect(alarms.locator(".pulse")).to_contain_text("Live")
    expect(alarms.locator("tbody tr", has_text="peak_limiting")).to_contain_text("Cleared")
    log.reload()
    expect(log.get_by_label("Note")).to_have_value("half a thought")


def test_another_tab_can_stop_and_log_out_after_a_password_change(stage):
    first = stage.open("carol", "access")
    second = first.context.new_page()
    second.clock.install()
    second.goto("/#/battery/container")
    press(second, "Stop")
    second.clock.pause_at(second.evaluate("Date.now() / 1000 + 1"))  # or its own check might renew the login first
    press(first, "Change password")
    first.get_by_label("Present password").fill(stage.passwords["carol"])
    for label in ("At least 10 characters", "New password again"):
        first.get_by_label(label).fill("a longer password")
    confirm(first, "Change")
    confirm(second, "Stop")
    assert stage.get("/batteries/container")["stopped"]
    stage.write("container", {"run.start": True})
    press(second, "Log out")
    expect(second.get_by_label("Password")).to_be_visible()


def test_a_changed_role_and_a_removed_battery_show_by_themselves(stage):
    demoted, points = stage.open("dave", "battery/container"), stage.open("ann", "points/backup")
    expect(demoted.get_by_role("button", name="Set power")).to_be_visible()
    assert cli("user", "role", stage.gateway.site_file, "dave", "--role", "guest").returncode == 0
    shares = {"policy": "tranched", "shares_pct": {"utility": 50, "homes": 50}}
    stage.api.put("/partitions/bank?confirm=true", json=shares).raise_for_status()
    expect(points.locator(".page")).to_contain_text("This site has no battery backup")
    expect(demoted.locator(".top-bar .who")).to_contain_text("Guest")
    expect(demoted.get_by_role("heading", name="container")).to_be_visible()
    expect(demoted.get_by_role("button", name="Set power")).to_have_count(0)
    demoted.goto("/#/log")
    demoted.get_by_role("searchbox").fill("Role changed: dave Guest")
    expect(demoted.locator("tbody td.main")).to_have_text(["Role changed: daveGuest"])


def apply(page):
    press(page, "Preview")
    press(page, "Apply")
    press(page.get_by_role("dialog"), "Apply and restart")


def test_site_file_edits_survive_a_failed_apply_and_another_users_change(stage):
    ann, bob = (stage.open(name, "site-file") for name in ("ann", "bob"))
    original = stage.gateway.site_file.read_text()
    editors = [page.get_by_label("The site file") for page in (ann, bob)]
    editors[0].fill(original.replace("load_w: 3000", "load_w: many"))
    press(ann, "Preview")
    press(ann, "Go to line 3")
    assert "many" in editors[0].evaluate("area => area.value.slice(area.selectionStart, area.selectionEnd)")
    expect(ann.locator(".line-numbers")).to_contain_text("1 2 3")

    folder = stage.gateway.site_file.parent
    (folder / "a.pcap").symlink_to(folder / "none" / "a.pcap")  # a fault that only the start finds
    doomed = original.replace("dnp3:\n", "dnp3:\n  capture: a.pcap\n")
    editors[0].fill(doomed)
    apply(ann)
    expect(ann.locator(".notice.urgent")).to_contain_text("failed, so the earlier file runs")
    ann.goto("/#/log")
    ann.goto("/#/site-file")
    expect(editors[0]).to_have_value(doomed)

    expect(bob.locator(".notice.urgent")).to_contain_text("The change by ann")
    editors[1].fill(original.replace("Quayside", "Dockside"))
    apply(bob)
    expect(bob.locator(".notice.good")).to_contain_text("was applied, and is running")
    expect(bob.get_by_text("Your edits are not applied yet")).to_have_count(0)

    expect(ann.get_by_text("The file has changed since you began")).to_be_visible()
    apply(ann)
    expect(ann.get_by_role("button", name="Replace their version")).to_be_visible()
    confirm(ann, "Cancel")
    press(ann, "Roll back…")
    confirm(ann, "Apply and restart")
    expect(ann.locator(".notice.good")).to_contain_text("The roll-back by ann")
    expect(editors[0]).to_have_value(doomed)
    assert stage.gateway.site_file.read_text() == original


def test_an_operator_accepts_a_time_that_is_in_doubt(stage):
    page = stage.open("ann", "alarms")
    stage.gateway.stop()
    with closing(StateFolder(stage.gateway.site_file.with_name("state"))) as state:
        state.ledger.save({LAST_ALIVE: time.time() + 86_400})
    stage.gateway.start()
    press(page, "Accept the time")
    confirm(page, "Accept")
    assert not stage.get("/units/@site/signals/clock.in_doubt")["value"]
