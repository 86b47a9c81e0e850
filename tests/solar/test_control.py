"""Solar in a whole site, on slow devices, judged by the power that truly flows."""

import json
from contextlib import closing

import pytest
from pytest import approx

from gateway.base.clock import ManualClock
from gateway.base.errors import BadInput
from gateway.der.basics.refusal import Refusal
from gateway.der.basics.roles import Origin, Role
from gateway.der.signals.signal import Quality
from gateway.der.solar.why import why
from gateway.store.folder import StateFolder
from tests.support.site import LOCAL_OPERATOR, VirtualSite
from tools.soak import plants, solar_plants

AGGREGATOR = Origin(Role.AGGREGATOR, "aggregator", "web")
SLOW = {"delay_s": 1, "lag_s": 1, "poll_s": 1, "poll_phase_s": 0.4, "reading_age_s": 0.5}
ROOF = {"driver": "simulated", "max_w": 100_000, "available_w": 90_000}
BATTERY = {
    "driver": "simulated",
    "voltage_v": 800,
    "capacity_wh": 1e6,
    "max_charge_w": 30_000,
    "max_discharge_w": 50_000,
}
METER = {"driver": "simulated", "load_w": 10_000}


def near(power_w):
    return approx(power_w, abs=1000)


class SolarSite(VirtualSite):
    def __init__(self, limit_w=None, solar=None, slow=True, clock=None, state=None, rules=None, **sections):
        pace = SLOW if slow else {}
        file = {
            "site": {"initial_state": "normal", "export_limit_w": limit_w, **(rules or {})},
            "meters": {"grid": METER | ({"poll_s": 1, "averaging_s": 1} if slow else {})},
            "batteries": {"bess": BATTERY | pace},
            "solar": {name: ROOF | pace | keys for name, keys in (solar or {"roof": {}}).items()},
        }
        super().__init__(json.dumps(file | sections), clock, state)
        self.roof, self.meter, self.bess = self.equipment["roof"], self.meters.get("grid"), self.devices["bess"]

    @property
    def export_w(self):
        return -self.meter.true_power_w

    def exports_w(self, seconds):
        return [self.run(1) or self.export_w for _ in range(seconds)]

    def alarms(self, unit="roof"):
        return set(self.plant.units[unit].alarms)

    def why(self):
        return why(self.plant.units["roof"])

    def dispatch(self, power_w):
        self.write("bess", {"charge_discharge.target_w": power_w, "charge_discharge.enabled": True})

    def hold_meter(self, export_w):
        self.write("bess", {"grid_target.export_w": export_w, "grid_target.enabled": True})


@pytest.mark.parametrize("name", solar_plants.TRIALS)
def test_it_meets_the_closed_loop_targets_on_random_plants(name):
    figures = plants.figures_of(name, 10, trials=solar_plants.TRIALS)
    assert list(figures.misses()) == [], figures


def test_sun_that_the_meter_shows_first_is_not_cut_twice():
    figures = plants.Figures()
    solar_plants.TRIALS["grid_target"](1_010_821, figures)
    assert max(figures.values["overshoot_pct"]) < 2


def test_solar_is_not_cut_for_an_excess_that_a_slow_battery_is_about_to_take():
    """The battery needs over 12 s for the sun's step, so the backstop acts while it is still on its way."""
    plant = solar_plants.SolarPlant(2_010_705)
    plant.file["site"]["export_limit_w"] = 0
    plant.start(0.4 * plant.rating_w)
    plant.write_all("grid_target", export_w=0)
    plant.watch(0.0, seconds=30)
    plant.shine(plant.rating_w)
    for _ in range(40):
        assert plant.watch(0.0, seconds=1).highest_pct(-1) < 35
        assert plant.inverters[0].true_power_w > 0.9 * plant.rating_w


@pytest.mark.parametrize("limit_w", [None, 150_000])
def test_with_nothing_to_limit_it_it_is_measured_and_never_commanded(limit_w):
    site = SolarSite(limit_w)
    site.run(40)
    assert site.roof.held is None
    assert site.value("roof", "solar.power_w") == approx(90_000)
    assert site.value("roof", "solar.energy_wh") == approx(1000, rel=0.02)
    assert site.why() == "Nothing limits it"


def test_an_instant_plant_is_right_in_one_pass():
    site = SolarSite(40_000, slow=False)
    assert (site.export_w, site.value("roof", "solar.power_w"), site.value("grid", "meter.power_w")) == approx(
        (40_000, 50_000, -40_000)
    )
    site.meter.load_w = 25_000
    site.run(1)
    assert site.export_w == approx(40_000)


def test_the_export_limit_cuts_the_battery_first_and_solar_last():
    site = SolarSite(100_000)
    site.dispatch(50_000)
    site.run(40)
    assert (site.bess.true_power_w, site.roof.true_power_w) == (near(20_000), near(90_000))
    site.write("@site", {"limits.export_w": 30_000})
    site.run(40)
    assert (site.bess.true_power_w, site.roof.true_power_w) == (near(0), near(40_000))
    assert site.value("roof", "solar.curtailed")
    assert site.why() == "Held at 40 % for the site's export limit of 30 kW"
    site.write("@site", {"limits.export_w": 2e9})
    assert max(site.exports_w(60)) < 101_000
    assert (site.bess.true_power_w, site.roof.true_power_w) == (near(20_000), near(90_000))
    assert site.alarms("@site") == set()


def test_a_grid_target_curtails_only_what_the_battery_cannot_absorb():
    site = SolarSite()
    site.hold_meter(60_000)
    site.run(40)
    assert (site.bess.true_power_w, site.roof.held) == (near(-20_000), None)
    site.hold_meter(20_000)
    site.run(40)
    assert (site.bess.true_power_w, site.roof.true_power_w) == (near(-30_000), near(60_000))
    assert site.value("roof", "solar.limited_by") == "grid_target"
    site.write("bess", {"run.stop": True})
    site.run(40)
    assert (site.export_w, site.roof.true_power_w) == (near(20_000), near(30_000))
    site.write("bess", {"run.start": True})
    site.run(40)
    assert (site.bess.true_power_w, site.export_w) == (near(-30_000), near(20_000))
    site.write("bess", {"grid_target.enabled": False})
    site.run(20)
    assert site.roof.true_power_w == near(90_000) and site.roof.held.is_unlimited


def test_a_target_beyond_the_import_limit_does_not_throw_the_sun_away():
    site = SolarSite(solar={"roof": {"available_w": 15_000}}, rules={"import_limit_w": 5_000})
    site.hold_meter(-60_000)
    site.run(90)
    assert (site.export_w, site.roof.true_power_w) == (near(-5_000), near(15_000))


def test_a_follower_takes_back_sun_that_was_curtailed():
    site = SolarSite(0, {"roof": {"available_w": 35_000}})
    site.run(40)
    assert site.roof.true_power_w == near(10_000)
    site.write("bess", {"response_2.meter": 1, "response_2.threshold_w": 0, "response_2.enabled": True})
    site.run(90)
    assert (site.bess.true_power_w, site.roof.true_power_w) == (near(-25_000), near(35_000))


def test_the_sun_does_not_pass_the_limit_when_it_returns_from_a_short_cloud():
    site = SolarSite(40_000)
    site.run(40)
    site.roof.available_w = 20_000
    site.run(60)
    assert not site.value("roof", "solar.curtailed")
    site.roof.available_w = 90_000
    exports_w = site.exports_w(40)
    assert max(exports_w) < 43_000 and exports_w[-1] == near(40_000)


def test_inverters_share_a_cut_by_rating_and_one_in_shade_leaves_its_share():
    site = SolarSite(50_000, {"roof": {}, "barn": {"max_w": 50_000}})
    site.run(45)
    assert (site.roof.true_power_w, site.equipment["barn"].true_power_w) == (near(40_000), near(20_000))
    site.equipment["barn"].available_w = 5_000
    site.run(45)
    assert site.roof.true_power_w == near(55_000)


@pytest.mark.parametrize("fault", ["stuck", "silent", "dry_run"])
def test_one_that_cannot_be_cut_counts_at_what_it_gives_and_the_other_makes_room(fault):
    site = SolarSite(solar={"roof": {"available_w": 40_000, "dry_run": fault == "dry_run"}, "barn": {}})
    site.run(5)
    site.roof.stuck, site.roof.online = fault == "stuck", fault != "silent"
    site.run(5)
    site.write("@site", {"limits.export_w": 40_000})
    site.run(70)
    assert (site.export_w, site.roof.true_power_w) == (near(40_000), near(40_000))
    assert site.alarms() == {"stuck": {"not_following"}, "silent": {"stale"}, "dry_run": set()}[fault]


def test_solar_that_passes_the_limit_whatever_it_is_told_raises_the_sites_alarm():
    site = SolarSite()
    site.roof.stuck = True
    site.write("@site", {"limits.export_w": 40_000})
    site.run(40)
    assert "export_limit" in site.alarms("@site")
    site.roof.stuck = False
    site.write("@site", {"limits.export_w": 39_000})
    site.run(80)
    assert site.export_w == near(39_000) and not site.alarms() | site.alarms("@site")


@pytest.mark.parametrize(("load_w", "most_w"), [(10_000, 40_000), (-15_000, 25_000)])
def test_losing_the_meter_never_raises_it(load_w, most_w):
    site = SolarSite(40_000)
    site.meter.load_w = load_w
    site.run(45)
    site.meter.silent = True
    for sun_w in (90_000, 10_000, 90_000):
        site.roof.available_w = sun_w
        assert max(site.exports_w(30)) < 41_000
    assert site.roof.true_power_w == near(most_w)


def test_without_a_meter_the_limit_is_on_solar_and_batteries_together():
    site = SolarSite(40_000, meters={})
    site.dispatch(-30_000)
    site.run(40)
    assert site.roof.true_power_w == near(70_000)


def test_a_stop_of_the_solar_cuts_a_charge_that_the_import_limit_no_longer_allows():
    site = SolarSite(rules={"import_limit_w": 20_000})
    site.dispatch(-30_000)
    site.run(30)
    site.write("roof", {"run.stop": True})
    assert site.plant.ders["bess"].decision.power_w == near(-10_000)


def test_a_stop_shows_when_it_is_seen_and_is_held_by_rank():
    site = SolarSite()
    site.write("roof", {"run.stop": True})
    assert (site.value("roof", "run.stopping"), site.value("roof", "run.stopped")) == (True, False)
    site.run(10)
    assert site.value("roof", "run.stopped") and site.why() == "Stopped by master 1"
    with pytest.raises(Refusal, match="outranks"):
        site.write("roof", {"run.start": True}, AGGREGATOR)
    site.write("roof", {"run.start": True}, LOCAL_OPERATOR)
    site.run(10)
    assert site.roof.true_power_w == near(90_000)


def test_a_stop_that_does_not_arrive_says_so():
    site = SolarSite()
    site.roof.online = False
    site.write("roof", {"run.stop": True})
    site.run(5)
    assert "stop_undelivered" in site.alarms() and not site.value("roof", "run.stopped")
    assert site.plant.units["roof"].read("solar.power_w") == (90_000, Quality.STALE)
    site.roof.online = True
    site.run(10)
    assert site.value("roof", "run.stopped") and not site.alarms()


def test_the_tighter_limit_holds_by_rank_and_a_timed_one_gives_way_to_the_one_before():
    site = SolarSite(slow=False)
    site.write("roof", {"solar.limit_pct": 60, "solar.limit_w": 50_000})
    assert site.roof.true_power_w == approx(50_000)
    with pytest.raises(Refusal, match="outranks"):
        site.write("roof", {"solar.limit_w": 55_000}, AGGREGATOR)
    site.write("roof", {"solar.limit_pct": 20}, lasts_s=30)
    site.run(29)
    assert site.roof.true_power_w == approx(20_000)
    site.run(2)
    assert site.roof.true_power_w == approx(50_000)
    site.write("roof", {"solar.limit_reversion_s": 10})
    site.run(11)
    assert site.roof.true_power_w == approx(90_000)


def test_a_stop_and_a_limit_survive_a_restart(tmp_path):
    with closing(StateFolder(tmp_path)) as state:
        SolarSite(state=state).write("roof", {"run.stop": True, "solar.limit_pct": 30})
    with closing(StateFolder(tmp_path)) as state:
        site = SolarSite(state=state, clock=ManualClock(), slow=False)
        assert site.roof.true_power_w == 0
        site.write("roof", {"run.start": True})
        assert site.roof.true_power_w == approx(30_000)


def test_an_interlock_limits_it_and_stops_it_and_no_role_starts_it():
    site = SolarSite(
        slow=False,
        io={"plc": {"driver": "simulated", "inputs": {"fire": False, "hot": False}}},
        interlocks={
            "fire": {"when": "plc.fire", "stop": ["roof"]},
            "hot": {"when": "plc.hot", "limit_pct": {"roof": 25}},
        },
    )
    site.equipment["plc"].set_input("hot", True)
    site.run()
    assert site.roof.true_power_w == approx(25_000) and site.why() == "Held at 25 % by interlock hot"
    site.equipment["plc"].set_input("fire", True)
    site.run()
    assert site.roof.true_power_w == 0
    with pytest.raises(Refusal, match="interlock fire"):
        site.write("roof", {"run.start": True}, LOCAL_OPERATOR)


@pytest.mark.parametrize("power_w", [-60_000, 4e6])
def test_a_power_that_cannot_be_true_is_flagged_and_moves_nothing(power_w, monkeypatch):
    site = SolarSite(100_000)
    site.dispatch(50_000)
    site.run(40)
    latest = site.roof.latest
    monkeypatch.setattr(site.roof, "latest", lambda: latest()._replace(power_w=power_w))
    assert site.exports_w(10) == [near(100_000)] * 10
    assert site.alarms() == {"implausible"}
    assert site.plant.units["roof"].read("solar.power_w") == (approx(90_000), Quality.STALE)


def test_a_fault_in_the_curtailment_holds_the_solar_at_zero(monkeypatch):
    site = SolarSite(slow=False)
    monkeypatch.setattr(site.plant.passes.solar, "curtail", lambda *_: 1 / 0)
    site.plant.tick()
    assert site.roof.true_power_w == 0 and "software" in site.alarms()


def test_solar_in_an_aggregate_is_refused_with_its_line():
    text = f"batteries:\n  bess: {json.dumps(BATTERY)}\n  bank:\n    aggregate:\n      - bess\n      - roof\n"
    with pytest.raises(BadInput, match="'roof' is under `solar:`") as refusal:
        VirtualSite(f"{text}solar:\n  roof: {json.dumps(ROOF)}\n")
    assert refusal.value.line == 6
