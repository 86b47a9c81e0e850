"""Storing curves, and the rules for naming and changing them."""

import pytest

from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.basics.roles import Origin, Role
from gateway.der.curves.curve import CURVE_CODEC, Curve, CurveType, X, Y
from tests.der.modes.rig import VOLT_VAR, VOLT_WATT, Rig, mode, timed_curve


def refusal_of(rig, writes, **options):
    before = dict(rig.der.settings)
    with pytest.raises(Refusal) as refusal:
        rig.set(writes, **options)
    assert rig.der.settings == before
    return refusal.value.cause


def test_wire_values():
    assert Curve(2, 129, 2, 4, ((920, 1000), (980, 0), (1020, 0), (1080, -1000))) == VOLT_VAR
    assert Curve(3, 33, 5, 1, ((4950, -125),)).engineering_points() == [(49.5, -12.5)]
    assert CURVE_CODEC.parse(CURVE_CODEC.dump(VOLT_VAR)) == VOLT_VAR


def test_a_curve_may_be_written_in_any_order():
    curve = Curve(length=4)
    for position in reversed(range(8)):
        curve = curve.with_number(position, VOLT_VAR.number(position))
    assert curve._replace(type=2, x_units=129, y_units=2) == VOLT_VAR and curve.number(199) == 0


def test_the_last_curve_holds_a_hundred_points():
    curve = Curve.of(CurveType.VOLT_VAR, X.VOLTS, Y.MAX_VAR_PCT, [(351 + n, -n) for n in range(100)])
    assert Rig({"curve.20": curve}, mode("volt_var", curve=20)).grid(voltage_v=449.5).kvar == -43.34


@pytest.mark.parametrize(
    "value",
    [7, "curve", {"kind": 2}, {"type": 21}, {"type": 2.5}, {"length": 101}, {"points": [[1]]}, {"points": 3}]
    + [{"points": [[0, y]]} for y in (float("nan"), 2**31, "1", True, 10**400)]
    + [{"points": [[0, 0]] * 101}],
)
def test_what_is_no_curve_is_refused(value):
    assert refusal_of(Rig(), {"curve.1": value}) is Cause.OUT_OF_RANGE


def test_an_enabled_mode_locks_its_curve():
    rig = Rig({"curve.1": VOLT_VAR, "volt_var.curve": 1})
    assert (rig["curve.1.referenced"], rig["curve.2.referenced"]) == (True, False)
    rig.set({"curve.1": VOLT_VAR.with_number(1, 500)}, mode("volt_var"))
    assert refusal_of(rig, {"curve.1": VOLT_VAR}) is Cause.IN_USE
    assert rig.grid(voltage_v=360).kvar == 22
    assert rig.set({"curve.2": VOLT_VAR, "volt_var.curve": 2}).kvar == 44 and not rig["curve.1.referenced"]
    assert rig.set({"volt_var.enabled": False, "curve.2": VOLT_VAR.with_number(1, 250)}, mode("volt_var")).kvar == 11


def test_a_mode_and_its_curve_keep_the_same_type():
    rig = Rig({"curve.1": VOLT_VAR, "curve.2": VOLT_WATT, "volt_var.curve": 1})
    assert refusal_of(rig, {"volt_var.curve": 2}) is Cause.NOT_SUPPORTED
    assert refusal_of(rig, {"curve.1": VOLT_WATT}) is Cause.NOT_SUPPORTED
    assert refusal_of(rig, {"volt_var.curve": 3}) is Cause.NOT_SUPPORTED
    assert refusal_of(rig, {"volt_var.curve": 21}) is Cause.OUT_OF_RANGE
    assert rig.set({"curve.3": Curve(type=2), "volt_var.curve": 3}, {"curve.3": VOLT_VAR})["curve.3"] == VOLT_VAR


@pytest.mark.parametrize(
    ("number", "curve", "why"),
    [
        (0, VOLT_VAR, "names no curve"),
        (1, VOLT_VAR._replace(length=0), "has no points"),
        (1, VOLT_VAR._replace(x_units=33), "has X units 33, not 129 or 29"),
        (1, VOLT_VAR.with_number(2, 1050), "turns back on X more than once"),
    ],
)
def test_a_curve_that_cannot_be_followed_raises_an_alarm(number, curve, why):
    rig = Rig({"curve.1": curve}, mode("volt_var", curve=number)).grid(voltage_v=360)
    assert rig.kvar == 0 and why in rig.der.alarms["volt_var.curve"].message


def test_only_operators_touch_ride_through():
    curve, trader = timed_curve(CurveType.LOW_VOLTAGE_TRIP, [(2, 50)]), Origin(Role.AGGREGATOR, "trader", "web")
    rig = Rig({"curve.1": curve, "voltage_ride_through.low_trip_curve": 1})
    for writes in ({"curve.1": curve.with_number(0, 9000)}, mode("voltage_ride_through")):
        assert refusal_of(rig, writes, origin=trader) is Cause.NOT_AUTHORIZED
