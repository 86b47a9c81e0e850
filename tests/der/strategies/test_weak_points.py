"""What the original controller, or its page, gets wrong."""

import pytest

from gateway.base.errors import BadInput
from gateway.der.basics.market import DispatchStep
from tests.der.strategies.rig import Rig, at, component, niv_chase, pct

LIMITED = {"site": {"import_limit_w": 50_000}, "battery": {"max_discharge_w": 105_000}}
CHARGE = component("to_soe", "12:00-13:00", target_soe=100)


def test_the_site_limit_never_undoes_the_battery_limit():
    assert Rig(component("import_avoidance"), **LIMITED).step("12:00", 100, 300) == 105


def test_the_site_limit_never_reverses_a_charge():
    rig = Rig(CHARGE, **LIMITED)
    assert rig.step("12:00", 100, 80) == 0
    assert rig.der.decision.decided_by == "import_limit"


def test_site_limits_start_nothing_but_a_threshold_holds_the_import_with_no_other_target():
    assert Rig(**LIMITED).step("12:00", 100, 80) == 0
    assert Rig(component("dynamic_peak", threshold=50), **LIMITED).step("12:00", 100, 80) == pytest.approx(30)


def test_a_target_outside_higher_bounds_is_clamped_and_not_dropped():
    rig = Rig(component("axle"), CHARGE)
    rig.plant.market.dispatch = (DispatchStep(at("12:00"), at("12:30"), "avoid_import"),)
    assert rig.step("12:00", 100, -10) == pytest.approx(-10)
    assert rig.der.decision.decided_by == "axle"


def test_the_load_comes_from_measured_power_while_the_battery_lags():
    rig = Rig(component("import_avoidance"), battery={"delay_s": 30})
    rig.step("12:00", 100, 50)
    for _ in range(60):
        rig.run(1)
        assert rig.kw == pytest.approx(50)
    assert rig.power_w("bess") == pytest.approx(50_000)


@pytest.mark.parametrize(
    "strategy", [component("to_soe", "12:00-12:30", target_soe=pct(180)), niv_chase()], ids=["window", "period"]
)
def test_a_request_does_not_soar_at_the_end(strategy):
    rig = Rig(strategy, battery={"max_charge_w": 1000})  # it cannot keep up, so the gap stays open
    rig.step("12:20", 170, 0, 0)
    for _ in range(599):
        rig.run(1)
        assert -60_000.1 < rig.der.decision.requested_w < 0


def test_a_start_in_the_last_seconds_asks_for_no_more():
    assert Rig(component("to_soe", "12:00-12:30", target_soe=pct(180))).step("12:29:59", 170) == pytest.approx(-60)


def test_a_steady_run_still_arrives_on_time():
    battery = {"charge_efficiency_pct": 90}
    rig = Rig(component("to_soe", "12:00-13:00", target_soe=pct(190)), battery=battery, site={"tick_s": 10})
    rig.step("12:00", 100)
    for _ in range(359):
        rig.run(10)
        assert rig.kw == pytest.approx(-100)
    rig.run(10)
    assert (rig.kw, rig.soe_kwh) == (0, pytest.approx(190))


def test_a_setting_that_nothing_would_use_is_refused():
    with pytest.raises(BadInput, match="unknown key 'targetShortPeriods'"):
        Rig(component("dynamic_peak", "17:00-19:00", discharge={"target_soe": 5, "targetShortPeriods": True}))


def test_a_meter_that_does_not_see_the_battery_does_not_make_it_run_away():
    rig = Rig(component("export_avoidance"), grid={"sees_batteries": False})
    rig.step("12:00", 1000, -8)
    rig.run(10)
    assert rig.kw == -8
