import itertools
import math
import random

import pytest

from gateway.bal.bounds import bound
from gateway.bal.location import Grid
from gateway.base.errors import BadInput
from gateway.runtime.reconfiguring.topology import LiveTopology
from tests.support.site import LOCAL_OPERATOR, VirtualSite

CELL = "driver: simulated, voltage_v: 50, max_charge_w: 1000"
SITE = f"""
site: {{initial_state: normal}}
batteries:
  west: {{{CELL}, capacity_wh: 4000, max_discharge_w: 1000, connection_point: a}}
  east: {{{CELL}, capacity_wh: 2000, max_discharge_w: 2000, connection_point: d, discharge_efficiency_pct: 90}}
  both: {{aggregate: [west, east], dispatch: RULE}}
grid:
  lines: [{{between: [a, b], length: 2}}, {{between: [b, c]}}, {{between: [c, d], length: 0.5}}]
"""
BALANCED = SITE.replace("RULE", "balanced")


@pytest.mark.parametrize("seed", range(40))
def test_the_centre_is_that_of_floyd_warshall(seed):
    draw = random.Random(seed)
    lines = [
        (f"n{draw.randrange(14)}", f"n{draw.randrange(14)}", draw.randrange(6)) for _ in range(draw.randint(8, 30))
    ]
    grid = Grid(lines)
    distance = {(a, b): 0 if a == b else math.inf for a in grid.nodes for b in grid.nodes}
    for a, b, length in lines:
        distance[a, b] = distance[b, a] = min(distance[a, b], length)
    for via, a, b in itertools.product(grid.nodes, repeat=3):
        distance[a, b] = min(distance[a, b], distance[a, via] + distance[via, b])
    points = draw.sample(grid.nodes, draw.randint(2, 6))
    radius = {node: max(distance[node, point] for point in points) for node in grid.nodes}
    centre = min(radius, key=radius.get)
    assert grid.locate(points) == (None if radius[centre] == math.inf else (centre, True, radius[centre]))


def location(site, battery):
    return tuple(site.value(battery, f"location.{name}") for name in ("connection_point", "is_centre", "radius"))


def test_an_aggregate_reports_a_centre_which_follows_its_members():
    site = VirtualSite(BALANCED + "partitions: {both: {shares_pct: {half: 50}}}")
    assert location(site, "west") == ("a", False, 0)
    assert location(site, "both") == location(site, "half") == ("b", True, 2)
    LiveTopology(site).change("batteries", "both", {"aggregate": ["east"]}, LOCAL_OPERATOR, confirm=True)
    assert location(site, "half") == ("d", False, 0)


def test_a_point_that_the_grid_lacks_is_refused_at_its_line():
    with pytest.raises(BadInput, match=r"line 5.*no line of the grid reaches 'e'"):
        VirtualSite(BALANCED.replace("connection_point: d", "connection_point: e"))


@pytest.mark.parametrize(
    ("rule", "hours", "parts_w", "limited_by"),
    [
        ("balanced", 0.1, [1000, 500], "west"),
        ("max_power", 0.1, [1000, 2000], "west"),
        ("max_power", 1, [1000, 900], "west"),
        ("balanced", 4, [450, 225], "energy"),
    ],
)
def test_bounds_name_each_members_part_and_the_battery_can_hold_them(rule, hours, parts_w, limited_by):
    site = VirtualSite(SITE.replace("RULE", rule).replace("normal", "normal, tick_s: 10"))
    answer = bound(site.batteries["both"], hours * 3600, discharge=True)
    assert [member.power_w for member in answer.members] == pytest.approx(parts_w)
    assert (answer.power_w, answer.limited_by) == (pytest.approx(sum(parts_w)), limited_by)
    site.write("both", {"charge_discharge.target_w": answer.power_w, "charge_discharge.enabled": True})
    site.run(hours * 3600 - 20)
    assert site.power_w("both") == pytest.approx(answer.power_w, rel=5e-3)  # unequal efficiencies shift the shares


def test_bounds_heed_reserves_shares_and_silent_members():
    site = VirtualSite(BALANCED + "partitions: {both: {shares_pct: {half: 50}}}")
    site.devices["east"].online = False
    site.write("west", {"reserve.max_pct": 60})
    answer = bound(site.batteries["half"], 3600, discharge=False)
    (source,) = answer.members
    assert answer.power_w == pytest.approx(400)
    assert [(each.name, each.limited_by) for each in source.members] == [("west", "energy"), ("east", "stale")]
