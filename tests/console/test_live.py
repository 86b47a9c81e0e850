"""Pages stay live, or say that they are not."""

from tests.support.console import confirm, expect, press


def test_one_user_sees_a_slow_device_follow_what_another_commands(stage, ann, bob):
    for page in (ann, bob):
        page.goto("/#/battery/inverter")
    press(ann, "Set power")
    ann.get_by_label("Direction").select_option(label="Discharge")
    ann.get_by_label("Power in kW").fill("50")
    confirm(ann, "Send")
    expect(bob.locator(".tile", has_text="Doing now")).to_contain_text("Discharging 50 kW")
    stage.write("inverter", {"charge_discharge.enabled": False})
