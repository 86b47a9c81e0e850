"""The settings in watts and vars that stand beside percentages, judged by the power that flows."""

import pytest

from gateway.der.basics.refusal import Refusal
from gateway.der.control.limit_settings import NO_LIMIT_W
from gateway.der.schedules.schedule import DISCHARGE_LIMIT
from gateway.der.why import restrictions
from tests.der.modes.rig import Rig, mode, target
from tests.support.ranks import AGGREGATOR, scheduled


@pytest.mark.parametrize(
    ("target_pct", "limits", "kw"),
    [
        (100, {"discharge_w": 30e3, "charge_w": 1e3}, 30),
        (-100, {"discharge_w": 1e3, "charge_w": 20e3}, -20),
        (100, {"discharge_w": 30e3, "discharge_pct": 10}, 10),
        (100, {"discharge_w": 30e3, "discharge_pct": 50}, 30),
        (100, {"discharge_w": 0}, 0),
    ],
)
def test_the_tighter_of_watts_and_per_cent_holds(target_pct, limits, kw):
    assert Rig(target(target_pct), mode("power_limit", **limits)).after(2).kw == kw


def test_a_limit_in_watts_ramps_and_counts_the_load_at_its_meter():
    rig = Rig(target(100), mode("power_limit", ramp_s=10)).after(1).set({"power_limit.discharge_w": 20e3})
    assert rig.after(5).kw == 60
    assert rig.after(5).kw == 20
    assert rig.grid(load_w=25e3).set({"power_limit.meter": 1}).after(30).kw == pytest.approx(45, abs=1)


def test_a_lower_rank_may_only_tighten_a_limit_in_watts():
    rig = Rig(target(100), mode("power_limit", discharge_w=30e3))
    for looser in ({"power_limit.discharge_w": 31e3}, {"power_limit.discharge_w": NO_LIMIT_W}):
        with pytest.raises(Refusal, match="is held by"):
            rig.set(looser, origin=AGGREGATOR)
    rig.set({"power_limit.discharge_pct": 100}, mode("frequency_watt"), origin=AGGREGATOR)
    assert rig.grid(frequency_hz=49).after(2).kw == 30
    assert rig.set({"power_limit.discharge_w": 10e3}, origin=AGGREGATOR).after(2).kw == 10


def test_a_scheduled_limit_takes_in_the_watts_only_while_the_mode_is_enabled():
    rig = Rig(target(100), {"power_limit.discharge_w": 30e3})
    assert rig.set(scheduled(rig, DISCHARGE_LIMIT, 60)).after(2).kw == 60
    assert rig.set(mode("power_limit")).after(2).kw == 30


@pytest.mark.parametrize(
    ("target_pct", "hz", "settings", "kw"),
    [
        (10, 51.1, {"high_w_per_hz": 30e3, "low_w_per_hz": 1}, -20),
        (-20, 49.4, {"high_w_per_hz": 1, "low_w_per_hz": 50e3}, 15),
        (50, 51.1, {"high_min_w": 25e3}, 25),
        (20, 51.1, {"high_min_w": 25e3}, 20),
        (50, 48.9, {"low_max_w": 60e3}, 60),
        (70, 48.9, {"low_max_w": 60e3}, 70),
    ],
)
def test_droop_in_watts(target_pct, hz, settings, kw):
    droop = mode("frequency_watt", high_start_hz=0.1, low_start_hz=-0.1, **settings)
    assert Rig(target(target_pct), droop).grid(frequency_hz=hz).after(2).kw == kw


def test_the_gradient_that_was_written_last_holds():
    rig = Rig(mode("frequency_watt", low_start_hz=-0.1, low_w_per_hz=5e3)).grid(frequency_hz=48.9)
    assert rig.after(2).kw == 5
    assert rig.set({"frequency_watt.low_discharge_gradient": 10}).after(2).kw == 20


def test_a_target_in_vars_stays_in_vars_until_a_percentage_is_written():
    rig = Rig(mode("constant_var", target_var=-11e3)).after(2)
    assert (rig.kvar, rig["constant_var.target_pct"]) == (-11, -25)
    rig.set({"system.var_reference": 1}).after(2)
    assert (rig.kvar, rig["constant_var.target_pct"]) == (-11, -11)
    rig.set({"constant_var.target_pct": 20}).after(2)
    assert (rig.kvar, rig["constant_var.target_var"]) == (20, 20e3)
    with pytest.raises(Refusal, match="beyond the rating"):
        rig.set({"constant_var.target_var": 45e3})


def test_the_explanation_names_a_limit_in_watts():
    rig = Rig(target(100), mode("power_limit", discharge_w=30e3)).after(2)
    assert "discharge limited to 30 kW" in restrictions.power_limit(rig.der, 1).text


def test_a_standing_limit_in_watts_returns_after_a_briefer_one():
    rig = Rig(target(100), mode("power_limit", discharge_w=30e3))
    assert rig.set(mode("power_limit", discharge_w=10e3), lasts_s=5).after(2).kw == 10
    assert rig.after(10).kw == 30
