"""One inverter battery behind one meter. It charges at half its discharge rating, so that a mix-up shows."""

from gateway.base.clock import ManualClock
from gateway.der.curves.curve import Curve, CurveType, X, Y
from tests.support.site import OPERATOR, VirtualSite

SITE = """
site: {{initial_state: normal, nominal_voltage_v: 400, nominal_frequency_hz: {hz}, {rules}}}
meters:
  grid: {{driver: simulated}}
batteries:
  ess: {{driver: simulated, voltage_v: 800, capacity_wh: 200000, soc_pct: 50, max_discharge_w: 100000,
        max_charge_w: {charge_w}, max_va: 100000, max_var: 44000}}
"""
START_S = 1_800_000_000.0  # Friday 2027-01-15, 08:00 UTC

VOLT_VAR = Curve.of(CurveType.VOLT_VAR, X.VOLTAGE_PCT, Y.MAX_VAR_PCT, [(92, 100), (98, 0), (102, 0), (108, -100)])
VOLT_WATT = Curve.of(CurveType.VOLT_WATT, X.VOLTAGE_PCT, Y.MAX_WATTS_PCT, [(106, 100), (110, 0), (112, -100)])
WATT_VAR = Curve.of(CurveType.WATT_VAR, X.WATTS_PCT, Y.MAX_VAR_PCT, [(-100, 50), (-20, 0), (20, 0), (100, -100)])
HERTZ_WATT = Curve.of(CurveType.FREQUENCY_WATT, X.HERTZ, Y.MAX_WATTS_PCT, [(49, 100), (49.8, 0), (50.2, 0), (51, -100)])


def timed_curve(curve_type, points):
    """A ride-through curve from seconds, and per cent or hertz."""
    units = Y.VOLTAGE_PCT if "VOLTAGE" in curve_type.name else Y.HERTZ
    return Curve.of(curve_type, X.MILLISECONDS, units, [(seconds * 1000, level) for seconds, level in points])


def mode(name, **settings):
    """The writes that set a mode up and enable it."""
    return {f"{name}.{key}": value for key, value in settings.items()} | {f"{name}.enabled": True}


def target(pct, **settings):
    return mode("charge_discharge", **settings, target_pct=pct)


class Rig(VirtualSite):
    def __init__(self, *writes, hz=50, charge_w=50_000, rules="", start_s=START_S, state=None):
        super().__init__(SITE.format(hz=hz, charge_w=charge_w, rules=rules), ManualClock(start_s), state)
        self.der = self.plant.ders["ess"]
        self.set(*writes)

    def set(self, *writes, origin=OPERATOR, **options):
        for values in writes:
            self.write("ess", values, origin, **options)
        return self

    def grid(self, **readings):
        """Change what the meter reads, and run a pass."""
        for name, value in readings.items():
            setattr(self.meters["grid"], name, value)
        self.run()
        return self

    def after(self, seconds, step_s=None):
        self.run(seconds, step_s)
        return self

    def __getitem__(self, signal):
        return self.value("ess", signal)

    @property
    def kw(self):
        return round(self["battery.power_w"] / 1000, 3)

    @property
    def kvar(self):
        return round(self["battery.reactive_var"] / 1000, 3)

    @property
    def decided_by(self):
        return self["control.decided_by"]
