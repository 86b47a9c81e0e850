"""Where a battery meets the grid. An aggregate stands at the centre of its members' connection points."""

import heapq
import math
from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

from gateway.bal.battery import Battery

_STEPS_PER_UNIT = 1_000_000
"""Lengths are whole numbers of these, so that equal paths compare as equal whichever way they are added up."""


class Location(NamedTuple):
    connection_point: str
    is_centre: bool = False
    radius: float = 0.0
    """From the centre to the farthest member, in the unit of the grid's lengths."""


def connection_points(battery: Battery, point_of: Callable[[str], str | None]) -> frozenset[str]:
    """The battery's own point, or else those of all that it is made of, on other gateways too."""
    points: set[str] = set()
    seen, waiting = {battery}, [battery]
    while waiting:
        each = waiting.pop()
        if (point := point_of(each.name)) is not None:
            points.add(point)
        else:
            if each.far_device is not None:
                points.update(each.far_device.connection_points)
            waiting += [below for below in each.below() if below not in seen]
            seen.update(each.below())
    return frozenset(points)


class Grid:
    """An undirected graph. Its nodes are in the order in which the lines first name them."""

    def __init__(self, lines: Iterable[tuple[str, str, float]] = ()) -> None:
        self._index: dict[str, int] = {}
        self._neighbours: list[list[tuple[int, int]]] = []
        for one, other, length in lines:
            a, b, steps = self._node(one), self._node(other), round(length * _STEPS_PER_UNIT)
            self._neighbours[a].append((b, steps))
            self._neighbours[b].append((a, steps))
        self.nodes = list(self._index)

    def __contains__(self, node: str) -> bool:
        return node in self._index

    def locate(self, points: Collection[str]) -> Location | None:
        """The node whose farthest point is nearest, and of equals the first. None unless the grid joins them all.

        This is the centre that Floyd-Warshall gives. But a few points settle it, so only their distances are found:
        take the centre of the points so far, add the point farthest from it, and stop when that changes nothing.
        """
        if len(points) == 1:
            return Location(next(iter(points)))
        if not points or any(point not in self._index for point in points):
            return None
        targets = sorted(self._index[point] for point in points)
        reach = self._distances(targets[0])
        while True:
            centre = min(range(len(reach)), key=reach.__getitem__)
            distances = self._distances(centre)
            farthest = max(targets, key=distances.__getitem__)
            if distances[farthest] == math.inf:
                return None
            if distances[farthest] == reach[centre]:
                return Location(self.nodes[centre], True, reach[centre] / _STEPS_PER_UNIT)
            reach = list(map(max, reach, self._distances(farthest)))

    def _node(self, name: str) -> int:
        if name not in self._index:
            self._index[name] = len(self._neighbours)
            self._neighbours.append([])
        return self._index[name]

    def _distances(self, start: int) -> list[float]:
        """Dijkstra's algorithm."""
        distances = [math.inf] * len(self._neighbours)
        distances[start] = 0
        frontier = [(0, start)]
        while frontier:
            distance, node = heapq.heappop(frontier)
            if distance == distances[node]:
                for neighbour, steps in self._neighbours[node]:
                    if distance + steps < distances[neighbour]:
                        distances[neighbour] = distance + steps
                        heapq.heappush(frontier, (distance + steps, neighbour))
        return distances
