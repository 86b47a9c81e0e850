"""An offer against the present state, and against offers already accepted."""

import pytest

from gateway.offers.bounds import Situation, conflicts
from gateway.offers.model import Options
from tests.offers.cases import START_S, asset, request, tender


def best(assets, rows, **situation):
    offers = tender(assets, rows, Options(fractions=1), **situation).offers
    return offers[-1] if offers else None


@pytest.mark.parametrize(
    ("now", "reason"),
    [
        (asset("a", stored=7), "a lacks 3 kWh of charge for the step from 2027-01-04T12:00:00Z"),
        (asset("a", discharge=6), "a would run at 10 kW from 2027-01-04T12:00:00Z, and can now do -10 to 6 kW"),
        (asset("a", unavailable="is stopped"), "a is stopped"),
        (asset("b"), "a is no longer offered"),
    ],
)
def test_a_change_in_the_battery_voids_the_offer(now, reason):
    offer = best([asset("a")], request("A", [10]))
    assert next(conflicts(Situation([now]), offer)).startswith(reason)


def test_a_reading_that_wanders_a_little_does_not():
    offer = best([asset("a")], request("A", [10]))
    assert not list(conflicts(Situation([asset("a", stored=9.97, discharge=9.97)]), offer))


def test_an_offer_that_should_have_begun_is_void():
    offer = best([asset("a")], request("A", [10]))
    assert "has passed" in next(conflicts(Situation([asset("a")], now_s=START_S + 1), offer))


def test_a_battery_serves_one_offer_at_a_time():
    assets = [asset("a", "A B")]
    first, second = best(assets, request("A", [2])), best(assets, request("B", [2]))
    assert "already held" in next(conflicts(Situation(assets, [first]), second))
    assert best(assets, request("B", [2]), accepted=[first]) is None


def test_two_offers_cannot_together_break_a_shared_limit():
    assets = [asset("b", "A B"), asset("c", "A C")]
    limit = request("A", [0], limit=12)
    first, second = best(assets, request("B", [8]) + limit), best(assets, request("C", [8]))
    assert "needs 8 kW at A" in next(conflicts(Situation(assets, [first]), second))
    assert best(assets, request("C", [8]), accepted=[first]).plans_kw == {"c": (4,)}


def test_a_new_offer_may_top_up_a_request_but_not_undo_a_promise():
    assets = [asset("a", discharge=6), asset("b", "A B", unavailable="is stale")]
    first = best(assets, request("A", [10]))
    assets[1] = asset("b", "A B")
    assert best(assets, request("A", [10]), accepted=[first]).plans_kw["b"] == (4,)
    assert best(assets, request("B", [-5]), accepted=[first]) is None


def test_charge_promised_for_later_is_not_offered_again():
    assets = [asset("a")]
    evening = best(assets, request("A", [7], first=5))
    assert best(assets, request("A", [10]), accepted=[evening]).plans_kw == {"a": (3,)}


def test_only_the_rest_of_a_running_plan_is_still_owed():
    running = best([asset("a")], request("A", [8]))
    later = best([asset("a", stored=6)], request("A", [10], first=2), accepted=[running], now_s=START_S + 1800)
    assert later.plans_kw == {"a": (2,)}
