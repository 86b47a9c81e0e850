"""Offers accepted on a whole site, and carried out by its schedules in virtual time."""

import asyncio
from contextlib import closing
from dataclasses import replace

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from gateway.base.clock import ManualClock
from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.basics.roles import Origin, Role
from gateway.der.commands.booking import submit, withdraw
from gateway.der.commands.ports import StorageError
from gateway.der.schedules.schedule import CHARGE_DISCHARGE, SLOTS, Schedule, ready_schedules
from gateway.offers.model import Options
from gateway.offers.procedure import make_offers
from gateway.offers.requests import read_requests
from gateway.runtime.reconfiguring.topology import LiveTopology
from gateway.store.folder import StateFolder
from tests.offers.cases import START_S, request
from tests.support.needs import ROOT
from tests.support.site import OPERATOR, VirtualSite

BUYER = Origin(Role.AGGREGATOR, "buyer", "web")
EXAMPLES = ROOT / "examples" / "offers"


def battery(name, locations="A", kw=10, kwh=20, soc=50, efficiency=100, cost=8000):
    return (
        f"  {name}: {{driver: simulated, voltage_v: 400, capacity_wh: {kwh * 1000}, soc_pct: {soc}, min_soc_pct: 10, "
        f"max_soc_pct: 90, max_charge_w: {kw * 1000}, max_discharge_w: {kw * 1500}, cost: {cost}, "
        f"charge_efficiency_pct: {efficiency}, discharge_efficiency_pct: {efficiency}, lifetime_cycles: 2000, "
        f"locations: [{locations}]}}\n"
    )


class Shop(VirtualSite):
    def __init__(self, *batteries, site="initial_state: normal", now_s=START_S - 60, state=None):
        super().__init__(f"site: {{{site}}}\nbatteries:\n" + "".join(batteries), ManualClock(now_s), state)
        self.book = self.services["flexibility"].book

    def tender(self, rows, origin=None, **options):
        return make_offers(self.book.situation(origin), rows, Options(**{"fractions": 1, **options}))

    def sell(self, rows, key="one"):
        return self.book.accept(key, self.tender(rows).offers[-1], BUYER)

    def report(self, key="one"):
        return self.book.contract(key).report(self.clock.utc_s(), with_plans=True)

    def scheduled(self):
        return {name: len(ready_schedules(der)) for name, der in self.plant.ders.items()}


def test_the_papers_tables_1_to_4():
    rows = read_requests(EXAMPLES / "midday.csv")
    site = VirtualSite((EXAMPLES / "aggregator-b.yaml").read_text(), ManualClock(rows[0].span.start_s - 60))
    book = site.services["flexibility"].book
    offer = make_offers(book.situation(), rows, Options()).offers[-1]
    assert (offer.totals_kw, set(offer.plans_kw)) == ({"CL2": (0, 0, 0, -20, -20, -20, 0)}, {"Bb2", "Bb3"})
    assert offer.price == pytest.approx(30 * 0.9747 * 100_000 / (2 * 5000 * 100))
    contract = book.accept("table 4", offer, BUYER)
    site.run(4 * 3600, step_s=60)
    report = contract.report(site.clock.utc_s(), with_plans=False)
    assert report["delivered_kw"] == {"CL2": [0, 0, 0, -20, -20, -20, 0]}
    assert (report["state"], report["delivered_pct"], report["interrupted"]) == ("ended", 100, False)
    assert "Bb2" not in repr(report)


portfolios = st.lists(
    st.fixed_dictionaries(
        {
            "locations": st.sampled_from(["A", "A, B", "A, C", "A, B, C"]),
            "kw": st.sampled_from([3, 10, 400]),
            "kwh": st.sampled_from([2, 7, 30]),
            "soc": st.sampled_from([5, 10, 37, 80, 90, 95]),
            "efficiency": st.sampled_from([100, 93, 80]),
            "cost": st.integers(1000, 9000),
        }
    ),
    min_size=1,
    max_size=3,
)
asks = st.tuples(
    st.lists(st.sampled_from([0, 0, -13.7, 0.9, 21]), min_size=4, max_size=4), st.sampled_from([4, 12, 50])
)


@settings(max_examples=15, phases=[Phase.generate])
@given(portfolios, st.tuples(asks, asks, asks))
def test_every_offer_is_delivered_within_one_percent_and_breaks_no_limit(portfolio, requests):
    entries = [battery(f"b{index}", **keys) for index, keys in enumerate(portfolio)]
    rows = [row for name, (kw, limit) in zip("ABC", requests, strict=True) for row in request(name, kw, limit, 900)]
    for offer in Shop(*entries).tender(rows, fractions=2, joint=True).offers:
        site = Shop(*entries)
        site.book.accept("one", offer, BUYER)
        site.run(60, step_s=60)
        for minute in range(0, 60, 5):
            for row in rows:
                if row.span.start_s <= START_S + 60 * minute < row.span.end_s:
                    there = [name for name, entry in site.config.batteries.items() if row.location in entry.locations]
                    assert abs(sum(map(site.power_w, there))) <= 1000 * row.import_limit_kw + 1
            site.run(300, step_s=300)
            for keys, each in zip(portfolio, site.batteries.values(), strict=True):
                assert min(10, keys["soc"]) - 1e-3 <= each.status.soc_pct <= max(90, keys["soc"]) + 1e-3
        report = site.report()
        assert report["delivered_pct"] == pytest.approx(100, abs=1)
        for location, totals_kw in offer.totals_kw.items():
            assert report["delivered_kw"][location] == pytest.approx(totals_kw, rel=0.01, abs=1e-3)
        assert not any(map(site.power_w, site.batteries))


def test_a_plan_longer_than_a_schedule_takes_several_slots():
    site = Shop(battery("a"))
    site.sell(request("A", [3, -2] * 75, step_s=60))
    assert site.scheduled() == {"a": 2}
    site.run(152 * 60, step_s=60)
    assert site.report()["delivered_kw"]["A"] == [3, -2] * 75


def test_an_offer_may_surround_another():
    site = Shop(battery("a", "A, B"))
    site.sell(request("B", [-4], first=1), "inner")
    site.sell(request("A", [3, 0, 5]), "outer")
    site.run(3 * 3600 + 60, step_s=60)
    assert [site.report(key)["delivered_pct"] for key in ("inner", "outer")] == [100, 100]
    assert site.report("outer")["delivered_kw"] == {"A": [3, 0, 5]}


def test_the_offer_is_checked_again_and_nothing_is_scheduled_if_one_battery_fails():
    site = Shop(battery("a"), battery("b"))
    offer = site.tender(request("A", [16])).offers[-1]
    site.devices["b"].soc_pct = 30
    site.run()
    with pytest.raises(Refusal, match="b lacks 4 kWh of charge"):
        site.book.accept("one", offer, BUYER)
    assert (site.scheduled(), site.book.contracts) == ({"a": 0, "b": 0}, {})


@pytest.mark.parametrize(
    ("origin", "state", "cause"),
    [
        (Origin(Role.VENDOR, "vendor", "web"), "normal", Cause.NOT_AUTHORIZED),
        (BUYER._replace(batteries=frozenset("a")), "normal", Cause.NOT_AUTHORIZED),
        (BUYER, "lockout", Cause.LOCKOUT),
    ],
)
def test_accepting_takes_the_callers_role(origin, state, cause):
    site = Shop(battery("a"), battery("b"), site=f"initial_state: {state}")
    with pytest.raises(Refusal) as refusal:
        site.book.accept("one", site.tender(request("A", [16])).offers[-1], origin)
    assert (refusal.value.cause, site.scheduled(), site.records("offers").all()) == (cause, {"a": 0, "b": 0}, {})


def test_without_a_free_slot_nobodys_schedule_is_overwritten():
    site = Shop(battery("a"), battery("b"))
    site.write("b", {f"schedule.{slot}": Schedule(identity=slot) for slot in SLOTS})
    with pytest.raises(Refusal, match="b has 0 free schedule slots"):
        site.sell(request("A", [16]))
    assert site.scheduled() == {"a": 0, "b": 0}


def test_a_promise_that_cannot_be_stored_is_not_made(tmp_path, monkeypatch):
    def fail(*_):
        raise StorageError("the disk is full")

    state = StateFolder(tmp_path)
    site = Shop(battery("a"), state=state)
    monkeypatch.setattr(state.settings, "commit", fail)
    with pytest.raises(Refusal, match="the disk is full"):
        site.sell(request("A", [4]))
    assert (site.scheduled(), site.records("offers").all()) == ({"a": 0}, {})
    state.close()


def test_only_batteries_that_are_free_to_move_are_offered():
    others = [battery(name) for name in ("member", "stopped", "silent", "booked", "theirs")]
    site = Shop(*others, "  bank: {aggregate: [member], locations: [A]}\n")
    site.write("stopped", {"run.stop": True})
    site.devices["silent"].online = False
    site.plant.apply(submit("booked", 1, Schedule.of(CHARGE_DISCHARGE, START_S - 30, [(0, 50), (5, 0)])), OPERATOR)
    site.run()
    found = site.tender(request("A", [99]), BUYER._replace(batteries=frozenset(site.batteries) - {"theirs"}))
    assert {name: plan for name, plan in found.offers[-1].plans_kw.items() if any(plan)} == {"bank": (8,)}
    for reason in ("member is not offered: it belongs to bank", "it is stopped", "it is not answering", "outside"):
        assert reason in "\n".join(found.notes)


def test_reserves_power_limits_and_the_sites_limits_bound_the_offer():
    site = Shop(battery("a"), site="initial_state: normal, import_limit_w: 2500")
    site.write("a", {"power_limit.discharge_pct": 20, "power_limit.enabled": True, "reserve.min_pct": 25})
    assert site.tender(request("A", [9])).offers[-1].plans_kw == {"a": (3,)}
    assert site.tender(request("A", [9, 9])).offers[-1].energy_kwh == pytest.approx(4)
    assert site.tender(request("A", [-9])).offers[-1].plans_kw == {"a": (-2.5,)}


def test_a_shortfall_is_reported_and_silence_is_not_counted_as_delivery():
    site = Shop(battery("a"))
    site.sell(request("A", [4, 4]))
    site.run(60 + 1800, step_s=60)
    site.devices["a"].online = False
    site.run()
    site.run(1800, step_s=60)
    report = site.report()
    assert (report["state"], report["due_kwh"], report["delivered_pct"]) == ("running", 4, 50)
    assert (report["unmeasured_s"], report["delivered_kw"]) == (1800, {"A": [2, None]})


def test_withdrawing_frees_the_batteries_and_leaves_a_masters_schedule_alone():
    site = Shop(battery("a"), battery("b"))
    contract = site.sell(request("A", [16]))
    slot = contract.bookings[1].slot
    theirs = Schedule.of(CHARGE_DISCHARGE, START_S + 9000, [(0, 5), (5, 0)], identity=7)
    site.plant.apply(withdraw("b", slot) + submit("b", slot, theirs), OPERATOR)
    site.run(120, step_s=60)
    assert site.report()["interrupted"]
    site.book.withdraw("one", BUYER)
    assert (site.scheduled(), site.power_w("a"), site.report()["state"]) == ({"a": 0, "b": 1}, 0, "withdrawn")
    assert site.tender(request("A", [5], first=1)).offers[-1].cover_pct == 100
    at_withdrawal = site.report()
    site.run(7200, step_s=3600)
    assert site.report() == at_withdrawal


def test_a_stop_outranks_the_promise():
    site = Shop(battery("a"))
    site.sell(request("A", [4]))
    site.run(60 + 900, step_s=60)
    site.write("a", {"run.stop": True})
    site.run(2700, step_s=60)
    assert site.report()["delivered_pct"] == 25


def test_a_promise_and_its_delivery_outlive_a_restart(tmp_path):
    state = StateFolder(tmp_path)
    site = Shop(battery("a"), state=state)
    offer = site.sell(request("A", [4, 4])).offer
    site.run(60 + 3000, step_s=60)
    state.ledger.save({key: each.snapshot() for key, each in site.persistent.items()})
    state.close()

    state = StateFolder(tmp_path)
    site = Shop(battery("a"), now_s=START_S + 3120, state=state)
    assert site.book.contract("one").offer == replace(offer, limits=tuple(replace(r, line=0) for r in offer.limits))
    assert not site.tender(request("A", [1], first=1)).offers
    site.run(4200, step_s=60)
    assert site.report()["delivered_kwh"] == pytest.approx(4 * (7200 - 120) / 3600, abs=1e-3)
    assert (site.report()["unmeasured_s"], site.records("offers").get("one")["stage"]) == (120, "ended")
    state.close()


async def test_the_desk_solves_one_request_at_a_time_and_its_offers_lapse():
    site = Shop(battery("a"), now_s=START_S - 3600)
    desk, rows = site.services["flexibility"], request("A", [4])
    enquiry = desk.ask(rows, Options(fractions=1), BUYER)
    with pytest.raises(Refusal, match="another request is being solved"):
        desk.ask(rows, Options(), BUYER)
    async with asyncio.timeout(200):
        while enquiry.state == "solving":  # noqa: ASYNC110
            await asyncio.sleep(0.05)
    (offer,) = desk.detail(enquiry, BUYER)["offers"]
    site.run(901, step_s=901)
    with pytest.raises(Refusal, match="has lapsed"):
        desk.accept(offer["id"], BUYER)


def test_grouping_a_battery_withdraws_its_offers_and_names_them_first():
    shop = Shop(battery("a"), battery("b"))
    shop.sell(request("A", [14]))
    assert shop.scheduled() == {"a": 1, "b": 1}
    group = ("batteries", "pool", {"aggregate": ["a"]}, OPERATOR)
    with pytest.raises(Refusal, match=r"offer one \(14 kWh at A, accepted by buyer.*is withdrawn"):
        LiveTopology(shop).change(*group)
    LiveTopology(shop).change(*group, confirm=True)
    assert (shop.report()["state"], shop.scheduled()) == ("withdrawn", {"a": 0, "b": 0, "pool": 0})


def test_grouping_in_the_site_file_withdraws_its_offers_too(tmp_path):
    with closing(StateFolder(tmp_path)) as state:
        Shop(battery("a"), battery("b"), state=state).sell(request("A", [14]))
    with closing(StateFolder(tmp_path)) as state:
        shop = Shop(battery("a"), battery("b"), "  pool: {aggregate: [a]}\n", state=state)
        assert (shop.report()["state"], shop.scheduled()) == ("withdrawn", {"a": 0, "b": 0, "pool": 0})


def test_an_offer_follows_a_battery_to_its_new_name(tmp_path):
    with closing(StateFolder(tmp_path)) as state:
        Shop(battery("a"), state=state).sell(request("A", [4]))
    for entry in (battery("north").replace("{", "{formerly: a, "), battery("north")):
        with closing(StateFolder(tmp_path)) as state:
            report = Shop(entry, state=state).report()
            assert (report["state"], list(report["plans_kw"])) == ("accepted", ["north"])


def test_an_aggregate_with_a_member_in_lockout_is_not_offered():
    shop = Shop(battery("a", locations=""), battery("b", locations=""), "  pool: {aggregate: [a, b], locations: [A]}\n")
    shop.write("a", {"state.lockout": True})
    assert [asset.unavailable for asset in shop.book.situation().assets] == ["is made of a, which is in lockout"]
