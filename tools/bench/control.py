"""One control pass of one battery: its reading, its modes, the arbiter, the site's limits and the setpoint.

A hardware driver reads and writes in a task of its own. A simulated battery and meter work out their state inside the
pass, twice, so the pass is timed both ways.
"""

import math
import time
from pathlib import Path
from typing import Any

from gateway.bal.device import Setpoint
from gateway.bal.status import Ratings
from gateway.base.clock import ManualClock
from gateway.der.basics.roles import GATEWAY
from gateway.der.commands.request import Write
from gateway.der.curves.curve import Curve, CurveType, X, Y
from gateway.drivers.simulated import SimulatedMeter
from gateway.runtime.assembly import parse_site_file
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
_PASSES, _ROUNDS = 500, 40


class _Polled:
    """A device as a hardware driver shows it: a slot for its newest reading, and one for its setpoint."""

    stale_after_s, settle_s, coasts_until_s = math.inf, 60.0, math.inf

    def __init__(self, ratings: Ratings | None = None) -> None:
        self.ratings = ratings
        self.reading: Any = None

    def latest(self) -> Any:
        return self.reading

    def command(self, setpoint: Setpoint) -> None:
        self.setpoint = setpoint


def _pass_ms(settings: dict[str, Any], polled: bool) -> float:
    """The best round's mean, in CPU time. The grid moves on every pass, so every pass sends a new setpoint."""
    clock = ManualClock()
    site = Site(parse_site_file(_SITE, Path("site.yaml"), {}), clock, None, virtual=True)
    site.start()
    plant, meter, battery = site.plant, site.meters["grid"], site.batteries["ess"]
    plant.apply([Write("ess", name, value) for name, value in settings.items()], GATEWAY)
    assert isinstance(meter, SimulatedMeter) and battery.device is not None
    inputs: list[tuple[Any, Any]] = [
        (400 + 36 * math.sin(step / 20), 50 + 0.3 * math.sin(step / 7)) for step in range(_PASSES)
    ]
    slots: Any = (meter, "voltage_v"), (meter, "frequency_hz")
    if polled:  # record what the simulations read, and then hand those readings in as a driver would
        for step, (meter.voltage_v, meter.frequency_hz) in enumerate(inputs):
            clock.advance(1)
            inputs[step] = battery.device.latest(), meter.latest()
            plant.tick()
        devices: Any = _Polled(battery.device.ratings), _Polled()
        battery.device, plant.meters[0].device = devices
        slots = [(device, "reading") for device in devices]
    (one, one_field), (other, other_field) = slots
    best_s = math.inf
    for _ in range(_ROUNDS):
        began_s = time.process_time()
        for first, second in inputs:
            setattr(one, one_field, first)
            setattr(other, other_field, second)
            clock.advance(1)
            plant.tick()
        best_s = min(best_s, time.process_time() - began_s)
    if alarms := plant.ders["ess"].alarms:
        raise RuntimeError(f"the modes did not run cleanly: {list(alarms)}")
    return 1000 * best_s / _PASSES


def run() -> list[Figure]:
    return [
        Figure("control pass, five modes, polled devices", _pass_ms(_FIVE_MODES, polled=True), "ms"),
        Figure("control pass, five modes, simulated devices", _pass_ms(_FIVE_MODES, polled=False), "ms"),
        Figure("control pass, no mode, simulated devices", _pass_ms({}, polled=False), "ms"),
    ]
