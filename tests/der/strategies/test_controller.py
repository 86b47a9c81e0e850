import re
from zoneinfo import ZoneInfo

import pytest

from gateway.base.errors import BadInput
from gateway.der.basics.market import DispatchStep, Market
from gateway.der.strategies.windows import WeeklyWindows, Window
from gateway.drivers.context import DriverContext
from gateway.drivers.polling import PolledMeter
from gateway.runtime.meter_wiring import wiring_of
from tests.der.strategies.rig import Rig, at, component, niv_chase, pct
from tests.support.site import BANK, LOCAL_OPERATOR, VirtualSite


def timetable(start, end, days="all"):
    return WeeklyWindows([Window(days=days, start=start, end=end)], ZoneInfo("Europe/London"))


@pytest.mark.parametrize(
    ("time", "inside"),
    [("15T21:59:59", False), ("15T22:00:00", True), ("16T05:59:59", True), ("16T06:00", False), ("16T23:00", False)],
)
def test_a_window_over_midnight_belongs_to_the_day_it_starts(time, inside):
    assert bool(timetable("22:00", "06:00", "Fri").current(at(f"2023-09-{time}+01:00"))) is inside


@pytest.mark.parametrize(
    ("window", "moment", "span"),
    [
        (("00:00", "23:59"), "2023-10-29T23:59:30Z", ("2023-10-28T23:00Z", "2023-10-30T00:00Z")),
        (("00:30", "01:30"), "2023-03-26T00:45Z", ("2023-03-26T00:30Z", "2023-03-26T01:00Z")),
        (("01:30", "03:00"), "2023-03-26T01:00Z", ("2023-03-26T01:00Z", "2023-03-26T02:00Z")),
        (("01:30", "03:00"), "2023-10-29T01:10Z", ("2023-10-29T00:30Z", "2023-10-29T03:00Z")),
        (("01:10", "01:50", "sunday"), "2023-03-20T00:00Z", ("2023-04-02T00:10Z", "2023-04-02T00:50Z")),
    ],
)
def test_windows_across_clock_changes(window, moment, span):
    assert timetable(*window).current_or_next(at(moment)) == tuple(map(at, span))


def test_a_timetable_follows_a_clock_that_steps_back():
    table = timetable("10:00", "11:00")
    assert [bool(table.current(at(time))) for time in ("10:30", "12:00", "10:15", "09:00")] == [1, 0, 1, 0]


@pytest.mark.parametrize(
    ("strategy", "load_kw", "expected_kw"),
    [
        (component("import_avoidance", buffer=5), 50, 45),
        (component("import_avoidance", buffer=5), 3, 0),
        (component("export_avoidance"), -20, -20),
        (component("export_avoidance", buffer=5), -20, -15),
        (component("export_avoidance"), 20, 0),
        (component("dynamic_peak", threshold=150, target=120), 160, 40),
        (component("dynamic_peak", threshold=150, target=120), 150, 0),
        (component("dynamic_peak", "16:00-17:00", threshold=150), 160, 0),
        (component("import_avoidance") | {"enabled": False}, 50, 0),
    ],
)
def test_following_the_load(strategy, load_kw, expected_kw):
    rig = Rig(strategy)
    assert [rig.step("12:00", 100, load_kw) for _ in range(3)] == pytest.approx([expected_kw] * 3)


@pytest.mark.parametrize(("time", "niv_kwh", "expected_kw"), [("12:15", 5, 50), ("12:15", 0, 0), ("12:05", 5, 0)])
def test_import_avoidance_when_short(time, niv_kwh, expected_kw):
    assert Rig(component("import_avoidance", when_short=True)).step(time, 100, 50, 10, niv_kwh) == expected_kw


@pytest.mark.parametrize(("niv_kwh", "expected_kw"), [(50, 40), (-50, -40), (500, 100), (-500, -100), (0, 0)])
def test_the_factor_form_discharges_into_a_short_system(niv_kwh, expected_kw):
    rig = Rig(component("niv_chase", target_factor=0.8, max_power=100))
    assert rig.step("12:00", 100, 0, 10, niv_kwh) == pytest.approx(expected_kw)


def test_a_default_price_stands_in_until_there_is_a_prediction():
    night = [{"per_mwh": 0, "schedule": [{"start": "00:00", "end": "06:00"}]}]
    rig = Rig(niv_chase(default_prices=night))
    assert rig.step("03:00", 160) == pytest.approx(-40)
    assert rig.step("07:00", 160) == 0
    assert rig.step("03:10", 160, 0, 25) == 0


def test_the_utilitys_price_comes_before_the_markets_while_its_mode_is_on():
    rig = Rig(niv_chase())
    rig.step("12:10", 100, 0, 25)
    rig.write("bess", {"pricing.price_cents_per_kwh": 35, "pricing.enabled": True})
    assert rig.kw == pytest.approx(30)
    rig.write("bess", {"pricing.enabled": False})
    assert rig.kw == 0


def test_a_held_figure_carries_over_as_the_previous_period():
    rig = Rig(niv_chase(previous_short={"cutoff_s": 600}))
    rig.step("12:20", 100, 0, 60, 100)
    assert rig.step("12:30", 100, 0, 25, 0) == pytest.approx(200)
    assert rig.step("12:40", 100) == 0


def test_a_published_figure_expires_when_the_next_period_ends():
    market = Market()
    market.volumes.by_period[at("12:00")] = 5
    for time, expected in (("12:10", 5), ("12:59:59", 5), ("13:00", None)):
        market.advance(at(time))
        assert market.niv_mwh == expected


def test_an_unknown_dispatch_action_does_nothing():
    rig = Rig(component("axle"))
    rig.plant.market.dispatch = (DispatchStep(at("12:00"), at("13:00"), "dance"),)
    assert rig.step("12:00", 100, 50) == 0


def test_priority_and_not_file_order_decides():
    charge, avoid = component("to_soe", "12:00-13:00", target_soe=pct(200)), component("import_avoidance")
    assert Rig(charge | {"priority": 2}, avoid | {"priority": 1}).step("12:00", 100, 30) == pytest.approx(30)
    assert Rig(charge | {"priority": 1}, avoid | {"priority": 2}).step("12:00", 100, 30) == pytest.approx(-100)


def test_a_constraint_is_not_overshot_and_is_named():
    rig = Rig(component("import_avoidance"), constraints={"min_soe": pct(99)}, site={"tick_s": 60})
    rig.step("12:00", 100, 50)
    rig.run(600)
    assert (rig.soe_kwh, rig.kw, rig.der.decision.decided_by) == (pytest.approx(99), 0, "controller.min_soe")


def test_constraints_do_not_bind_an_operator():
    rig = Rig(component("import_avoidance"), constraints={"max_power": 10})
    rig.step("12:00", 100, 50)
    rig.write("bess", {"charge_discharge.target_pct": 1, "charge_discharge.enabled": True})
    assert rig.kw == pytest.approx(50)


def test_a_stale_meter_raises_an_alarm_and_stops_the_following():
    rig = Rig(component("import_avoidance"), component("to_soe", "12:00-13:00", target_soe=100))
    assert rig.step("12:00", 100, 50) == pytest.approx(50)
    rig.meters["grid"].online = False
    assert rig.step("12:01") == 0
    assert "strategy_meter" in rig.der.alarms
    rig.meters["grid"].online = True
    assert rig.step("12:02") == pytest.approx(50)
    assert "strategy_meter" not in rig.der.alarms


def test_a_first_start_in_lockout_runs_no_strategy():
    assert Rig(component("import_avoidance"), site={"initial_state": "lockout"}).step("12:00", 100, 50) == 0


def test_strategies_are_held_while_the_clock_is_behind_the_last_stored_time():
    rig = Rig(component("import_avoidance"))
    rig.step("12:00", 100, 50)
    rig.plant.time.restarted(last_alive_s=at("13:00"))
    assert [rig.step("12:01"), rig.step("13:00")] == pytest.approx([0, 50])


def test_a_real_meter_is_not_expected_to_see_a_simulated_battery():
    rig = Rig(component("import_avoidance"))
    real_meter = PolledMeter("grid", None, DriverContext(rig.clock))
    assert list(wiring_of(rig.config, rig.meters, rig.batteries)["grid"].behind_s) == [rig.der.battery]
    assert wiring_of(rig.config, {"grid": real_meter}, rig.batteries)["grid"][:2] == (2, {})


def test_a_partition_covers_only_what_the_other_batteries_leave():
    site = VirtualSite(BANK + "controller: {battery: homes, components: [{type: import_avoidance}]}")
    site.meters["grid"].load_w = 1500
    site.write("container", {"charge_discharge.target_pct": 0.5, "charge_discharge.enabled": True}, LOCAL_OPERATOR)
    site.run(3)
    assert site.power_w("homes") == pytest.approx(1000)
    assert site.plant.meters[0].fresh.power_w == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("controller", "message"),
    [
        ("{}", "'battery' is missing; name one of container, utility"),
        ("{battery: rack_a}", "'rack_a' takes its target from bank"),
        ("{battery: homes, meter: gird}", "did you mean 'grid'"),
        ("{components: [{type: niv_case}]}", "did you mean 'niv_chase'"),
        ("{components: [{type: to_soe, config: {target_soe: 5}}]}", "add a schedule"),
        ("{components: [{type: to_soe}]}", "'target_soe' is missing"),
        ("{components: [{type: to_soe, config: {buffer: 5}}]}", "'buffer' is not a setting of to_soe"),
        ("{components: [{type: import_avoidance, config: {bufer: 5}}]}", "did you mean 'buffer'"),
        ("{components: [{type: niv_chase}]}", "nothing to follow"),
        ("{components: [{type: niv_chase, config: {charge_curve: [[5, 1], [4, 2]]}}]}", "its prices fall"),
        ("{components: [{type: dynamic_peak, config: {threshold: 5, target: 6}}]}", "at least as high"),
        ("{components: [{type: axle, schedule: [{start: 25:00, end: 1:00}]}]}", "not a time of day"),
        ("{components: [{type: axle, schedule: [{days: [wensday], start: 0:00, end: 1:00}]}]}", "'wednesday'"),
        ("{constraints: {min_power: 100}}", "min_power: should be less than or equal to 0"),
    ],
)
def test_a_bad_section_is_refused_with_its_line_and_a_remedy(controller, message):
    with pytest.raises(BadInput, match=re.escape(message)) as raised:
        VirtualSite(f"{BANK}controller: {controller}")
    assert raised.value.line == BANK.count("\n") + 1
