"""Batteries that are joined by aggregates and partitions. They are updated together."""

import itertools
from collections.abc import Callable, Iterable
from typing import Protocol

from gateway.bal.errors import TopologyError
from gateway.base.clock import Clock

_NEGLIGIBLE_WH = 1e-7
_serials = itertools.count()


class Node(Protocol):
    """A battery or a splitter. Each is made after all that lies below it."""

    name: str
    serial: int
    tree: "Tree"

    def refresh(self, now_s: float, monotonic_to_utc_s: float) -> None:
        """Work out the status from what lies below."""

    def dispatch(self) -> None:
        """Pass the setpoint to what lies below."""


def next_serial() -> int:
    return next(_serials)


class Tree:
    def __init__(self, clock: Clock, horizon_s: float, nodes: Iterable[Node]) -> None:
        self.clock = clock
        self.horizon_s = horizon_s
        """The longest time between two updates. No battery is asked for more than it can hold that long."""
        self.nodes = sorted(nodes, key=lambda node: node.serial)
        self.batching = False
        """While set, a request waits for whoever set it to call `dispatch`."""
        self.moved = False
        """Whether a setpoint has changed since the last refresh."""
        self._monotonic_to_utc_s = 0.0
        self.invoke: Callable[[Callable[[], None]], None] = lambda work: work()
        """Runs a public call. A runner with a thread of its own replaces it."""
        for node in self.nodes:
            node.tree = self

    @staticmethod
    def join(below: Iterable["Tree"], above: Iterable[Node]) -> "Tree":
        trees = list(dict.fromkeys(below))
        if any(tree.clock is not trees[0].clock for tree in trees):
            raise TopologyError("batteries that are put together must share one clock")
        nodes = [*(node for tree in trees for node in tree.nodes), *above]
        names: set[str] = set()
        for node in nodes:
            if node.name in names:
                raise TopologyError(f"the name '{node.name}' is already used here; a battery cannot contain itself")
            names.add(node.name)
        joined = Tree(trees[0].clock, max(tree.horizon_s for tree in trees), nodes)
        joined.invoke = trees[0].invoke
        return joined

    def dissolve(self) -> None:
        """Leave each node in a tree of its own, to be joined again in another way. Owners are the caller's to clear."""
        for node in self.nodes:
            Tree(self.clock, self.horizon_s, [node]).invoke = self.invoke

    def sustainable_w(self, energy_wh: float) -> float:
        """The power that would use up this energy exactly at the next update."""
        return energy_wh * 3600.0 / self.horizon_s if energy_wh > _NEGLIGIBLE_WH else 0.0

    def refresh(self) -> None:
        """Work out every status, from the devices upward."""
        now_s = self.clock.monotonic_s()
        monotonic_to_utc_s = self._monotonic_to_utc_s = self.clock.utc_s() - now_s
        for node in self.nodes:
            node.refresh(now_s, monotonic_to_utc_s)
        self.moved = False

    def dispatch(self) -> None:
        """Pass the setpoints down to the devices. Call after `refresh`."""
        for node in reversed(self.nodes):
            node.dispatch()
        if self.moved:  # a simulated battery has already answered, and the ledger must book from now
            self.moved = False
            now_s = self.clock.monotonic_s()
            for node in self.nodes:
                node.refresh(now_s, self._monotonic_to_utc_s)

    def update(self) -> None:
        self.refresh()
        self.dispatch()
