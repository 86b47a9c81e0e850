"""A lower rank cannot get round a higher one's stop or limit."""

from contextlib import suppress

import pytest
from pytest import approx

from gateway.der.basics.refusal import Refusal
from gateway.der.plant import SITE
from gateway.der.schedules.schedule import DISCHARGE_LIMIT
from tests.support.ranks import AGGREGATOR, NO_DISCHARGE, SCHEDULER, SITE_FILE, scheduled, target
from tests.support.site import LOCAL_OPERATOR, OPERATOR

DROOP = {"frequency_watt.enabled": True}
FREQUENCY_WATT = 11


def power_at_49_hz(site):
    site.meters["grid"].frequency_hz = 49
    site.run(2)
    return site.power_w("solo")


def test_an_aggregators_nominal_frequency_does_not_take_droop_past_an_operators_limit(restartable):
    site = restartable.site
    site.write("solo", NO_DISCHARGE)
    site.write("solo", {"grid.nominal_frequency_hz": 55} | DROOP, AGGREGATOR)
    site.run(2)
    assert (site.power_w("solo"), site.value("solo", "control.decided_by")) == (0, "power_limit")
    site.write("solo", DROOP)
    site = restartable.restart()
    site.run(2)
    assert site.power_w("solo") == 0


@pytest.mark.parametrize(
    ("change", "passes"),
    [
        (DROOP, False),
        ({"grid.nominal_frequency_hz": 50.5}, False),
        ({"frequency_watt.low_discharge_gradient": 90}, False),
        ({"frequency_watt.meter": 1}, False),
        ({"system.open_loop_pct": 1}, False),
        ({"grid.nominal_frequency_hz": 50}, True),
        ({"grid.reference_voltage_v": 390}, True),
    ],
)
def test_an_operators_droop_passes_the_limit_unless_a_lower_rank_has_changed_it(restartable, change, passes):
    site = restartable.site
    site.write("solo", NO_DISCHARGE | DROOP)
    site.write("solo", change, AGGREGATOR)
    assert (power_at_49_hz(site) > 0) is passes
    site.write("solo", change)
    assert power_at_49_hz(site) > 30_000


@pytest.mark.parametrize(("holder", "power_w"), [(AGGREGATOR, 38_560), (OPERATOR, 10_000)])
@pytest.mark.parametrize("by_schedule", [False, True])
def test_an_aggregators_droop_passes_its_own_limit_only(restartable, holder, power_w, by_schedule):
    site = restartable.site
    limit = {"power_limit.discharge_pct": 10, "power_limit.enabled": True}
    site.write("solo", scheduled(site, DISCHARGE_LIMIT, 10) if by_schedule else limit, holder)
    site.write("solo", DROOP, AGGREGATOR)
    assert power_at_49_hz(site) == approx(power_w)


def test_a_scheduled_droop_has_its_authors_rank(restartable):
    site = restartable.site
    site.write("solo", NO_DISCHARGE, AGGREGATOR)
    site.write("solo", scheduled(site, FREQUENCY_WATT, 1), SCHEDULER)
    assert power_at_49_hz(site) == 0


def test_a_lower_ranks_emergency_mode_does_not_ride_along_with_an_operators(restartable):
    site = restartable.site
    site.write("solo", NO_DISCHARGE | DROOP)
    site.write("solo", {"dynamic_volt_watt.gradient": 50, "dynamic_volt_watt.enabled": True}, AGGREGATOR)
    site.run(10)
    site.meters["grid"].voltage_v = 380
    assert power_at_49_hz(site) == approx(38_560)


def test_a_withdrawn_permission_is_held_by_rank(restartable):
    restartable.site.write("solo", target(50_000) | {"run.stop_reversion_s": 5, "run.stop": True})
    restartable.site.write("solo", {"run.start_permitted": False})
    site = restartable.restart()
    site.write("solo", {"run.start_permitted": False}, AGGREGATOR)
    with pytest.raises(Refusal, match="held by master 1"):
        site.write("solo", {"run.start_permitted": True}, AGGREGATOR)
    site.run(10)
    assert site.power_w("solo") == 0
    site.write("solo", {"run.start_permitted": True})
    assert site.power_w("solo") == approx(50_000)


def test_a_lower_ranks_time_window_does_not_put_off_an_operators_limit(restartable):
    site = restartable.site
    site.write("solo", target(50_000) | {"power_limit.window_s": 1e6, "power_limit.enabled": True}, AGGREGATOR)
    site.write("solo", {"power_limit.discharge_pct": 0})
    assert site.power_w("solo") == 0


def test_an_operators_limit_on_top_of_a_scheduled_one_is_held_too(restartable):
    site = restartable.site
    site.write("solo", target(50_000) | scheduled(site, DISCHARGE_LIMIT, 90), AGGREGATOR)
    site.write("solo", {"power_limit.discharge_pct": 0})
    for lift in ({"power_limit.discharge_pct": 100}, {"power_limit.enabled": False}, {"schedule.1.ready": False}):
        with suppress(Refusal):
            site.write("solo", lift, AGGREGATOR)
        assert site.power_w("solo") == 0


def test_a_scheduled_limit_binds_a_member_that_was_never_released(restartable):
    site = restartable.restart(SITE_FILE.replace("normal", "lockout"))
    site.write("bank", target(30_000), LOCAL_OPERATOR)
    site.write("b", scheduled(site, DISCHARGE_LIMIT, 0), LOCAL_OPERATOR)
    assert [site.power_w(name) for name in "ab"] == approx([30_000, 0])


def test_an_operators_export_limit_inherits_no_lower_ranks_timeout_after_a_restart(restartable):
    restartable.site.write(SITE, {"limits.export_reversion_s": 1}, AGGREGATOR)
    site = restartable.restart()
    site.write(SITE, {"limits.export_w": 0})
    site.write("solo", target(50_000), AGGREGATOR)
    site.run(10)
    assert site.power_w("solo") == approx(0, abs=1)


def test_a_scheduled_limit_keeps_its_rank_while_the_clock_is_in_doubt(restartable):
    site = restartable.site
    site.write("solo", scheduled(site, DISCHARGE_LIMIT, 0))
    site.write("solo", DROOP, AGGREGATOR)
    site.run(2)
    assert power_at_49_hz(restartable.restart(down_s=-3600)) == 0
