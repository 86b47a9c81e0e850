from itertools import permutations

import pytest

from gateway.der.curves.curve import UNITS, Curve, CurveType, X, Y
from gateway.der.curves.review import Bases, converted, doubts

BASES = Bases(voltage_v=400, frequency_hz=50, charge_w=50_000, discharge_w=100_000, reactive_var=44_000)


@pytest.mark.parametrize(
    ("figures", "old", "new", "expected"),
    [
        ([92], X.VOLTAGE_PCT, X.VOLTS, [368]),
        ([49.5], X.HERTZ, X.HERTZ_FROM_NOMINAL, [-0.5]),
        ([0.5], X.HERTZ_FROM_NOMINAL, X.FREQUENCY_PCT, [101]),
        ([-50, 50], X.WATTS_PCT, X.WATTS, [-25_000, 50_000]),
        ([100], Y.MAX_VAR_PCT, Y.VAR_AS_MAX_WATTS_PCT, [44]),
    ],
)
def test_new_units_keep_the_quantity(figures, old, new, expected):
    assert converted(figures, old, new, BASES) == pytest.approx(expected)


def test_every_pair_of_units_converts_back_unless_one_depends_on_the_present_power():
    for old, new in {pair for axes in UNITS.values() for units in axes for pair in permutations(units, 2)}:
        there = converted([-3.0, 7.0], old, new, BASES)
        if {old.name, new.name} & {"POWER_FACTOR", "SNAPSHOT_PCT"}:
            assert there is None
        else:
            assert converted(there, new, old, BASES) == pytest.approx([-3, 7])


def test_per_cent_typed_as_volts_is_doubted_and_an_ordinary_curve_is_not():
    points = [(92, 100), (108, -100)]
    assert doubts(Curve.of(CurveType.VOLT_VAR, X.VOLTAGE_PCT, Y.MAX_VAR_PCT, points), BASES) == []
    assert doubts(Curve.of(CurveType.VOLT_VAR, X.VOLTS, Y.MAX_VAR_PCT, points), BASES) == [
        "X of point 1 is 23 % of the reference voltage",
        "X of point 2 is 27 % of the reference voltage",
    ]
