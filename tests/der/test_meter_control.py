"""Power at the grid connection, on slow and disobedient devices. Judged by what truly flows."""

import json
from contextlib import closing
from pathlib import Path

import pytest
from pytest import approx

from gateway.base.clock import ManualClock
from gateway.der.basics.refusal import Refusal
from gateway.der.basics.roles import Origin, Role
from gateway.der.commands.request import Write
from gateway.der.control.tree_flow import TreeFlow
from gateway.der.plant import SITE
from gateway.der.signals.alarms import Priority
from gateway.runtime.assembly import parse_site_file
from gateway.runtime.saving import Saver
from gateway.runtime.site import Site
from gateway.store.folder import StateFolder
from tests.support.site import OPERATOR, VirtualSite

AGGREGATOR = Origin(Role.AGGREGATOR, "aggregator", "web")
RATED = {"driver": "simulated", "voltage_v": 800, "capacity_wh": 1e6, "max_charge_w": 1e5, "max_discharge_w": 1e5}
SLOW = RATED | {"delay_s": 1.2, "lag_s": 0.8, "poll_s": 1, "poll_phase_s": 0.6, "settle_s": 10, "watchdog_s": 600}
SLOW["response_s"] = 2  # as for hardware
METER = {"driver": "simulated", "poll_s": 1, "poll_phase_s": 0.3, "averaging_s": 0.5, "reading_age_s": 0.5}
INSTANT = {"grid": {"driver": "simulated"}}


class Slow(VirtualSite):
    def __init__(self, load_kw=0, batteries=None, site=(), meter=(), **sections):
        text = {
            "site": {"initial_state": "normal", **dict(site)},
            "meters": {"grid": METER | {"load_w": 1000 * load_kw} | dict(meter)},
            "batteries": batteries or {"a": SLOW},
            **sections,
        }
        super().__init__(json.dumps(text))
        self.grid = self.meters["grid"]
        self.run(3)

    def mode(self, battery, name, **settings):
        self.write(battery, {f"{name}.{key}": value for key, value in (settings | {"enabled": True}).items()})

    def aim(self, battery, kw):
        self.mode(battery, "charge_discharge", target_w=1000 * kw)

    def imports_kw(self, seconds):
        trace = []
        for _ in range(seconds):
            self.run(1)
            trace.append(self.grid.true_power_w / 1000)
        return trace

    def holds(self, import_kw, after_s=45):
        """The trace on the way there."""
        trace = self.imports_kw(after_s)
        assert self.imports_kw(15) == approx([import_kw] * 15, abs=0.3)
        return trace

    def kw(self, battery):
        return self.devices[battery].true_power_w / 1000


def pair(**changes):
    return {"a": SLOW | changes, "b": SLOW}


@pytest.mark.parametrize("inverter", [SLOW, SLOW | {"lag_s": 0, "ramp_pct_per_s": 30}, SLOW | {"gain_error_pct": 5}])
def test_an_import_limit_holds_a_charge_steady(inverter):
    site = Slow(40, {"a": inverter}, site={"import_limit_w": 70e3})
    site.aim("a", -100)
    assert max(site.holds(70)) < 70.5
    assert (site.value("a", "control.decided_by"), site.plant.site.alarms) == ("import_limit", {})


def test_an_export_limit_holds_a_discharge_steady():
    site = Slow(60, site={"export_limit_w": 10e3})
    site.aim("a", 100)
    assert min(site.holds(-10)) > -10.5


def test_a_power_limit_at_the_meter_holds_steady():
    site = Slow(60, {"a": SLOW | {"gain_error_pct": 5}})
    site.mode("a", "power_limit", meter=1, discharge_pct=10)
    site.aim("a", 100)
    assert min(site.holds(-10)) > -10.5


def test_power_limits_at_the_meter_on_two_members_do_not_hunt():
    site = Slow(60, pair() | {"bank": {"aggregate": ["a", "b"], "dispatch": "max_power"}})
    for member in "ab":
        site.mode(member, "power_limit", meter=1, discharge_pct=10)
    site.aim("bank", 200)
    assert min(site.holds(-10)) > -10.5
    site.grid.load_w = 20e3
    site.holds(-10)


@pytest.mark.parametrize(("name", "threshold_kw"), [("response_3", 0), ("peak_limiting", 30)])
def test_following_a_constant_load_is_steady(name, threshold_kw):
    site = Slow(60)
    site.mode("a", name, meter=1, threshold_w=1000 * threshold_kw)
    assert min(site.holds(threshold_kw, after_s=10)) > threshold_kw - 0.5


@pytest.mark.parametrize("names", ["a", "ab"])
def test_smoothing_fades_to_zero_after_one_step(names):
    site = Slow(30, pair())
    for name in names:
        site.mode(name, "smoothing", meter=1, filter_s=20)
    site.grid.load_w = 50e3
    trace = site.holds(50, after_s=60)
    assert 30 < min(trace) < 40
    assert max(trace) < 51
    assert (site.kw("a"), site.kw("b")) == approx((0, 0), abs=0.1)


def test_followers_do_not_charge_one_another():
    site = Slow(0, pair())
    site.mode("a", "response_3", meter=1)
    site.mode("b", "response_2", meter=1)
    for load_kw, expected in [(-20, (0, -20)), (30, (30, 0)), (-50, (0, -50)), (10, (10, 0))]:
        site.grid.load_w = 1000 * load_kw
        site.holds(0)
        assert (site.kw("a"), site.kw("b")) == approx(expected, abs=0.3)


def test_of_two_targets_at_one_meter_the_later_battery_has_the_last_word():
    site = Slow(50, pair())
    site.mode("a", "grid_target", export_w=0)
    site.mode("b", "grid_target", export_w=20e3)
    site.holds(-20)
    assert (site.kw("a"), site.kw("b")) == approx((50, 20), abs=0.3)


def test_a_strategy_and_a_mode_on_one_meter_do_not_charge_one_another():
    site = Slow(-20, pair(), controller={"battery": "b", "components": [{"type": "import_avoidance"}]})
    site.mode("a", "response_2", meter=1)
    site.holds(0)
    site.grid.load_w = 30e3
    site.holds(0)
    assert (site.kw("a"), site.kw("b")) == approx((0, 30), abs=0.3)


def test_a_follower_makes_up_for_a_stuck_one():
    site = Slow(60, pair())
    site.devices["a"].stuck = True
    for name in "ab":
        site.mode(name, "response_3", meter=1)
    assert min(site.holds(0, after_s=60)) > -2


def test_a_battery_that_misreports_its_power_is_held_all_the_same():
    site = Slow(60)
    device = site.devices["a"]
    true_reading = device.latest
    device.latest = lambda: true_reading()._replace(power_w=-0.5 * true_reading().power_w)
    site.mode("a", "grid_target", export_w=10e3)
    assert min(site.holds(-10)) > -10.5


@pytest.mark.parametrize("by_mode", [False, True])
def test_an_inverter_that_starts_late_does_not_burst_through_a_limit(by_mode):
    site = Slow(20, site={} if by_mode else {"export_limit_w": 10e3})
    if by_mode:
        site.mode("a", "power_limit", meter=1, discharge_pct=10)
    site.devices["a"].stuck = True
    site.aim("a", 100)
    site.run(90)
    site.devices["a"].stuck = False
    assert min(site.holds(-10)) > -10.5


def test_a_battery_that_gives_nothing_leaves_its_room_to_another():
    site = Slow(0, pair(), site={"export_limit_w": 80e3})
    site.devices["a"].stuck = True
    for name in "ab":
        site.aim(name, 100)
    site.holds(-80, after_s=120)


@pytest.mark.parametrize("fault", ["stuck", "silent"])
@pytest.mark.parametrize("inverter", [SLOW, RATED], ids=["slow", "instant"])
def test_a_battery_that_goes_on_counts_at_what_it_gives(fault, inverter):
    site = Slow(0, {"a": inverter, "b": SLOW}, site={"export_limit_w": 100e3})
    site.aim("a", 80)
    site.run(40)
    setattr(site.devices["a"], fault, True)
    site.aim("a", 0)
    site.aim("b", 100)
    assert min(site.holds(-100)) > -101
    assert site.kw("b") == approx(20, abs=0.3)


@pytest.mark.parametrize("dry_run", [False, True])
def test_a_battery_that_does_not_start_makes_no_room(dry_run):
    site = Slow(10, pair(dry_run=dry_run), site={"import_limit_w": 30e3})
    site.devices["a"].stuck = not dry_run
    site.aim("a", 80)
    site.aim("b", -100)
    assert max(site.holds(30)) < 30.5
    assert site.kw("b") == approx(-20, abs=0.3)


def test_a_dry_run_shows_what_the_limit_and_a_follower_would_do():
    site = Slow(40, {"a": SLOW | {"dry_run": True}}, site={"import_limit_w": 70e3})
    site.aim("a", -100)
    site.run(40)
    assert site.value("a", "control.permitted_w") == approx(-30e3)
    site.mode("a", "peak_limiting", meter=1, threshold_w=25e3)
    site.run(40)
    assert site.value("a", "control.permitted_w") == approx(15e3)


@pytest.mark.parametrize("dispatch", ["balanced", "max_power"])
def test_only_the_local_half_of_an_aggregate_counts(dispatch):
    far = {key: value for key, value in RATED.items() if key != "driver"}
    far |= {"driver": "remote", "url": "http://127.0.0.1:9", "battery": "far", "token": "t" * 32}
    batteries = {"a": SLOW, "far": far, "bank": {"aggregate": ["a", "far"], "dispatch": dispatch}}
    site = Slow(0, batteries, site={"import_limit_w": 30e3, "export_limit_w": 30e3})
    site.aim("bank", 50)
    site.holds(-25)
    assert site.value("bank", "control.decided_by") == "charge_discharge"
    site.aim("bank", -100)
    site.holds(30)
    assert site.value("bank", "control.permitted_w") == approx(-60e3, abs=600)


def test_a_quick_member_takes_over_from_a_slow_one_inside_the_limit():
    batteries = {"a": SLOW | {"delay_s": 2, "lag_s": 2}, "b": RATED, "bank": {"aggregate": ["a", "b"]}}
    site = Slow(0, batteries, site={"export_limit_w": 80e3})
    site.aim("bank", 200)
    site.holds(-80)
    site.write("a", {"run.stop": True})
    assert min(site.holds(-80)) > -81


def test_a_steady_partition_does_not_feel_its_neighbour_held_back():
    site = Slow(0, partitions={"a": {"shares_pct": {"x": 50, "y": 50}}}, site={"export_limit_w": 81e3})
    site.aim("x", 40)
    site.run(40)
    site.aim("y", 40)
    assert (site.value("x", "control.permitted_w"), site.value("y", "control.decided_by")) == (40e3, "export_limit")
    site.holds(-80)


def test_a_load_that_drifts_does_not_keep_a_limit_passed():
    site = Slow(90, site={"export_limit_w": 0})
    site.aim("a", 100)
    site.holds(0)
    exports_kw = []
    for _ in range(80):
        site.grid.load_w -= 1000
        exports_kw.append(-site.imports_kw(1)[0])
    passed = "".join("x" if kw > 1 else " " for kw in exports_kw)
    assert max(exports_kw) < 10
    assert max(map(len, passed.split())) < 25


LOST = [
    lambda site: site.write(SITE, {"limits.import_w": 40e3}),
    lambda site: site.mode("a", "power_limit", meter=1, charge_pct=40),
    lambda site: site.mode("a", "peak_limiting", meter=1, threshold_w=40e3),
    lambda site: site.mode("a", "grid_target", export_w=-40e3, priority=0),
]


@pytest.mark.parametrize("hold", LOST, ids=["site", "power_limit", "peak_limiting", "grid_target"])
def test_losing_the_meter_never_raises_power(hold):
    site = Slow(40)
    hold(site)
    site.mode("a", "charge_discharge", target_w=-100e3, priority=1)
    site.holds(40, after_s=5)
    site.grid.silent = True
    assert max(site.holds(40)) < 40.1
    assert site.plant.meters[0].fresh is None


def test_losing_the_meter_does_not_free_a_lower_strategy():
    charge = {"type": "to_soe", "priority": 2, "config": {"target_soe": 100}}
    charge["schedule"] = [{"days": ["all"], "start": "00:00", "end": "23:59"}]
    components = [{"type": "import_avoidance", "priority": 1, "config": {"buffer": 45}}, charge]
    site = Slow(40, controller={"components": components})
    site.holds(45)
    site.grid.silent = True
    assert max(site.holds(45)) < 45.1


def test_without_the_meter_the_limit_also_holds_the_batteries_own_power():
    site = Slow(60, pair(), site={"export_limit_w": 50e3})
    site.aim("a", 40)
    site.run(30)
    site.grid.silent = site.devices["a"].stuck = True
    site.aim("a", 0)
    site.run(20)
    site.aim("b", 100)
    site.run(30)
    assert site.kw("a") + site.kw("b") == approx(50, abs=0.3)
    assert "site_limit_meter" in site.plant.site.alarms


def test_a_limit_that_solar_alone_passes_raises_an_urgent_alarm():
    site = Slow(0, site={"export_limit_w": 10e3})
    site.grid.load_w = -15e3
    site.run(29)
    assert not site.plant.site.alarms
    site.run(5)
    assert site.plant.site.alarms["export_limit"].priority is Priority.URGENT
    assert site.kw("a") == 0
    site.grid.load_w = -5e3
    site.run(4)
    assert not site.plant.site.alarms


def test_a_written_limit_tightens_the_files_but_never_loosens_it():
    site = Slow(0, site={"export_limit_w": 60e3})
    site.aim("a", 100)
    for written_kw, in_force_kw in [(20, 20), (90, 60), (0, 0), (2e6, 60)]:
        site.write(SITE, {"limits.export_w": 1000 * written_kw})
        assert site.value(SITE, "limits.export_in_force_w") == 1000 * in_force_kw
        site.holds(-in_force_kw)
    assert site.value(SITE, "limits.import_in_force_w") is None


@pytest.mark.parametrize(("writes", "lasts_s"), [({}, 70), ({"limits.import_reversion_s": 70}, None)])
def test_a_written_limit_may_be_timed(writes, lasts_s):
    site = Slow(0)
    site.aim("a", -100)
    site.write(SITE, writes | {"limits.import_w": 20e3}, lasts_s=lasts_s)
    site.holds(20)
    site.holds(100, after_s=25)


def test_a_written_limit_is_held_by_rank():
    site = Slow(0)
    site.write(SITE, {"limits.export_reversion_s": 5}, AGGREGATOR)
    site.write(SITE, {"limits.export_w": 20e3})
    for loosening in ({"limits.export_w": 30e3}, {"limits.export_reversion_s": 1}):
        with pytest.raises(Refusal, match="outranks"):
            site.write(SITE, loosening, AGGREGATOR)
    site.write(SITE, {"limits.export_w": 10e3}, AGGREGATOR, lasts_s=2)
    site.aim("a", 100)
    site.holds(-10)


def test_a_large_site_keeps_its_limit_when_passed_over_in_slices():
    site = Slow(0, {f"b{number}": RATED for number in range(60)}, site={"export_limit_w": 1e6}, meters=INSTANT)
    plant = site.plant
    for name in site.batteries:
        site.aim(name, -100 if name < "b2" else 100)
        site.run(1)
        assert site.grid.true_power_w > -1e6 - 1
    for name in ("b0", "b1", "b10"):  # the end of a charge cannot wait for the others' turn
        site.aim(name, 0)
        assert site.grid.true_power_w == approx(-1e6)
        plant.begin_tick()
        for branch in plant.branches:
            plant.run_pass([branch])
            assert site.grid.true_power_w == approx(-1e6)


def test_a_pass_over_one_battery_plans_no_other_while_a_limit_binds(monkeypatch):
    site = Slow(0, {f"b{number}": RATED for number in range(60)}, site={"export_limit_w": 1e6})
    for name in site.batteries:
        site.aim(name, 100)
    site.run(40)
    cuts, cut = [], TreeFlow.cut
    monkeypatch.setattr(TreeFlow, "cut", lambda flow, kept: (cuts.append(flow), cut(flow, kept)))
    for branch in site.plant.branches:
        site.plant.run_pass([branch])
    assert len(cuts) == 60


def test_a_grid_target_holds_watts_and_vars_through_partitions():
    inverter = SLOW | {"max_var": 60e3, "max_va": 120e3, "gain_error_pct": -4}
    batteries = {"a": inverter, "b": inverter, "bank": {"aggregate": ["a", "b"]}}
    site = Slow(30, batteries, meter={"load_var": 20e3}, partitions={"bank": {"shares_pct": {"x": 70, "y": 30}}})
    site.aim("y", -25)
    site.mode("x", "grid_target", export_w=40e3, hold_var=True, export_var=-5e3)
    site.holds(-40)
    assert site.grid.true_reactive_var == approx(5e3, abs=300)
    site.write("x", {"grid_target.hold_var": False})
    site.holds(-40)
    assert site.grid.true_reactive_var == approx(20e3, abs=1)


@pytest.mark.parametrize("ramp", [{"ramp_s": 80}, {"ramp_pct_per_s": 1}])
def test_a_grid_target_ramps_the_meter_and_answers_the_load_meanwhile(ramp):
    site = Slow(30)
    site.mode("a", "grid_target", export_w=50e3, **ramp)
    site.run(20)
    assert site.grid.true_power_w / 1000 == approx(10, abs=3)
    site.grid.load_w = 0
    site.run(30)
    assert site.grid.true_power_w / 1000 == approx(-20, abs=4)
    site.holds(-50, after_s=70)


def test_a_slower_device_is_steady_once_its_response_is_given():
    def swing_kw(response_s):
        site = Slow(0, {"a": SLOW | {"delay_s": 12, "settle_s": 60, "response_s": response_s}}, meter={"noise_w": 100})
        site.mode("a", "grid_target", export_w=0)
        site.grid.load_w = 40e3
        trace = site.imports_kw(200)[-60:]
        return max(trace) - min(trace)

    assert swing_kw(12) < 1 < 20 < swing_kw(1)


def test_a_batterys_own_meter_does_not_count_the_others():
    meters = {"grid": METER, "own": METER}
    site = Slow(0, {"a": SLOW | {"meter": "own"}, "b": SLOW}, meters=meters)
    site.mode("a", "grid_target", meter=2, export_w=30e3)
    site.run(30)
    site.aim("b", 80)
    for _ in range(20):
        site.run(1)
        assert site.kw("a") == approx(30, abs=0.3)


def test_a_follower_at_its_limit_knows_its_own_setpoint_before_the_power_shows():
    batteries = pair(delay_s=2) | {"b": SLOW | {"soc_pct": 49, "delay_s": 2}, "bank": {"aggregate": ["a", "b"]}}
    site = Slow(0, batteries, partitions={"bank": {"shares_pct": {"x": 50, "y": 50}}})
    site.mode("x", "grid_target", export_w=150e3)
    site.devices["b"].soc_pct = 48  # which lowers the limit a little below the setpoint
    for _ in range(5):
        site.run(1)
        assert site.value("x", "control.permitted_w") > 95e3


@pytest.mark.parametrize("meter_is_lost", [False, True])
def test_a_battery_that_was_stuck_the_other_way_comes_back_inside_the_limit(meter_is_lost):
    site = Slow(40, site={"import_limit_w": 70e3}, meter={"noise_w": 100})
    site.aim("a", 50)
    site.run(30)
    site.devices["a"].stuck = True
    site.aim("a", -100)
    site.run(40)
    site.grid.silent = meter_is_lost
    site.run(10)
    site.devices["a"].stuck = False
    assert max(site.imports_kw(60)) < 73


def test_a_stuck_batterys_setpoint_is_cut_when_the_load_takes_its_room():
    site = Slow(10, site={"import_limit_w": 70e3}, meter={"noise_w": 100})
    site.devices["a"].stuck = True
    site.aim("a", -100)
    site.run(40)
    site.grid.load_w = 60e3
    site.run(15)
    site.devices["a"].stuck = False
    assert max(site.holds(70)) < 73


def test_a_limit_is_steady_on_a_battery_that_reports_no_power_while_it_delivers():
    site = Slow(60, site={"export_limit_w": 10e3}, meter={"noise_w": 100})
    device = site.devices["a"]
    true_reading = device.latest
    device.latest = lambda: true_reading()._replace(power_w=0.0)
    site.aim("a", 100)
    site.run(30)
    for load_w in (60e3, 30e3):
        site.grid.load_w = load_w
        trace = site.imports_kw(120)[25:]
        assert -10.5 < min(trace) <= max(trace) < -4


def test_a_member_that_joins_takes_its_share_without_disturbing_the_meter():
    batteries = {"a": SLOW | {"delay_s": 2, "lag_s": 2}, "b": SLOW | {"delay_s": 0}, "bank": {"aggregate": ["a", "b"]}}
    site = Slow(90, batteries, site={"import_limit_w": 30e3, "export_limit_w": 0}, meter={"noise_w": 100})
    site.write("b", {"run.stop": True})
    site.mode("bank", "grid_target", export_w=-10e3)
    site.run(45)
    site.write("b", {"run.start": True})
    trace = site.imports_kw(120)
    assert 0 < min(trace) <= max(trace) < 16
    assert site.kw("b") == approx(40, abs=2)


def test_a_meter_that_froze_at_rest_gives_its_room_only_once():
    site = Slow(40, site={"import_limit_w": 70e3}, meter={"noise_w": 300})
    site.grid.frozen = True
    site.run(4)
    site.aim("a", -100)
    assert max(site.imports_kw(60)) < 72


def test_the_last_good_load_survives_a_restart(tmp_path):
    text = {"site": {"initial_state": "normal", "import_limit_w": 70e3}, "batteries": {"a": SLOW}}
    text = json.dumps(text | {"meters": {"grid": METER | {"load_w": 40e3}}})
    with closing(StateFolder(tmp_path)) as state:
        site = VirtualSite(text, state=state)
        site.run(5)
        Saver(site, state).save(everything=True)
    with closing(StateFolder(tmp_path)) as state:
        site = Site(parse_site_file(text, tmp_path / "site.yaml", {}), ManualClock(), state, virtual=True)
        site.meters["grid"].online = False
        site.start()
        site.plant.apply(
            [Write("a", "charge_discharge.target_pct", -100), Write("a", "charge_discharge.enabled", True)], OPERATOR
        )
        assert site.plant.ders["a"].decision.power_w == approx(-30e3)


def test_no_meter_is_called_silent_before_it_has_been_tried():
    config = parse_site_file(
        json.dumps(
            {
                "meters": {"grid": {"driver": "acuvim2", "host": "127.0.0.1"}},
                "batteries": {"a": {"driver": "sunspec", "host": "127.0.0.1"}},
            }
        ),
        Path("site.yaml"),
        {},
    )
    assert Site(config).plant.meters[0].alarms == {}
