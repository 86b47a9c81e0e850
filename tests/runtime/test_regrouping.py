"""A battery that leaves a stopped, limited or locked-out owner does not become free unasked."""

import re

import pytest
from pytest import approx

from gateway.der.basics.refusal import Refusal
from gateway.der.schedules.schedule import DISCHARGE_LIMIT
from gateway.runtime.assembly import attach_services, parse_site_file
from gateway.runtime.reconfiguring.site_file_editor import Editor
from gateway.runtime.reconfiguring.topology import LiveTopology
from tests.support.ranks import AGGREGATOR, NO_DISCHARGE, SITE_FILE, scheduled, target
from tests.support.site import LOCAL_OPERATOR

WEB = "web: {listen: '127.0.0.1:0'}\n"
STOP = {"run.stop": True}
B_LEFT = SITE_FILE.replace("[a, b]", "[a]")
NO_BANK = re.sub(r"  bank: .*\n", "", SITE_FILE)
NESTED = SITE_FILE.replace("partitions:", "  yard: {aggregate: [bank, solo]}\npartitions:")
HOLDS = {
    "stopped": lambda site: STOP,
    "disconnected": lambda site: {"switch.close": False},
    "in lockout": lambda site: {"state.lockout": True},
    "under a power limit": lambda site: NO_DISCHARGE,
    "limited by schedule 1": lambda site: scheduled(site, DISCHARGE_LIMIT, 0),
}


def stopped_for_leaving(site):
    return {name for name, der in site.plant.ders.items() if "left_held_owner" in der.alarms}


@pytest.mark.parametrize("said", HOLDS)
def test_a_member_that_the_site_file_frees_starts_stopped(restartable, said):
    site = restartable.restart(SITE_FILE + WEB)
    site.write("bank", HOLDS[said](site), LOCAL_OPERATOR)
    why = f"b starts stopped, because it is no longer part of bank, which was {said}"
    (warning,) = Editor(site, parse_site_file, attach_services).preview(B_LEFT + WEB).warnings
    assert warning.startswith(why)
    for text in (B_LEFT, None):
        site = restartable.restart(text)
        site.write("b", target(90_000), AGGREGATOR)
        assert (site.power_w("b"), site.plant.ders["b"].alarms["left_held_owner"].message) == (0, why)
    with pytest.raises(Refusal, match="outranks"):
        site.write("b", {"run.start": True}, AGGREGATOR)
    site.write("b", {"run.start": True})
    site = restartable.restart()
    assert (site.power_w("b"), stopped_for_leaving(site)) == (approx(90_000), set())


@pytest.mark.parametrize(
    ("before", "held", "after", "stopped"),
    [
        (SITE_FILE, "bank", NO_BANK, {"a", "b"}),
        (SITE_FILE, "solo", NO_BANK, set()),
        (SITE_FILE, "bank", SITE_FILE.replace("[a, b]", "[b, a, solo]"), set()),
        (SITE_FILE, "bank", SITE_FILE.replace("  bank: {", "  pool: {formerly: bank, "), set()),
        (SITE_FILE, "bank", B_LEFT.replace("  b: {", "  north: {formerly: b, "), {"north"}),
        (SITE_FILE, "left", SITE_FILE.partition("partitions:")[0], {"source"}),
        (SITE_FILE, "left", SITE_FILE.replace("left: 50, right: 50", "right: 100"), {"source"}),
        (NESTED, "yard", NESTED.replace("[a, b]", "[a]"), {"b"}),
        (NESTED, "yard", SITE_FILE, {"bank", "solo"}),
    ],
    ids=range(9),
)
def test_only_the_highest_batteries_that_left_are_stopped(restartable, before, held, after, stopped):
    restartable.restart(before).write(held, STOP)
    assert stopped_for_leaving(restartable.restart(after)) == stopped


@pytest.mark.parametrize("name", ["b", "north"])
@pytest.mark.parametrize("in_two_steps", [False, True])
def test_a_member_is_not_freed_by_leaving_the_file_or_by_a_new_name(restartable, name, in_two_steps):
    restartable.site.write("bank", STOP)
    if in_two_steps:
        restartable.restart(re.sub(r"  b: .*\n", "", B_LEFT))
    assert restartable.restart(B_LEFT.replace("  b: ", f"  {name}: ")).value(name, "run.stopped")


def test_an_aggregate_that_was_made_live_holds_its_members_too(restartable):
    LiveTopology(restartable.site).change("batteries", "pool", {"aggregate": ["solo"]}, LOCAL_OPERATOR)
    restartable.site.write("pool", STOP)
    assert stopped_for_leaving(restartable.restart(SITE_FILE.replace("[a, b]", "[a, b, solo]"))) == {"solo"}


def test_a_live_change_names_each_hold_that_it_takes_off(restartable):
    site = restartable.restart(NESTED)
    site.write("yard", NO_DISCHARGE)
    site.write("bank", STOP | {"state.lockout": True}, LOCAL_OPERATOR)
    change = ("batteries", "bank", {"aggregate": ["a"]}, LOCAL_OPERATOR)
    with pytest.raises(Refusal) as refusal:
        LiveTopology(site).change(*change)
    assert "bank is stopped and in lockout, which no longer holds b" in str(refusal.value)
    assert "yard is under a power limit, which no longer holds b" in str(refusal.value)
    LiveTopology(site).change(*change, confirm=True)
    assert not restartable.restart().value("b", "run.stopped")
