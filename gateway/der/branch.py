"""The DERs of one tree of batteries: the smallest thing that a pass can work on."""

from gateway.bal.tree import Tree
from gateway.der.der import Der


class Branch:
    def __init__(self, tree: Tree, ders: list[Der]) -> None:
        self.tree = tree
        self.ders = ders
        self.unowned: list[Der] = []
        self._physical = [der.battery for der in ders if der.battery.device is not None and der.capabilities.local]
        self.power_w = 0.0
        self.reactive_var = 0.0
        self.wanted_w = 0.0
        """The branch's part of the plant's running totals."""

    def measure(self) -> tuple[float, float]:
        """Note the local devices' measured watts and vars, and return by how much they changed."""
        power_w = reactive_var = 0.0
        for battery in self._physical:
            status = battery.status
            power_w += status.power_w
            if status.reactive_var and not status.stale:
                reactive_var += status.reactive_var
        change = power_w - self.power_w, reactive_var - self.reactive_var
        self.power_w, self.reactive_var = power_w, reactive_var
        return change
