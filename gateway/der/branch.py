"""The DERs of one tree of batteries: the smallest thing that a pass can work on."""

from gateway.bal.tree import Tree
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
        """Measured: the branch's part of the plant's running totals."""

    def command(self, decisions: list[Decision]) -> None:
        for der, decision in zip(self.unowned, decisions, strict=True):
            der.command(decision)
