"""Against EPRI's OpenDER: its published operating points, and the package itself."""

import csv
import random

import opender
import pytest
from pytest import approx

from gateway.der.curves.curve import Curve, CurveType, X, Y
from tests.der.modes.rig import Rig, mode, target
from tests.support.needs import shared

TOLERANCE_KW = 0.5  # 0.5 % of the rating


def volt_var(points, **settings):
    """OpenDER gives vars in per unit of the apparent power rating, which here is the active rating."""
    curve = Curve.of(CurveType.VOLT_VAR, X.VOLTAGE_PCT, Y.VAR_AS_MAX_WATTS_PCT, [(100 * v, 100 * q) for v, q in points])
    return {"curve.1": curve} | mode("volt_var", curve=1, **settings)


def volt_watt(points):
    curve = Curve.of(CurveType.VOLT_WATT, X.VOLTAGE_PCT, Y.MAX_WATTS_PCT, [(100 * v, 100 * p) for v, p in points])
    return {"curve.2": curve} | mode("volt_watt", curve=2)


def droop(over_hz, under_hz, over_droop, under_droop):
    gradients = {
        f"{side}_{direction}_gradient": 1 / each
        for side, each in (("high", over_droop), ("low", under_droop))
        for direction in ("charge", "discharge")
    }
    return mode("frequency_watt", high_start_hz=over_hz, low_start_hz=-under_hz, **gradients)


def ours(writes, demand_pu, voltage_pu, frequency_hz):
    rig = Rig(writes, target(100 * demand_pu), hz=60, charge_w=100_000)
    rig.grid(voltage_v=400 * voltage_pu, frequency_hz=frequency_hz)
    return rig.kw, rig.kvar


def reference(monkeypatch, step_s, **settings):
    monkeypatch.setattr(opender.DER, "t_s", step_s)
    der = opender.DER_BESS()
    no_trips = {"OV1_TRIP_T": 1e6, "UV1_TRIP_T": 1e6, "OF1_TRIP_T": 1e6, "UF1_TRIP_T": 1e6}
    for name, value in ({"NP_BESS_CAPACITY": 1e9} | no_trips | settings).items():
        setattr(der.der_file, name, value)
    return der


def run(der, steps, demand_pu, voltage_pu=1.0, frequency_hz=60.0):
    der.update_der_input(p_dem_pu=demand_pu, v_pu=voltage_pu, f=frequency_hz)
    for _ in range(steps):
        der.run()
    return der.p_out_kw, der.q_out_kvar


def test_the_published_operating_points():
    modes = {
        "volt_var": volt_var([(0.92, 0.44), (0.98, 0), (1.02, 0), (1.08, -0.44)]),
        "volt_watt": volt_watt([(1.06, 1), (1.10, 0)]),
        "freq_droop": droop(0.036, 0.036, 0.05, 0.05),
    }
    rows = list(csv.DictReader(shared("control/ieee1547-steady-state.csv").read_text().splitlines()))
    assert len(rows) == 25
    for row in rows:
        point = [float(row[name]) for name in ("p_demand_pu", "v_pu", "f_hz")]
        expected = float(row["p_kw"]), float(row["q_kvar"])
        assert ours(modes[row["mode"]], *point) == approx(expected, abs=TOLERANCE_KW), row


@pytest.mark.parametrize("seed", range(40))
def test_random_curves_and_operating_points(monkeypatch, seed):
    def between(low, high, generator=random.Random(seed)):  # noqa: B008 - one generator for the whole case
        return round(generator.uniform(low, high), 3)

    var_points = [
        (between(0.88, 0.94), between(0, 0.44)),
        (between(0.97, 1.0), 0),
        (between(1.001, 1.03), 0),
        (between(1.05, 1.12), between(-0.44, 0)),
    ]
    watt_points = [(between(1.05, 1.07), 1), (between(1.08, 1.1), between(-1, 0.2))]
    over_hz, under_hz, over, under = between(0.017, 0.3), between(0.017, 0.3), between(0.02, 0.05), between(0.02, 0.05)
    settings = {"PF_DBOF": over_hz, "PF_DBUF": under_hz, "PF_KOF": over, "PF_KUF": under}
    for prefix, quantity, points in (("QV", "Q", var_points), ("PV", "P", watt_points)):
        settings[f"{prefix}_MODE_ENABLE"] = True
        for number, (voltage_pu, output_pu) in enumerate(points, 1):
            settings |= {f"{prefix}_CURVE_V{number}": voltage_pu, f"{prefix}_CURVE_{quantity}{number}": output_pu}
    writes = volt_var(var_points) | volt_watt(watt_points) | droop(over_hz, under_hz, over, under)
    for _ in range(5):
        demand_pu, voltage_pu, frequency_hz = between(-1, 1), between(0.9, 1.099), between(59, 61)
        der = reference(monkeypatch, 10, **settings)
        run(der, 4, demand_pu)
        run(der, 8, demand_pu, voltage_pu)
        # OpenDER's droop starts from the power that it measured, so the VA limit must not be what holds it there.
        at_va_limit = der.p_out_kw**2 + der.q_out_kvar**2 > 99.9**2
        frequency_hz = 60.0 if at_va_limit else frequency_hz
        expected = run(der, 8, demand_pu, voltage_pu, frequency_hz)
        assert ours(writes, demand_pu, voltage_pu, frequency_hz) == approx(expected, abs=TOLERANCE_KW)


def test_the_open_loop_response(monkeypatch):
    der = reference(monkeypatch, 0.02, QV_MODE_ENABLE=True, QV_OLRT=5)
    points = [(0.92, 0.44), (0.98, 0), (1.02, 0), (1.08, -0.44)]
    rig = Rig(volt_var(points, up_time_s=5, down_time_s=5), hz=60).grid(voltage_v=400 * 0.92)
    run(der, 5, 0)
    for _ in range(8):
        assert rig.after(1).kvar == approx(run(der, 50, 0, 0.92)[1], abs=TOLERANCE_KW)
