"""A branch is the DERs of one tree of batteries: the smallest thing that a pass can work on."""

import math
from collections.abc import Sequence

from gateway.bal.tree import Tree
from gateway.der.control.connection import Connections
from gateway.der.control.demand import Decision
from gateway.der.der import Der


class Branch:
    def __init__(self, tree: Tree, ders: list[Der], place: int) -> None:
        self.place = place
        """Its turn in a pass."""
        self.tree = tree
        self.ders = ders
        self.unowned: list[Der] = []
        self.local_devices = [der.battery for der in ders if der.battery.device is not None and der.capabilities.local]
        self.power_w = 0.0
        self.reactive_var = 0.0
        """Measured: the branch's part of the `PowerTotals`."""

    def command(self, decisions: list[Decision]) -> None:
        for der, decision in zip(self.unowned, decisions, strict=True):
            der.command(decision)


class PowerTotals:
    """What all local devices measure. It is kept as running sums, so that a pass over a few branches costs little."""

    def __init__(self, connections: Connections) -> None:
        self._connections = connections
        self.power_w = self.reactive_var = 0.0

    def add_up_afresh(self, branches: Sequence[Branch]) -> None:
        """So that rounding cannot build up."""
        self.power_w = math.fsum(branch.power_w for branch in branches)
        self.reactive_var = math.fsum(branch.reactive_var for branch in branches)
        self._connections.add_up_afresh()

    def count(self, branches: Sequence[Branch], now_s: float) -> bool:
        """Bring the sums up to date with the local devices' statuses. Returns whether they changed."""
        changed, count = False, self._connections.count
        for branch in branches:
            power_w = reactive_var = 0.0
            for battery in branch.local_devices:
                status = battery.status
                changed |= count(battery, now_s)
                power_w += status.power_w
                if status.reactive_var and not status.stale:
                    reactive_var += status.reactive_var
            if power_w != branch.power_w or reactive_var != branch.reactive_var:
                changed = True
                self.power_w = self.power_w - branch.power_w + power_w
                self.reactive_var = self.reactive_var - branch.reactive_var + reactive_var
                branch.power_w, branch.reactive_var = power_w, reactive_var
        return changed
