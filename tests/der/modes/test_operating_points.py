"""Each mode's formula at points worked out from the manual: 100 kW out, 50 kW in, 44 kvar, 100 kVA, 400 V, 50 Hz."""

import pytest
from pytest import approx

from gateway.der.curves.curve import Curve, CurveType, X, Y
from gateway.der.modes.mode import MODES
from gateway.der.signals.signal import Quality
from tests.der.modes.rig import HERTZ_WATT, START_S, VOLT_VAR, VOLT_WATT, WATT_VAR, Rig, mode, target, timed_curve

DAY, TIME_MS = int(START_S // 86400), int(START_S % 86400 * 1000)


def following(name, curve, **settings):
    return {"curve.1": curve} | mode(name, curve=1, **settings)


def by_hour(hours, **settings):
    return mode("coordinated", target_day=DAY, target_time_ms=TIME_MS + hours * 3_600_000, **settings)


def reactive_current(**settings):
    common = {"deadband_low_pct": -2, "deadband_high_pct": 2, "sag_gradient": 2, "swell_gradient": 1}
    return mode("dynamic_reactive_current", **common | settings)


DYNAMIC_VOLT_WATT = mode("dynamic_volt_watt", gradient=5, deadband_low_pct=-1, deadband_high_pct=2)
DROOP = mode("frequency_watt", high_start_hz=0.2, low_start_hz=-0.2)
SMOOTHING = mode("smoothing", meter=1, gradient=0.5, deadband_low_w=-1000, deadband_high_w=2000)
IEEE = {"system.power_factor_sign": 2}
IN_VOLTS = Curve.of(CurveType.VOLT_VAR, X.VOLTS, Y.VAR_AS_MAX_WATTS_PCT, [(380, 20), (420, -20)])
WATT_PF = Curve.of(CurveType.WATT_VAR, X.WATTS, Y.POWER_FACTOR, [(0, -0.8), (60_000, 0.8)])
OFF_NOMINAL = Curve.of(CurveType.FREQUENCY_WATT, X.HERTZ_FROM_NOMINAL, Y.WATTS, [(-0.5, 10_000), (0.5, -10_000)])
OF_SNAPSHOT = Curve.of(CurveType.FREQUENCY_WATT, X.FREQUENCY_PCT, Y.SNAPSHOT_PCT, [(100.4, 100), (102.4, 0)])

POINTS = [
    # writes, what the meter then reads, kW, kvar, decided by
    (target(40), {}, 40, 0, "charge_discharge"),
    (target(-40), {}, -20, 0, "charge_discharge"),
    (target(80) | mode("power_limit", discharge_pct=30), {}, 30, 0, "power_limit"),
    (target(-80) | mode("power_limit", charge_pct=30), {}, -15, 0, "power_limit"),
    (target(80) | mode("power_limit", meter=1, discharge_pct=30), {"load_w": 25e3}, 55, 0, "power_limit"),
    (target(-80) | mode("power_limit", meter=1, charge_pct=60), {"load_w": 25e3}, -5, 0, "power_limit"),
    (target(-80) | mode("power_limit", meter=1, charge_pct=10), {"load_w": 25e3}, 0, 0, "power_limit"),
    (target(80) | mode("power_limit", meter=7, discharge_pct=30), {"load_w": 25e3}, 30, 0, "power_limit"),
    (by_hour(4, target_soc_pct=90), {}, -20, 0, "coordinated"),  # 80 kWh in 4 h
    (by_hour(2, target_soc_pct=20), {}, 30, 0, "coordinated"),
    (by_hour(-1, target_soc_pct=90), {}, -50, 0, "coordinated"),
    (by_hour(4, target_soc_pct=50), {}, 0, 0, "coordinated"),
    (by_hour(4, energy_request_wh=10_000), {}, -2.5, 0, "coordinated"),
    (by_hour(4, target_soc_pct=90, min_charge_s=8 * 3600), {}, -10, 0, "coordinated"),
    (by_hour(4, target_soc_pct=90, full_charge_s=3600), {}, -12.5, 0, "coordinated"),  # 50 kWh at most
    (by_hour(2, target_soc_pct=20, full_discharge_s=720), {}, 10, 0, "coordinated"),  # 20 kWh at most
    (by_hour(4, target_soc_pct=90, reference_day=DAY + 1), {}, 0, 0, "coordinated"),
    (mode("peak_limiting", meter=1, threshold_w=30e3), {"load_w": 50e3}, 20, 0, "peak_limiting"),
    (mode("peak_limiting", meter=1, threshold_w=30e3, ratio_pct=50), {"load_w": 50e3}, 10, 0, "peak_limiting"),
    (mode("peak_limiting", meter=1, threshold_w=30e3), {"load_w": 20e3}, 0, 0, "idle"),
    (mode("peak_limiting", meter=0, threshold_w=30e3), {"load_w": 50e3}, 0, 0, "idle"),
    (mode("response_2", meter=1, threshold_w=10e3, ratio_pct=80), {"load_w": -35e3}, -20, 0, "generation_following"),
    (mode("response_2", meter=1, threshold_w=10e3), {"load_w": 35e3}, 0, 0, "generation_following"),
    (mode("response_3", meter=1, threshold_w=10e3, ratio_pct=80), {"load_w": 35e3}, 20, 0, "load_following"),
    (mode("response_3", meter=1, threshold_w=10e3), {"load_w": -35e3}, 0, 0, "load_following"),
    (mode("agc", target_w=-12_345), {}, -12.345, 0, "agc"),
    (mode("agc", target_w=150e3), {}, 100, 0, "device_limit"),
    (mode("agc", target_w=20e3, min_soc_pct=50), {}, 0, 0, "agc"),
    (mode("agc", target_w=-20e3, max_soc_pct=50), {}, 0, 0, "agc"),
    (SMOOTHING, {"load_w": 12e3}, 5, 0, "smoothing"),
    (SMOOTHING, {"load_w": -11e3}, -5, 0, "smoothing"),
    (SMOOTHING, {"load_w": 1500}, 0, 0, "smoothing"),
    (target(100) | following("volt_watt", VOLT_WATT), {"voltage_v": 428}, 75, 0, "volt_watt"),  # 107 %
    (target(30) | following("volt_watt", VOLT_WATT), {"voltage_v": 428}, 30, 0, "charge_discharge"),
    (following("volt_watt", VOLT_WATT), {"voltage_v": 444}, -25, 0, "volt_watt"),  # 111 %
    (DROOP, {"frequency_hz": 49.3}, 20, 0, "frequency_watt"),  # 1 % of 50 Hz past the start, times 20
    (DROOP, {"frequency_hz": 50.7}, -10, 0, "frequency_watt"),
    (DROOP, {"frequency_hz": 50.2}, 0, 0, "idle"),
    (target(10) | DROOP, {"frequency_hz": 50.7}, -5, 0, "frequency_watt"),  # half the way to zero, half beyond
    (target(-10) | DROOP, {"frequency_hz": 49.3}, 10, 0, "frequency_watt"),
    (mode("frequency_watt", low_start_hz=-49.8, low_discharge_gradient=-40), {"frequency_hz": 49.3}, 40, 0, None),
    (mode("frequency_watt", high_start_hz=50.2), {"frequency_hz": 50.7}, -10, 0, None),
    (target(10) | DROOP | {"frequency_watt.min_soc_pct": 60}, {"frequency_hz": 49.3}, 10, 0, "charge_discharge"),
    (following("frequency_watt_curve", HERTZ_WATT), {"frequency_hz": 49.4}, 50, 0, "frequency_watt_curve"),
    (following("frequency_watt_curve", HERTZ_WATT), {"frequency_hz": 50.6}, -25, 0, "frequency_watt_curve"),
    (following("frequency_watt_curve", OFF_NOMINAL), {"frequency_hz": 49.9}, 2, 0, "frequency_watt_curve"),
    (
        by_hour(2, target_soc_pct=20)
        | following("frequency_watt_curve", OF_SNAPSHOT, priority=0)
        | {"coordinated.priority": 1},
        {"frequency_hz": 50.7},  # 101.4 %
        15,
        0,
        "frequency_watt_curve",
    ),
    (DYNAMIC_VOLT_WATT, {"voltage_v": 380}, 20, 0, "dynamic_volt_watt"),  # 4 % past the deadband
    (DYNAMIC_VOLT_WATT, {"voltage_v": 420}, -7.5, 0, "dynamic_volt_watt"),
    (target(30) | DYNAMIC_VOLT_WATT, {"voltage_v": 404}, 30, 0, "charge_discharge"),
    (reactive_current(), {"voltage_v": 360}, 0, 14.4, "dynamic_reactive_current"),  # 16 % of the current, at 90 %
    (reactive_current(gradient_mode=1), {"voltage_v": 360}, 0, 18, None),
    (reactive_current(), {"voltage_v": 440}, 0, -8.8, None),
    (reactive_current(gradient_mode=1), {"voltage_v": 396}, 0, 0, "idle"),
    (reactive_current(block_voltage_pct=95), {"voltage_v": 360}, 0, 0, "idle"),
    (mode("constant_var", target_pct=-50), {}, 0, -22, "constant_var"),
    ({"system.var_reference": 1} | mode("constant_var", target_pct=30), {}, 0, 30, "constant_var"),
    (target(100) | mode("constant_var", target_pct=100), {}, 89.8, 44, "va_limit"),
    (target(40) | mode("fixed_power_factor", discharging=0.8), {}, 40, 30, "charge_discharge"),
    (target(40) | mode("fixed_power_factor", discharging=0.8, absorb_discharging=True), {}, 40, -30, None),
    (target(-80) | mode("fixed_power_factor", charging=0.8, absorb_charging=True), {}, -40, -30, None),
    (target(100) | mode("fixed_power_factor", discharging=0.96), {}, 96, 28, "va_limit"),
    (following("volt_var", VOLT_VAR), {"voltage_v": 380}, 0, 22, "volt_var"),
    (following("volt_var", VOLT_VAR), {"voltage_v": 500}, 0, -44, "volt_var"),
    ({"grid.voltage_offset_v": 20} | following("volt_var", VOLT_VAR), {"voltage_v": 400}, 0, 22, None),
    (following("volt_var", IN_VOLTS), {"voltage_v": 410}, 0, -10, None),
    (target(60) | following("watt_var", WATT_VAR), {}, 60, -22, None),
    (target(-60) | following("watt_var", WATT_VAR), {}, -30, 11, None),
    (following("watt_var", WATT_VAR, meter=1), {"load_w": 60e3}, 0, -22, None),
    (target(30) | following("watt_var", WATT_PF), {}, 30, 0, None),  # halfway from -0.8 to 0.8 is unity
    (target(-40) | following("watt_var", WATT_PF), {}, -20, -15, None),
    (mode("power_factor_correction", meter=1), {"load_w": 40e3, "load_var": 30e3}, 0, 30, "power_factor_correction"),
    (mode("power_factor_correction", meter=1, target=0.8), {"load_w": 40e3, "load_var": -40e3}, 0, -10, None),
    (mode("power_factor_correction", meter=1, target=0.8), {"load_w": 40e3, "load_var": 10e3}, 0, 0, None),
    (mode("power_factor_correction", meter=1, lower_limit=0.7), {"load_w": 40e3, "load_var": 30e3}, 0, 0, None),
    (IEEE | mode("power_factor_correction", meter=1, target=0.8), {"load_w": 40e3, "load_var": 10e3}, 0, 40, None),
    (IEEE | mode("power_factor_correction", meter=1, target=-0.8), {"load_w": 40e3, "load_var": 10e3}, 0, -20, None),
    (
        target(20) | mode("power_factor_correction", meter=1, target=0.8),
        {"load_w": 40e3, "load_var": 30e3},
        20,
        15,
        None,
    ),
]


@pytest.mark.parametrize(("writes", "grid", "kw", "kvar", "decided_by"), POINTS)
def test_operating_point(writes, grid, kw, kvar, decided_by):
    rig = Rig(writes).grid(**grid)
    for _ in range(3):  # its own output must not move it
        assert (rig.kw, rig.kvar) == approx((kw, kvar), abs=0.001)
        assert decided_by in (None, rig.decided_by)
        rig.run()


HIGH_TRIP = timed_curve(CurveType.HIGH_VOLTAGE_TRIP, [(0.16, 120), (13, 120), (13, 110)])
LOW_TRIP = timed_curve(CurveType.LOW_VOLTAGE_TRIP, [(2, 50), (12, 90)])
VOLTAGE_RIDE = {
    "curve.1": HIGH_TRIP,
    "curve.2": LOW_TRIP,
    "curve.3": timed_curve(CurveType.LOW_VOLTAGE_CESSATION, [(0, 50)]),
} | mode("voltage_ride_through", high_trip_curve=1, low_trip_curve=2, low_cessation_curve=3)
FREQUENCY_RIDE = {
    "curve.1": timed_curve(CurveType.HIGH_FREQUENCY_TRIP, [(0.5, 52)]),
    "curve.2": timed_curve(CurveType.LOW_FREQUENCY_TRIP, [(0.5, 47), (20, 47), (20, 47.5)]),
} | mode("frequency_ride_through", high_trip_curve=1, low_trip_curve=2)


@pytest.mark.parametrize(
    ("writes", "grid", "flag", "trips_after_s"),
    [
        (VOLTAGE_RIDE, {"voltage_v": 500}, "voltage_ride_through.high", 0.2),
        (VOLTAGE_RIDE, {"voltage_v": 460}, "voltage_ride_through.high", 13),
        (VOLTAGE_RIDE, {"voltage_v": 279}, "voltage_ride_through.low", 7),  # 70 % is halfway along the slope
        (FREQUENCY_RIDE, {"frequency_hz": 52.1}, "frequency_ride_through.high", 0.5),
        (FREQUENCY_RIDE, {"frequency_hz": 47.2}, "frequency_ride_through.low", 20),
    ],
)
def test_ride_through_trips_at_its_curve(writes, grid, flag, trips_after_s):
    rig = Rig(writes, target(40), {"run.start_delay_s": 30}).grid(**grid).after(trips_after_s - 0.1, 0.1)
    assert (rig.kw, rig[f"{flag}_started"], rig[f"{flag}_operated"], rig[f"{flag}_blocked"]) == (40, True, False, False)
    rig.after(0.1)
    assert (rig.kw, rig[f"{flag}_operated"], rig.decided_by) == (0, True, flag.partition(".")[0])
    assert rig.after(60).kw == 0
    assert rig.grid(voltage_v=400, frequency_hz=50).after(29).kw == 0
    assert rig.after(1).kw == 40
    assert not rig.after(1)[f"{flag}_operated"] and not rig.der.alarms


def test_ride_through_times_each_level_from_when_it_was_reached():
    rig = Rig(VOLTAGE_RIDE, target(40)).grid(voltage_v=450).after(5)
    assert rig.grid(voltage_v=500).after(0.1).grid(voltage_v=450).after(7.8, 0.1).kw == 40
    assert rig.after(0.1).kw == 0


def test_a_momentary_cessation_ends_with_the_sag():
    rig = Rig(VOLTAGE_RIDE, target(40), {"run.start_delay_s": 30}).grid(voltage_v=160)
    assert (rig.kw, rig.decided_by, rig["run.started"]) == (0, "voltage_ride_through", True)
    assert rig.after(1).grid(voltage_v=400).kw == 40


def test_a_trip_outlasts_a_silent_meter():
    rig = Rig(VOLTAGE_RIDE, target(40)).grid(voltage_v=500).after(1)
    assert rig.grid(online=False).after(5).kw == 0


def test_pricing_gives_a_price_and_moves_nothing():
    rig = Rig(mode("pricing", price_cents_per_kwh=12.5))
    assert (rig["pricing.price_per_mwh"], rig.kw, rig.decided_by) == (125, 0, "idle")
    assert rig.set({"pricing.enabled": False})["pricing.price_per_mwh"] is None


def test_the_site_file_swaps_the_following_modes():
    rig = Rig(mode("response_2", meter=1), rules="swap_following_modes: true").grid(load_w=7000)
    assert (rig.kw, rig.decided_by, rig["response_2.input_w"], rig["response_2.output_w"]) == (
        7,
        "load_following",
        7000,
        7000,
    )


def test_coordinated_charging_arrives_on_time_and_rests():
    rig = Rig(by_hour(1, target_soc_pct=60)).after(3600)
    assert (rig["battery.usable_soc_pct"], rig.after(5).kw) == (approx(60), 0)


def test_agc_stops_at_its_own_window_and_says_what_to_expect():
    rig = Rig(mode("agc", target_w=80e3, min_soc_pct=35))
    assert [rig[f"agc.{name}"] for name in ("highest_w", "lowest_w", "expected_soc_pct")] == [100e3, -50e3, approx(40)]
    rig.after(1500)
    assert (rig["battery.usable_soc_pct"], rig.kw, rig["agc.highest_w"]) == (approx(35), 0, 0)


@pytest.mark.parametrize("name", [each.name for each in MODES.values() if "meter" in each.settings])
def test_a_mode_without_its_meter_raises_an_alarm_and_does_nothing(name):
    rig = Rig(mode(name, meter=1)).grid(online=False, load_w=50e3, voltage_v=300, frequency_hz=48)
    assert (rig.kw, rig.kvar, f"{name}.meter" in rig.der.alarms) == (0, 0, True)
    [reading] = [signal for short, signal in MODES[f"{name}.enabled"].readings.items() if short.startswith("input")]
    assert rig.der.read(reading) == (None, Quality.MISSING)
    assert f"{name}.meter" not in rig.grid(online=True).der.alarms
    value, quality = rig.der.read(reading)
    assert quality is Quality.GOOD
    assert rig.set({f"{name}.enabled": False}).der.read(reading) == (value, Quality.INACTIVE)
    assert not rig.der.alarms
