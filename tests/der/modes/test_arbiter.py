"""How modes, leases, strategies and limits combine."""

import pytest
from pytest import approx

from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.control.demand import Demand, Tier
from tests.der.modes.rig import VOLT_VAR, VOLT_WATT, WATT_VAR, Rig, mode, target
from tests.support.site import VirtualSite

CURVES = {"curve.1": VOLT_VAR, "curve.2": VOLT_WATT, "curve.3": WATT_VAR}
DROOP = mode("frequency_watt", low_start_hz=-0.2)
LOW = {"frequency_hz": 49.3}  # 20 kW of droop
LOAD = {"load_w": 50e3}


def peak(**settings):
    return mode("peak_limiting", meter=1, threshold_w=60e3, **settings)


def follow(**settings):
    return mode("response_3", meter=1, ratio_pct=20, **settings)


class Asking:
    def __init__(self, *demands):
        self._demands = demands

    meter_numbers = ()

    def demands(self, view, now):
        return self._demands


@pytest.mark.parametrize(
    ("writes", "grid", "kw", "kvar", "decided_by"),
    [
        (target(10) | mode("agc", target_w=70e3), {}, 10, 0, "charge_discharge"),
        (target(10, priority=2) | mode("agc", target_w=70e3, priority=1), {}, 70, 0, "agc"),
        (target(30, priority=2) | follow(priority=1), LOAD, 10, 0, "load_following"),
        (mode("agc", target_w=70e3, priority=1) | follow(priority=2), LOAD, 70, 0, "agc"),
        (mode("agc", target_w=70e3, priority=2) | follow(priority=1), LOAD, 10, 0, "load_following"),
        (follow() | mode("smoothing", meter=1, gradient=0.1), LOAD, 15, 0, "load_following"),
        (follow() | mode("coordinated", target_soc_pct=100), LOAD, -40, 0, "coordinated"),
        (target(-100) | peak(), LOAD, -10, 0, "peak_limiting"),
        (target(-100, priority=1) | peak(priority=2), LOAD, -50, 0, "charge_discharge"),
        (target(40) | peak(), {"load_w": 70e3}, 40, 0, "charge_discharge"),
        (peak() | mode("power_limit", discharge_pct=5, priority=9), {"load_w": 70e3}, 5, 0, "power_limit"),
        (mode("agc", target_w=70e3) | mode("power_limit", discharge_pct=5, priority=9), {}, 5, 0, "power_limit"),
        (mode("agc", target_w=70e3) | DROOP, LOW, 90, 0, "frequency_watt"),
        (target(60) | mode("power_limit", discharge_pct=30) | DROOP, LOW, 50, 0, "frequency_watt"),
        (target(90) | mode("power_limit", discharge_pct=95) | DROOP, LOW, 100, 0, "device_limit"),
        (target(70) | mode("volt_watt", curve=2, priority=9) | DROOP, LOW | {"voltage_v": 428}, 75, 0, "volt_watt"),
        (mode("volt_watt", curve=2) | mode("power_limit", charge_pct=10), {"voltage_v": 448}, -5, 0, None),
        (DROOP | {"run.stop": True}, LOW, 0, 0, "stop"),
        (DROOP | {"reserve.min_pct": 50}, LOW, 0, 0, "soc_limit"),
        (mode("volt_var", curve=1) | mode("constant_var", target_pct=-25), {"voltage_v": 380}, 0, -11, "constant_var"),
        (mode("volt_var", curve=1) | mode("constant_var", priority=1), {"voltage_v": 380}, 0, 22, "volt_var"),
        (target(40) | mode("volt_var", curve=1) | mode("watt_var", curve=3), {"voltage_v": 380}, 40, 11, None),
        (
            mode("constant_var", target_pct=25) | mode("dynamic_reactive_current", sag_gradient=1),
            {"voltage_v": 360},
            0,
            20,
            "dynamic_reactive_current",
        ),
    ],
)
def test_modes_together(writes, grid, kw, kvar, decided_by):
    rig = Rig(CURVES, writes).grid(**grid)
    assert (rig.kw, rig.kvar) == (kw, kvar) and decided_by in (None, rig.decided_by)


def test_the_limit_shows_again_after_an_emergency():
    rig = Rig(target(60), mode("power_limit", discharge_pct=30), DROOP).grid(**LOW).grid(frequency_hz=50)
    assert (rig.kw, rig["battery.max_discharge_w"]) == (30, 30e3)


def test_the_site_limit_holds_an_emergency_mode():
    rig = Rig(DROOP, rules="export_limit_w: 5000").grid(**LOW)
    assert (rig.kw, rig.decided_by) == (5, "export_limit")


def test_the_lower_tiers():
    rig = Rig()
    rig.der.controllers.append(Asking(Demand("strategy", Tier.STRATEGY, target=9e3, upper=5e3)))
    assert (rig.after(0).kw, rig.decided_by) == (5, "strategy")
    assert rig.set(mode("smoothing", meter=1)).grid(load_w=8e3).kw == 13  # a lower tier's bound holds only its own part
    rig.der.controllers.append(Asking(Demand("lease", Tier.LEASE, target=-7e3)))
    assert (rig.set({"smoothing.enabled": False}).kw, rig.decided_by) == (-7, "lease")
    assert (rig.set(peak()).grid(load_w=58e3).kw, rig.decided_by) == (-2, "peak_limiting")
    assert rig.set(follow()).kw == 11.6


PAIR = """
site: {initial_state: normal}
meters:
  grid: {driver: simulated, load_w: 30000, load_var: 10000}
batteries:
  a: &unit {driver: simulated, voltage_v: 800, capacity_wh: 100000, max_charge_w: 50000, max_discharge_w: 50000,
            max_va: 50000, max_var: 30000, delay_s: DELAY}
  b: *unit
  shed: {driver: simulated, voltage_v: 48, capacity_ah: 100, max_charge_a: 50, max_discharge_a: 50}
"""
STACKED = PAIR.replace("DELAY", "0") + "  both: {aggregate: [a, b]}\npartitions:\n  both: {shares_pct: {x: 75, y: 25}}"


@pytest.mark.parametrize("delay_s", [0, 2.5])
@pytest.mark.parametrize(
    ("writes", "signal", "settled"),
    [
        (mode("response_3", meter=1), "meter.power_w", 0),
        (mode("peak_limiting", meter=1, threshold_w=20e3), "meter.power_w", 20e3),
        (target(100) | mode("power_limit", meter=1, discharge_pct=10), "meter.power_w", -5e3),
        (mode("power_factor_correction", meter=1), "meter.reactive_var", 0),
    ],
)
def test_two_batteries_on_one_meter_do_not_hunt(writes, signal, settled, delay_s):
    site = VirtualSite(PAIR.replace("DELAY", str(delay_s)))
    site.write("a", writes)
    site.write("b", writes)
    site.run(10)
    for _ in range(8):
        site.run(1)
        assert site.value("grid", signal) == approx(settled, abs=1e-6)


def test_following_a_meter_that_the_batteries_are_not_behind():
    solar = "  solar: {driver: simulated, load_w: -8000, sees_batteries: false}\nbatteries:"
    site = VirtualSite(PAIR.replace("DELAY", "0").replace("batteries:", solar))
    site.write("a", mode("response_2", meter=2))
    site.run(10)
    assert site.power_w("a") == -8000


def test_vars_pass_through_partitions_and_aggregates():
    site = VirtualSite(STACKED)
    site.write("x", mode("constant_var", target_pct=100))
    site.write("y", mode("constant_var", target_pct=-100))
    measured = [site.value(name, "battery.reactive_var") for name in ("x", "y", "both", "a", "b")]
    assert measured == approx([45e3, -15e3, 30e3, 15e3, 15e3])


def test_a_member_takes_limits_but_no_targets():
    site = VirtualSite(STACKED)
    for name in ("volt_var", "frequency_watt", "agc"):
        with pytest.raises(Refusal) as refusal:
            site.write("a", mode(name))
        assert refusal.value.cause is Cause.OWNED
    site.write("a", mode("power_limit", discharge_pct=0))
    site.write("x", target(40) | DROOP)
    assert (site.power_w("a"), site.power_w("b")) == (0, approx(30e3))


def test_var_modes_need_an_inverter():
    site = VirtualSite(STACKED)
    assert (site.value("shed", "volt_var.supported"), site.value("shed", "agc.supported")) == (False, True)
    with pytest.raises(Refusal) as refusal:
        site.write("shed", mode("volt_var"))
    assert refusal.value.cause is Cause.NOT_SUPPORTED
