"""Under any mix of modes, schedules and lost members, power stays within every limit, and a stop means zero."""

import math
import random

import pytest

from gateway.der.basics.refusal import Refusal
from gateway.der.catalog import SIGNALS
from gateway.der.curves.curve import UNITS, Curve
from gateway.der.curves.references import REFERENCES
from gateway.der.modes.mode import MODES
from gateway.der.schedules.schedule import TYPES, Schedule
from tests.support.site import VirtualSite

IMPORT_LIMIT_W, EXPORT_LIMIT_W, SLACK = 60_000, 40_000, 1e-3
SITE = f"""
site: {{initial_state: normal, import_limit_w: {IMPORT_LIMIT_W}, export_limit_w: {EXPORT_LIMIT_W}}}
meters:
  grid: {{driver: simulated}}
batteries:
  a: {{driver: simulated, voltage_v: 800, capacity_wh: 900, max_charge_w: 30000, max_discharge_w: 50000,
      max_va: 50000, max_var: 30000, min_soc_pct: 10, max_soc_pct: 90}}
  b: {{driver: simulated, voltage_v: 400, capacity_wh: 500, max_charge_w: 20000, max_discharge_w: 20000,
      max_va: 21000, max_var: 10000, charge_efficiency_pct: 90}}
  solo: {{driver: simulated, voltage_v: 800, capacity_wh: 1500, max_charge_w: 60000, max_discharge_w: 80000,
         max_va: 80000, max_var: 50000, min_soc_pct: 5, max_soc_pct: 95}}
  bank: {{aggregate: [a, b]}}
partitions:
  bank: {{policy: proportional, shares_pct: {{x: 60, y: 40}}}}
"""
PHYSICAL, ALL = ("a", "b", "solo"), ("a", "b", "bank", "x", "y", "solo", "x", "y", "solo", "solo")
TYPICAL = {"W": 40e3, "Wh": 300, "s": 8, "ms": 3000, "Hz": 0.3, "%": 100, "%/s": 50, "%W/%Hz": 40, "days": 3}
CURVE_OF = {curve_type: number for number, curve_type in enumerate(UNITS, 1)}
MODE_LIST = list(MODES.values())


def any_value(rng, name):
    signal = SIGNALS[name]
    if name in REFERENCES:
        return CURVE_OF[REFERENCES[name].type]
    if signal.type is bool:
        return rng.random() < 0.6
    if signal.choices:
        return rng.choice(list(signal.choices))
    if name.endswith(".meter"):
        return rng.choice([0, 1, 1, 1, 2])
    size = 2**31 - 1 if rng.random() < 0.03 else TYPICAL.get(signal.unit, 3)
    low, high = max(signal.minimum, -size), min(signal.maximum, size)
    return signal.type(rng.choice([low, high, rng.uniform(low, high), rng.uniform(low, high)]))


def any_curve(rng, curve_type):
    x_units, y_units = (units[0] for units in UNITS[curve_type])
    middle, width = {"VOLTAGE_PCT": (100, 12), "HERTZ": (50, 1.5), "MILLISECONDS": (3000, 3000)}.get(
        x_units.name, (0, 100)
    )
    xs = sorted(middle + width * rng.uniform(-1, 1) for _ in range(rng.randint(1, 5)))
    if x_units.name == "MILLISECONDS":
        side = 1 if "HIGH" in curve_type.name else -1
        ys = [(50 if y_units.name == "HERTZ" else 100) * (1 + side * rng.uniform(0.02, 0.15)) for _ in xs]
    else:
        ys = [rng.uniform(-130, 130) for _ in xs]
    return Curve.of(curve_type, x_units, y_units, zip(xs, ys, strict=True))


def any_writes(rng, now_s):
    kind = rng.random()
    if kind < 0.6:
        mode = rng.choice(MODE_LIST)
        chosen = [name for name in mode.settings.values() if name in mode.targets or rng.random() < 0.4]
        return {name: any_value(rng, name) for name in chosen} | {mode.enabled: rng.random() < 0.75}
    if kind < 0.8:
        slot, schedule_type = rng.randint(1, 6), rng.choice(list(TYPES))
        entries = [
            (3 * n, float(any_value(rng, TYPES[schedule_type].signals[0])) % 2e7) for n in range(rng.randint(1, 4))
        ]
        repeat = {"repeat_interval": rng.choice([0, 7, 20]), "repeat_unit": 1, "priority": rng.randint(0, 2)}
        schedule = Schedule.of(schedule_type, now_s + rng.uniform(-2, 5), entries, **repeat)
        return [{f"schedule.{slot}.ready": False}, {f"schedule.{slot}": schedule, f"schedule.{slot}.ready": True}]
    if kind < 0.92:
        return rng.choice(
            [{"run.stop": True}, {"switch.close": False}, *[{"run.start": True, "switch.close": True}] * 6]
        )
    return {"reserve.min_pct": rng.uniform(0, 40), "reserve.max_pct": rng.uniform(60, 100), "run.start_ramp_s": 3}


def check_limits(site):
    for name in PHYSICAL:
        device = site.devices[name]
        rated, reading = device.ratings, device.latest()
        assert -rated.max_charge_w - SLACK <= reading.power_w <= rated.max_discharge_w + SLACK
        assert abs(reading.reactive_var) <= rated.max_var + SLACK
        assert math.hypot(reading.power_w, reading.reactive_var) <= rated.max_va + SLACK
        assert rated.min_soc_pct - SLACK <= reading.soc_pct <= rated.max_soc_pct + SLACK
    load_w, grid_w = site.meters["grid"].load_w, site.meters["grid"].latest().power_w
    assert min(-EXPORT_LIMIT_W, load_w) - SLACK <= grid_w <= max(IMPORT_LIMIT_W, load_w) + SLACK
    for der in site.plant.ders.values():
        status = der.battery.status
        if der["run.stop_commanded"] or not der["switch.close"]:
            assert (status.power_w, status.reactive_var or 0) == pytest.approx((0, 0), abs=SLACK), der
        if status.power_w > SLACK:
            assert status.usable_soc_pct > der["reserve.min_pct"] - SLACK, der
        elif status.power_w < -SLACK:
            assert status.usable_soc_pct < der["reserve.max_pct"] + SLACK, der
        limit = der.modes.limit
        if limit and not (limit.suspended or limit.settings.ramp_s or limit.settings.meter or der.decision.tier == 2):
            assert status.power_w <= limit.settings.discharge_pct / 100 * status.expected.max_discharge_w + SLACK, der
            assert -status.power_w <= limit.settings.charge_pct / 100 * status.expected.max_charge_w + SLACK, der


@pytest.mark.parametrize("seed", range(12))
def test_every_limit_holds(seed):
    rng, site, moving = random.Random(seed), VirtualSite(SITE), 0
    for name in set(ALL):
        generator = random.Random(f"{seed}{name}")
        site.write(name, {f"curve.{number}": any_curve(generator, each) for each, number in CURVE_OF.items()})
    meter = site.meters["grid"]
    for _ in range(150):
        name, writes = rng.choice(ALL), any_writes(rng, site.clock.utc_s())
        try:
            for each in writes if isinstance(writes, list) else [writes]:
                site.write(name, each)
        except Refusal:
            pass
        check_limits(site)
        if rng.random() < 0.15:
            site.devices[rng.choice(PHYSICAL)].online = rng.random() < 0.7
        if rng.random() < 0.4:
            meter.load_w, meter.load_var = rng.uniform(-60e3, 80e3), rng.uniform(-30e3, 30e3)
            meter.voltage_v, meter.frequency_hz = rng.gauss(400, 20), rng.gauss(50, 0.5)
        site.run(rng.choice([0, 0.3, 1, 1]))
        check_limits(site)
        moving += any(site.power_w(name) for name in PHYSICAL)
    assert moving > 5
