"""A reading that cannot be true is flagged and alarmed, and reaches no mode, ledger or counter."""

import math
import random

import pytest

from gateway.bal.detail import Detail
from gateway.bal.meter import MeterReading
from gateway.der.curves.curve import CurveType
from gateway.der.signals.signal import Quality
from tests.der.modes.rig import timed_curve
from tests.support.site import VirtualSite

RATED = "driver: simulated, voltage_v: 800, capacity_wh: 200000, max_charge_w: 100000, max_discharge_w: 100000"
SLOW = ", delay_s: 1, lag_s: 1, poll_s: 1, reading_age_s: 1"
SLOW_METER = ", poll_s: 1, averaging_s: 0.5, reading_age_s: 0.5"


def site_of(battery=SLOW, meter=SLOW_METER, rules="", more="", meters=""):
    return VirtualSite(f"""
site: {{initial_state: normal{rules}}}
meters:
  grid: {{driver: simulated, load_w: 40000{meter}}}
  {meters}
batteries:
  unit: {{{RATED}, max_var: 44000{battery}}}
{more}
""")


def aim(site, power_w, battery="unit"):
    site.write(battery, {"charge_discharge.target_w": power_w, "charge_discharge.enabled": True})


def alarms(site, unit):
    return set(site.plant.units[unit].alarms)


def quality(site, unit, signal):
    return site.plant.units[unit].read(signal)[1]


def tamper(device, change=None, **values):
    """Have a device's readings changed on their way to the gateway. Returns what undoes that."""
    latest = device.latest
    device.latest = lambda: change(latest()) if change else latest()._replace(**values)
    return lambda: delattr(device, "latest")


def follow_frequency(site):
    site.write("unit", {"frequency_watt.enabled": True})


@pytest.mark.parametrize(
    ("values", "alarm"),
    [
        ({"voltage_v": 0, "frequency_hz": 0}, "dead_bus"),
        ({"voltage_v": 0, "frequency_hz": 47}, "dead_bus"),
        ({"frequency_hz": 0}, "implausible"),
        ({"frequency_hz": 4.99}, "implausible"),
        ({"frequency_hz": -math.inf}, "implausible"),
        ({"frequency_hz": 49, "voltage_v": 6553.5}, "implausible"),
        ({"frequency_hz": 49, "power_w": 2.1e9}, "implausible"),
        ({"frequency_hz": 49, "reactive_var": -2.1e9}, "implausible"),
        ({"frequency_hz": 49, "power_w": math.nan}, "implausible"),
        ({"frequency_hz": 49, "phase_current_a": (1, math.inf, None)}, "implausible"),
    ],
)
def test_frequency_watt_does_not_follow_a_meter_that_cannot_be_right(values, alarm):
    site = site_of()
    follow_frequency(site)
    site.run(3)
    mend = tamper(site.meters["grid"], **values)
    site.run(10)
    assert site.devices["unit"].true_power_w == 0
    assert alarms(site, "grid") == {alarm} and "frequency_watt.meter" in alarms(site, "unit")
    for unit in ("grid", "unit"):
        assert site.plant.units[unit].read("meter.frequency_hz") == (50, Quality.STALE)
    assert site.plant.units["grid"].read("meter.power_w") == (pytest.approx(40_000), Quality.STALE)
    assert site.value("grid", "energy.received_wh") < 60
    mend()
    site.meters["grid"].frequency_hz = 49
    site.run(10)
    assert site.devices["unit"].true_power_w > 20_000 and not alarms(site, "grid")


def test_a_meters_rating_in_the_site_file_narrows_what_is_believed():
    site = site_of(meter=", max_power_w: 200000")
    for load_w, expected in ((590_000, set()), (610_000, {"implausible"})):
        site.meters["grid"].load_w = load_w
        site.run(1)
        assert alarms(site, "grid") == expected


def test_a_meter_above_the_sites_nominal_voltage_is_believed():
    site = site_of(meter=", voltage_v: 11000")
    site.run(2)
    assert site.plant.units["grid"].read("meter.voltage_v") == (11_000, Quality.GOOD)


def ride_through(site):
    curve = timed_curve(CurveType.LOW_VOLTAGE_TRIP, [(2, 50)])
    site.write(
        "unit", {"curve.1": curve, "voltage_ride_through.low_trip_curve": 1, "voltage_ride_through.enabled": True}
    )


@pytest.mark.parametrize("volts", [0, 60])
@pytest.mark.parametrize("source", ["meter", "inverter"])
def test_ride_through_alone_takes_the_voltage_of_a_bus_that_has_no_frequency(source, volts):
    site = site_of()
    ride_through(site)
    follow_frequency(site)
    if source == "meter":
        tamper(site.meters["grid"], voltage_v=volts, frequency_hz=0)
    else:
        tamper(site.devices["unit"], detail=Detail(ac=MeterReading(0, voltage_v=volts, frequency_hz=0)))
    site.run(1)
    assert site.plant.units["unit"].read("meter.voltage_v") == (volts, Quality.GOOD)
    assert quality(site, "unit", "meter.frequency_hz") is Quality.STALE
    assert site.value("unit", "control.requested_w") == 0
    site.run(3)
    assert "tripped" in alarms(site, "unit")


def test_an_aggregate_takes_the_frequency_of_a_member_whose_bus_is_live():
    site = site_of(more=f"  other: {{{RATED}}}\n  both: {{aggregate: [unit, other]}}")
    for name, volts, hertz in (("unit", 0, 0), ("other", 400, 49.9)):
        tamper(site.devices[name], detail=Detail(ac=MeterReading(0, voltage_v=volts, frequency_hz=hertz)))
    site.run(1)
    assert site.plant.units["both"].read("meter.frequency_hz") == (49.9, Quality.GOOD)


PARTITIONS = "partitions:\n  unit: {shares_pct: {one: 50, two: 50}}"


def assert_books_untouched(site):
    assert [site.value(name, "battery.soc_pct") for name in ("one", "two")] == pytest.approx([49.9, 50], abs=0.1)
    for name in ("unit", "one"):
        counters = [site.value(name, f"energy.{each}") for each in ("delivered_wh", "received_wh", "delivered_varh")]
        assert all(each < 100 for each in counters)


@pytest.mark.parametrize("reports_power", ["true", "false"])
@pytest.mark.parametrize("power_w", [-2.1e9, 2.1e9, -500_000, math.nan, math.inf])
def test_one_wild_sample_of_a_batterys_own_meter_is_dropped(power_w, reports_power):
    site = site_of(
        f"{SLOW}, meter: own, reports_power: {reports_power}", meters="own: {driver: simulated}", more=PARTITIONS
    )
    aim(site, 10_000, "one")
    site.run(8)
    mend = tamper(site.meters["own"], power_w=power_w)
    site.run(1)
    assert alarms(site, "own") == {"implausible"} and site.power_w("unit") == pytest.approx(10_000, abs=200)
    mend()
    site.run(3)
    assert_books_untouched(site)
    assert site.value("own", "energy.delivered_wh") < 100 and not alarms(site, "own")


@pytest.mark.parametrize(
    "values",
    [
        {"power_w": 2.1e9},
        {"power_w": -400_000},
        {"power_w": math.nan},
        {"reactive_var": 2.1e9},
        {"reactive_var": -math.inf},
        {"current_a": 32_767},
        {"voltage_v": 6553.5},
        {"voltage_v": math.nan},
        {"soc_pct": 655.35},
        {"soc_pct": math.nan},
        {"capacity_wh": 4.2e9},
        {"max_discharge_w": math.nan},
    ],
    ids=str,
)
def test_a_wild_reading_of_a_battery_counts_as_stale(values):
    site = site_of(more=PARTITIONS)
    aim(site, 10_000, "one")
    site.run(8)
    mend = tamper(site.devices["unit"], **values)
    site.run(1)
    assert alarms(site, "unit") & {"implausible", "stale"} == {"implausible"}
    assert {quality(site, name, "battery.power_w") for name in ("unit", "one")} == {Quality.STALE}
    assert site.value("unit", "battery.voltage_v") == 800
    mend()
    site.run(8)
    assert_books_untouched(site)
    assert not alarms(site, "unit") and site.devices["unit"].true_power_w == pytest.approx(10_000, abs=100)


def test_a_probe_that_gives_no_number_is_left_out_and_the_battery_runs_on():
    site = site_of()
    tamper(site.devices["unit"], detail=Detail(temperatures_c=(math.nan, 25), extra={"cabinet_c": math.inf}))
    site.run(1)
    assert site.plant.units["unit"].read("cells.max_temperature_c") == (25, Quality.GOOD)
    assert site.value("unit", "equipment.cabinet_c") is None


@pytest.mark.parametrize("jumped_wh", [4.2e9, 0])
def test_an_energy_register_that_jumps_is_held_until_it_proves_to_have_been_reset(jumped_wh):
    site = site_of()
    register = {"imported_wh": 50_000}
    tamper(site.meters["grid"], lambda reading: reading._replace(**register))
    site.run(1)
    register["imported_wh"] = jumped_wh
    site.run(1)
    assert site.plant.units["grid"].read("energy.received_wh") == (50_000, Quality.STALE)
    assert alarms(site, "grid") == {"implausible_energy"} and quality(site, "grid", "meter.power_w") is Quality.GOOD
    site.run(10)
    assert site.plant.units["grid"].read("energy.received_wh") == (jumped_wh, Quality.GOOD)


AVOIDANCE = """
controller:
  components: [{type: import_avoidance, priority: 1, schedule: [{days: [all], start: '00:00', end: '24:00'}]}]
"""


@pytest.mark.parametrize("frozen_at_w", [20_000, 150_000])
@pytest.mark.parametrize("plant", [("", ""), (SLOW, SLOW_METER)], ids=["instant", "slow"])
def test_a_frozen_meter_is_lost_and_stays_lost_until_it_moves(plant, frozen_at_w):
    site = site_of(*plant, rules=", export_limit_w: 10000")
    meter, raised = site.meters["grid"], []
    meter.load_w = frozen_at_w
    site.run(10)
    meter.frozen, meter.load_w = True, 0
    site.plant.alarm_listeners.append(lambda unit, alarm, active: unit.name == "grid" and raised.append(active))
    site.write("unit", {"response_3.meter": 1, "response_3.ratio_pct": 100, "response_3.enabled": True})
    site.run(25)
    assert alarms(site, "grid") == {"frozen"} and quality(site, "grid", "meter.power_w") is Quality.STALE
    site.run(120)
    assert raised == [True] and meter.true_power_w == pytest.approx(0, abs=100)
    meter.frozen = False
    site.run(2)
    assert raised == [True, False]


def test_import_avoidance_lets_go_of_a_frozen_meter():
    site = site_of(rules=", export_limit_w: 10000", more=AVOIDANCE)
    meter = site.meters["grid"]
    site.run(60)
    meter.load_w = 60_000
    site.run(2)
    meter.frozen = True
    site.run(60)
    assert alarms(site, "grid") == {"frozen"} and meter.true_power_w >= -10_000


def test_a_meter_is_frozen_if_the_batteries_vars_do_not_show():
    site = site_of()
    site.run(3)
    site.meters["grid"].frozen = True
    site.write("unit", {"constant_var.target_pct": 80, "constant_var.enabled": True})
    site.run(15)
    assert alarms(site, "grid") == {"frozen"}


def test_a_frozen_own_meter_gives_way_to_the_devices_figure():
    site = site_of(f"{SLOW}, meter: own", meters="own: {driver: simulated}")
    site.meters["own"].frozen = True
    aim(site, 50_000)
    site.run(15)
    assert alarms(site, "own") == {"frozen"} and site.power_w("unit") == pytest.approx(50_000, abs=100)
    assert not alarms(site, "grid")


def test_a_meter_with_a_live_voltage_is_excused_one_move_since_a_load_may_cancel_it():
    site = site_of()
    noise = random.Random(1)
    tamper(site.meters["grid"], lambda reading: reading._replace(power_w=0, voltage_v=400 + noise.random()))
    site.run(10)
    for power_w, expected in ((30_000, set()), (60_000, {"frozen"})):
        aim(site, power_w)
        site.run(60)
        assert alarms(site, "grid") == expected


def never_doubted(site):
    def listener(unit, alarm, active):
        assert alarm.name != "frozen", f"{unit.name} was taken for frozen"

    site.plant.alarm_listeners.append(listener)


@pytest.mark.parametrize("seed", range(12))
def test_a_noiseless_meter_is_not_frozen_whatever_the_load_and_the_batteries_do(seed):
    dice = random.Random(seed)
    battery = f", delay_s: {dice.uniform(0, 2)}, poll_s: 1, reading_age_s: {dice.uniform(0, 2)}" if seed % 3 else ""
    site = site_of(
        battery,
        SLOW_METER if seed % 2 else "",
        more=f"  other: {{{RATED}, meter: own}}",
        meters="own: {driver: simulated}",
    )
    never_doubted(site)
    device, meter = site.devices["unit"], site.meters["grid"]
    for _ in range(40):
        match dice.randrange(6):
            case 0 | 1:
                aim(site, dice.uniform(-100_000, 100_000), dice.choice(["unit", "other"]))
            case 2:
                meter.load_w = dice.uniform(0, 100_000)
            case 3:
                site.write("unit", {"response_3.meter": 1, "response_3.enabled": dice.random() < 0.5})
            case 4:
                device.online = not device.online
            case 5:
                site.write("unit", {"constant_var.target_pct": dice.uniform(-99, 99), "constant_var.enabled": True})
        site.run(dice.choice([0, 1, 2, 20]))


def test_an_instant_meter_is_not_frozen_when_the_load_cancels_the_battery():
    site = site_of("", "")
    never_doubted(site)
    for power_w in (30_000, 60_000, 0):
        site.meters["grid"].load_w = 40_000 + power_w
        aim(site, power_w)
        site.run(30)
        assert site.value("grid", "meter.power_w") == 40_000


@pytest.mark.parametrize(("step_w", "key"), [(1000, ""), (10_000, ""), (50_000, ", resolution_w: 50000")])
def test_a_coarse_meter_is_not_frozen(step_w, key):
    site = site_of(meter=SLOW_METER + key)
    never_doubted(site)
    tamper(site.meters["grid"], lambda r: MeterReading(r.at_s, round(r.power_w / step_w) * step_w))
    for power_w in range(0, 90_000, 3000):
        aim(site, power_w)
        site.run(8)


def test_a_meter_that_does_not_see_the_batteries_is_not_frozen():
    site = site_of(meter=", sees_batteries: false")
    never_doubted(site)
    aim(site, 80_000)
    site.run(30)


@pytest.mark.parametrize("battery", ["", SLOW], ids=["instant", "slow"])
def test_a_battery_that_runs_empty_just_as_the_load_falls_does_not_make_its_meter_frozen(battery):
    site = site_of(battery, "")
    never_doubted(site)
    aim(site, 50_000)
    site.run(20)
    site.devices["unit"].soc_pct, site.meters["grid"].load_w = 0, -30_000
    site.run(30)


def test_a_frozen_meter_is_found_among_many_batteries():
    members = [f"member{number}" for number in range(30)]
    entries = "".join(f"  {name}: {{{RATED}}}\n" for name in members)
    site = site_of(more=f"{entries}  all: {{aggregate: [{', '.join(members)}]}}")
    aim(site, 1e6, "all")
    site.run(20)
    assert not alarms(site, "grid")
    site.meters["grid"].frozen = True
    aim(site, 0, "all")
    site.run(8)
    assert alarms(site, "grid") == {"frozen"}


def test_an_inverters_wild_voltage_is_flagged_and_trips_nothing():
    site = site_of()
    curve = timed_curve(CurveType.HIGH_VOLTAGE_TRIP, [(0.16, 120)])
    site.write(
        "unit", {"curve.1": curve, "voltage_ride_through.high_trip_curve": 1, "voltage_ride_through.enabled": True}
    )
    tamper(site.devices["unit"], detail=Detail(ac=MeterReading(0, voltage_v=6553.5, frequency_hz=50)))
    site.run(3)
    assert quality(site, "unit", "meter.voltage_v") is Quality.STALE
    assert alarms(site, "unit") == {"voltage_ride_through.meter"}


def test_a_very_late_meter_is_not_frozen():
    site = site_of(meter=", poll_s: 1, reading_age_s: 10")
    never_doubted(site)
    site.run(20)
    aim(site, 80_000)
    site.run(30)
