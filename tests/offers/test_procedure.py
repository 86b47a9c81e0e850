import itertools
import random

import pytest

from gateway.base.errors import BadInput
from gateway.offers import bounds, programme
from gateway.offers.model import Options, Span
from tests.offers.cases import START_S, asset, judge, request, tender


def random_case(seed, efficiency):
    pick = random.Random(seed).choice
    assets = [
        asset(name, where, pick([1, 2]), pick([1, 2]), pick([0, 1, 3]), pick([0, 1, 3]), efficiency, pick([0.1, 0.3]))
        for name, where in (("outer", "A"), ("inner", "A B"))
    ]
    rows = request("A", [pick([0, -3, 2]), pick([0, -1, 3]), pick([-3, 3])], limit=pick([1, 2, 4]))
    return assets, rows + request("B", [0, pick([-2, 0]), pick([-2, 2])], limit=pick([1, 2]))


def brute_force(assets, rows, location):
    """The greatest cover, then the least wear, over every plan in whole kilowatts."""
    plans = [itertools.product(range(-a.max_charge_kw, a.max_discharge_kw + 1), repeat=3) for a in assets]
    possible = [
        [p for p in each if judge([a], request("-", [0] * 3), "", {a.name: p})]
        for a, each in zip(assets, plans, strict=True)
    ]
    verdicts = (judge(assets, rows, location, {"outer": a, "inner": b}) for a, b in itertools.product(*possible))
    return max(filter(None, verdicts), key=lambda verdict: (round(verdict[0], 6), -verdict[1]))


@pytest.mark.parametrize("efficiency", [1.0, 0.5])
@pytest.mark.parametrize("seed", range(10))
def test_the_best_offer_is_the_optimum_found_by_brute_force(seed, efficiency):
    assets, rows = random_case(seed, efficiency)
    offers = tender(assets, rows, Options(fractions=2)).offers
    for location in "AB":
        covered, wear = brute_force(assets, rows, location)
        own = [offer for offer in offers if offer.location == location]
        for offer in own:
            assert judge(assets, rows, location, offer.plans_kw) == pytest.approx(
                (offer.energy_kwh, offer.price), abs=1e-4
            )
        found = (own[-1].energy_kwh, own[-1].price) if own else (0, 0)
        if efficiency == 1:
            assert found == pytest.approx((covered, wear), abs=1e-4)
        else:  # with losses the optimum may lie between whole kilowatts
            assert found[0] > covered + 1e-4 or (found[0] > covered - 1e-4 and found[1] < wear + 1e-4)


def test_each_fraction_gives_an_offer_and_the_cheapest_battery_goes_first():
    offers = tender([asset("dear", wear=0.3), asset("cheap", discharge=5)], request("A", [10])).offers
    assert [offer.cover_pct for offer in offers] == pytest.approx(range(10, 101, 10))
    assert offers[4].plans_kw == {"dear": (0,), "cheap": (5,)}
    assert offers[-1].price == pytest.approx(5 * 0.1 + 5 * 0.3)


def test_fractions_beyond_the_batteries_reach_give_one_offer():
    found = tender([asset("a", stored=2.5)], request("A", [10]))
    assert [offer.cover_pct for offer in found.offers] == pytest.approx([10, 20, 25])
    assert found.notes == ["A: at most 25.0 % can be covered, because its batteries run out of charge"]


def test_an_offer_that_costs_no_less_than_a_larger_one_is_dropped():
    found = tender([asset("a", wear=0)], request("A", [10]))
    assert [offer.cover_pct for offer in found.offers] == [100]
    assert "give it cost and lifetime_cycles" in found.notes[0]


def test_a_full_battery_does_not_waste_energy_by_charging_and_discharging_at_once():
    offers = tender([asset("a", room=1, efficiency=0.5)], request("A", [0, -4], limit=4)[1:]).offers
    assert offers[-1].plans_kw == {"a": (-2,)}


def test_a_step_that_asks_nothing_may_be_used_to_make_room():
    assets, rows = [asset("a", room=2)], request("A", [0, -8, 0])
    assert tender(assets, rows).offers[-1].plans_kw == {"a": (6, -8, 0)}
    assert tender(assets, rows, Options(prepare=False)).offers[-1].plans_kw == {"a": (0, -2, 0)}


def test_a_battery_outside_makes_way_only_in_the_last_offer():
    assets = [asset("in", "A B"), asset("out", "A", charge=3)]
    found = tender(assets, request("B", [10]) + request("A", [0], limit=4))
    assert [offer.plans_kw for offer in found.offers[-2:]] == [{"in": (4,)}, {"in": (7,), "out": (-3,)}]
    assert found.offers[-1].totals_kw == {"B": (7,)}
    assert "the export limit of A leaves 4 kW" in found.notes[0]


def test_a_step_is_cut_where_a_dependent_locations_limit_changes():
    rows = request("B", [10]) + request("A", [0], limit=4, step_s=1800, first=1) + request("C", [0], step_s=60)
    best = tender([asset("a", "A B"), asset("c", "C")], rows).offers[-1]
    assert best.steps == (Span(START_S, START_S + 1800), Span(START_S + 1800, START_S + 3600))
    assert best.plans_kw == {"a": (10, 4)}


def test_joint_offers_answer_dependent_locations_together():
    assets = [asset("shared", "A B", stored=0), asset("apart", "C")]
    rows = request("A", [10], first=1) + request("B", [-10]) + request("C", [5])
    offers = tender(assets, rows, Options(fractions=1, joint=True)).offers
    assert [offer.location for offer in offers] == ["B", "C", "A+B"]
    assert (offers[-1].cover_pct, offers[-1].plans_kw) == (100, {"shared": (-10, 10)})


def test_a_large_lossy_case_is_rounded_and_says_how_far_from_the_best_it_may_be(monkeypatch):
    assets = [asset(f"b{n}", room=3, efficiency=0.8) for n in range(3)]
    rows = request("A", [-8] * 4)
    exact = tender(assets, rows, Options(fractions=1)).offers[-1]
    monkeypatch.setattr(programme, "MAX_BINARIES", 0)
    rounded = tender(assets, rows, Options(fractions=1))
    best = rounded.offers[-1]
    assert judge(assets, rows, "A", best.plans_kw)
    margin_pct = float(rounded.notes[-1].split("up to ")[1].split()[0])
    assert best.cover_pct <= exact.cover_pct + 1e-6 <= best.cover_pct + margin_pct + 0.01


@pytest.mark.parametrize(
    ("battery", "limit", "situation", "cause"),
    [
        ({}, 4, {}, "at most 50.0 % can be covered, because line 2 asks for 8 kW where its own export limit is 4 kW"),
        ({"discharge": 2}, 9, {}, "its free batteries can discharge at 2 kW at 2027-01-04T12:00:00Z"),
        ({"stored": 0}, 9, {}, "A: no offer, because its batteries run out of charge"),
        ({"unavailable": "is stale"}, 9, {}, "a is not offered: it is stale"),
        ({"locations": "a"}, 9, {}, "no battery is at location 'A'; add it to a battery's locations, or correct it"),
        ({"busy": (Span(START_S, START_S + 3600),)}, 9, {}, "its free batteries can discharge at 0 kW"),
        ({}, 9, {"now_s": START_S + 1}, "the step from 2027-01-04T12:00:00Z has begun or is over"),
        ({}, 9, {"site_export_kw": 3}, "the export limit of the site leaves 3 kW"),
    ],
)
def test_a_shortfall_names_its_cause(battery, limit, situation, cause):
    assert cause in "\n".join(tender([asset("a", **battery)], request("A", [8], limit), **situation).notes)


def test_a_problem_too_large_to_solve_is_refused_at_once(monkeypatch):
    monkeypatch.setattr(bounds, "MAX_BATTERY_STEPS", 3)
    with pytest.raises(BadInput, match="4 battery steps"):
        tender([asset("a"), asset("b")], request("A", [1, 1]))
