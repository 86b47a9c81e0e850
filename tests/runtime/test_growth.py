"""Work grows with the site, not with its square. Lines of code run are counted, so no clock is involved."""

import sys

import pytest

from gateway.der.basics.refusal import Refusal
from gateway.der.commands.request import Write
from tests.support.site import LOCAL_OPERATOR, VirtualSite
from tools.bench import growth


def lines_run(work):
    count = 0

    def trace(frame, event, argument):
        nonlocal count
        count += 1
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        work()
    finally:
        sys.settrace(before)
    return count


@pytest.mark.parametrize("case", growth.CASES)
def test_each_further_battery_costs_the_same(case):
    case(12)()  # imports and caches
    small, medium, large = (lines_run(case(size)) for size in (12, 24, 48))
    assert (large - medium) / 24 <= 1.01 * (medium - small) / 12


def test_the_sites_lockout_clears_each_batterys_own_whatever_came_before_it_in_the_command():
    site = VirtualSite()
    site.write("rack_a", {"state.lockout": True}, LOCAL_OPERATOR)
    order = [("@site", False), ("container", True), ("@site", False), ("homes", True)]
    site.plant.apply([Write(unit, "state.lockout", locked) for unit, locked in order], LOCAL_OPERATOR)
    assert [site.value(unit, "state") for unit in ("rack_a", "container", "homes")] == ["normal", "normal", "lockout"]


def test_a_refused_control_takes_back_only_its_own_writes():
    site, target = VirtualSite(), "charge_discharge.target_pct"
    request = site.plant.begin(LOCAL_OPERATOR)
    request.add([Write("container", target, 10)])
    with pytest.raises(Refusal):
        request.add([Write("container", target, 20), Write("homes", target, 30), Write("homes", "unknown", 1)])
    request.commit()
    assert (site.value("container", target), site.value("homes", target)) == (10, 0)
