"""A timed stop or limit over a standing one, and what a lower rank leaves in a limit that is off."""

import pytest
from pytest import approx

from gateway.der.basics.refusal import Refusal
from gateway.der.commands.request import Write
from gateway.der.plant import SITE
from gateway.der.schedules.schedule import DISCHARGE_LIMIT
from gateway.der.signals.standing import MAX_WAITING
from tests.support.ranks import AGGREGATOR, scheduled, target
from tests.support.site import LOCAL_OPERATOR


def power_limit(kw):
    return "solo", {"power_limit.discharge_pct": kw, "power_limit.enabled": True}


def limit_in_watts(kw):
    return "solo", {"power_limit.discharge_w": kw * 1000, "power_limit.enabled": True}


def site_limit(kw):
    return SITE, {"limits.export_w": kw * 1000}


either_limit = pytest.mark.parametrize("limit", [power_limit, limit_in_watts, site_limit])


@pytest.fixture
def site(restartable):
    restartable.site.write("solo", target(60_000), AGGREGATOR)
    return restartable.site


def kw_after(site, seconds):
    site.run(seconds, step_s=1)
    return approx(site.power_w("solo") / 1000, abs=0.5)


@either_limit
@pytest.mark.parametrize("brief_kw", [5, 50])
def test_each_earlier_limit_holds_again_until_its_own_time_across_restarts(restartable, site, limit, brief_kw):
    site.write(*limit(30))
    site.write(*limit(20), lasts_s=60)
    site.write(*limit(brief_kw), LOCAL_OPERATOR, lasts_s=20)
    assert kw_after(restartable.restart(), 15) == brief_kw
    assert kw_after(restartable.restart(down_s=10), 25) == 20
    assert kw_after(restartable.site, 25) == 30
    with pytest.raises(Refusal, match="held by master 1"):
        restartable.site.write(*limit(40), AGGREGATOR)


@either_limit
def test_a_limit_goes_back_to_its_lower_holder(site, limit):
    site.write(*limit(30), AGGREGATOR)
    site.write(*limit(5), lasts_s=2)
    assert kw_after(site, 20) == 30
    site.write(*limit(40), AGGREGATOR)


@either_limit
def test_a_limit_that_ended_meanwhile_stays_off(restartable, site, limit):
    site.write(*limit(30), lasts_s=10)
    site.write(*limit(5), lasts_s=5)
    assert kw_after(restartable.restart(down_s=15), 20) == 60


@either_limit
def test_an_untimed_limit_replaces_all_before_it(site, limit):
    site.write(*limit(10))
    site.write(*limit(5), lasts_s=5)
    site.write(*limit(40))
    site.write(*limit(20), lasts_s=2)
    assert kw_after(site, 25) == 40


@either_limit
def test_a_lower_rank_cannot_drop_the_earlier_limit(site, limit):
    site.write(*limit(30))
    site.write(*limit(20), lasts_s=5)
    site.write(*limit(10), AGGREGATOR)
    assert kw_after(site, 25) == 30


def test_the_earlier_limit_keeps_its_length_when_the_clock_steps(site):
    site.write(*power_limit(30), lasts_s=20)
    site.write(*power_limit(5), lasts_s=5)
    site.clock.set_utc(site.clock.utc_s() + 3600)
    assert (kw_after(site, 18), kw_after(site, 4)) == (30, 60)


def test_too_many_waiting_limits_are_merged_into_the_tighter(site):
    for number in range(MAX_WAITING + 4):
        site.write(*power_limit(10 + number), lasts_s=100 - 2 * number)
    assert len(site.plant.ders["solo"]["power_limit.limit_standing"]) == MAX_WAITING
    assert (kw_after(site, 63), kw_after(site, 36), kw_after(site, 3)) == (10 + MAX_WAITING - 1, 10, 60)


def test_a_direct_limit_over_a_scheduled_one_holds_again(site):
    site.write("solo", scheduled(site, DISCHARGE_LIMIT, 50))
    site.write("solo", {"power_limit.discharge_pct": 30})
    site.write(*power_limit(5), lasts_s=2)
    assert kw_after(site, 5) == 30


def test_the_reversion_timeout_ends_the_whole_limit(site):
    site.write(*power_limit(30))
    site.write("solo", {"power_limit.reversion_s": 2, "power_limit.discharge_pct": 5})
    assert kw_after(site, 5) == 60


@pytest.mark.parametrize(
    ("timeout", "hold", "lift"),
    [
        ("run.stop_reversion_s", {"run.stop": True}, {"run.start": True}),
        ("switch.reversion_s", {"switch.close": False}, {"switch.close": True}),
    ],
)
def test_a_timed_stop_does_not_end_a_standing_one(restartable, site, timeout, hold, lift):
    site.write("solo", hold, AGGREGATOR)
    site.write("solo", {timeout: 3} | hold)
    with pytest.raises(Refusal, match="outranks"):
        site.write("solo", lift, AGGREGATOR)
    site = restartable.restart()
    assert kw_after(site, 6) == 0
    site.write("solo", lift, AGGREGATOR)
    site.write("solo", {timeout: 0} | hold)
    writes = [Write("solo", *each) for each in ((timeout, 3), *lift.items(), *hold.items())]
    site.plant.apply(writes, LOCAL_OPERATOR)
    assert (kw_after(site, 1), kw_after(site, 5)) == (0, 60)


@pytest.mark.parametrize(("left_pct", "expected_kw"), [(100, 10), (5, 5)])
def test_an_operator_enables_no_looser_limit_than_operators_wrote(restartable, site, left_pct, expected_kw):
    site.write("solo", {"power_limit.discharge_pct": 10})
    site.write(*power_limit(left_pct), AGGREGATOR)
    assert kw_after(site, 1) == min(left_pct, 60)
    site.write("solo", {"power_limit.enabled": False}, AGGREGATOR)
    restartable.restart().write("solo", {"power_limit.enabled": True})
    assert kw_after(restartable.site, 1) == expected_kw
