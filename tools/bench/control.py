"""One control pass of one battery: its reading, its modes, the arbiter, the site's limits and the setpoint."""

import math
import time
from pathlib import Path
from typing import Any

from gateway.base.clock import ManualClock
from gateway.config.site_file import parse_site_file
from gateway.der.curves.curve import Curve, CurveType, X, Y
from gateway.der.request import Write
from gateway.der.roles import GATEWAY
from gateway.drivers.simulated import SimulatedMeter
from gateway.runtime.site import Site
from tools.bench.figure import Figure

_SITE = """
site: {initial_state: normal, import_limit_w: 150000, export_limit_w: 150000}
meters:
  grid: {driver: simulated, load_w: 3000}
batteries:
  ess: {driver: simulated, voltage_v: 800, capacity_wh: 2000000, max_charge_w: 100000, max_discharge_w: 100000,
        max_va: 100000, max_var: 44000}
"""
_FIVE_MODES = {
    "curve.1": Curve.of(CurveType.VOLT_VAR, X.VOLTAGE_PCT, Y.MAX_VAR_PCT, [(92, 100), (98, 0), (102, 0), (108, -100)]),
    "curve.2": Curve.of(CurveType.VOLT_WATT, X.VOLTAGE_PCT, Y.MAX_WATTS_PCT, [(106, 100), (110, 0)]),
    "volt_var.curve": 1,
    "volt_watt.curve": 2,
    "charge_discharge.target_pct": 50,
    "power_limit.discharge_pct": 80,
    **{
        f"{name}.enabled": True
        for name in ("charge_discharge", "power_limit", "frequency_watt", "volt_watt", "volt_var")
    },
}
_PASSES, _ROUNDS = 500, 10


def _pass_ms(settings: dict[str, Any]) -> float:
    """The best round's mean, in CPU time. The grid moves on every pass, so every pass sends a new setpoint."""
    clock = ManualClock()
    site = Site(parse_site_file(_SITE, Path("site.yaml"), {}), clock, None, virtual=True)
    site.start()
    site.plant.apply([Write("ess", name, value) for name, value in settings.items()], GATEWAY)
    meter = site.meters["grid"]
    assert isinstance(meter, SimulatedMeter)
    grid = [(400 + 36 * math.sin(step / 20), 50 + 0.3 * math.sin(step / 7)) for step in range(_PASSES)]
    best_s = math.inf
    for _ in range(_ROUNDS):
        began_s = time.process_time()
        for voltage_v, frequency_hz in grid:
            meter.voltage_v, meter.frequency_hz = voltage_v, frequency_hz
            clock.advance(1)
            site.plant.tick()
        best_s = min(best_s, time.process_time() - began_s)
    if alarms := site.plant.ders["ess"].alarms:
        raise RuntimeError(f"the modes did not run cleanly: {list(alarms)}")
    return 1000 * best_s / _PASSES


def run() -> list[Figure]:
    return [
        Figure("control pass, five modes", _pass_ms(_FIVE_MODES), "ms", at_most=0.1),
        Figure("control pass, no mode", _pass_ms({}), "ms"),
    ]
