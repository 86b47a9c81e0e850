"""What a site meter would read without one battery, where several batteries follow it.

Each follower counts the others at what they have decided, not at what they still deliver. Otherwise they would all
answer the same load, then all stand back, in turn.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from gateway.bal.meter import MeterReading
from gateway.der.demand import Decision, Moment

if TYPE_CHECKING:
    from gateway.der.der import Der
    from gateway.der.site_meter import SiteMeter


class Neighbours:
    def __init__(self) -> None:
        self.followers: set[Der] = set()
        self._summed_at: Moment | None = None
        self._pending_w = self._pending_var = 0.0
        """What the followers have decided, less what they deliver."""
        self._load_var: dict[str, tuple[MeterReading, float]] = {}

    @staticmethod
    def of(der: Der) -> Neighbours:
        parts = der.plant.site.parts
        if "neighbours" not in parts:
            parts["neighbours"] = Neighbours()
        neighbours: Neighbours = parts["neighbours"]
        return neighbours

    def load_w(self, der: Der, meter: SiteMeter, settled: bool = True) -> float | None:
        """Without `settled`, the other batteries count as measured: for use before the statuses are refreshed."""
        if meter.load_w is None or not meter.sees_batteries:
            return meter.load_w
        if not der.capabilities.local:
            return meter.load_w - der.plant.battery_power_w
        others_w = der.plant.battery_power_w - der.battery.status.power_w
        if settled and self._join(der):
            others_w += self._pending_w - _pending(der)[0]
        return meter.load_w - others_w

    def load_var(self, der: Der, meter: SiteMeter) -> float | None:
        reading, plant = meter.fresh, der.plant
        if reading is None or reading.reactive_var is None:
            return None
        if not meter.sees_batteries:
            return reading.reactive_var
        seen = self._load_var.get(meter.name)
        if seen is None or seen[0] is not reading:
            seen = self._load_var[meter.name] = reading, reading.reactive_var + plant.battery_var
        if not der.capabilities.local:
            return seen[1] - plant.battery_var
        others_var = plant.battery_var - (der.battery.status.reactive_var or 0.0)
        if self._join(der):
            others_var += self._pending_var - _pending(der)[1]
        return seen[1] - others_var

    def deciding(self, der: Der, decision: Decision) -> None:
        """Call before a follower's `wanted` is replaced."""
        if self._summed_at is der.plant.now:
            (old_w, old_var), (new_w, new_var) = _pending(der), _pending(der, decision)
            self._pending_w += new_w - old_w
            self._pending_var += new_var - old_var

    def _join(self, der: Der) -> bool:
        """Return whether there are other followers."""
        if der not in self.followers:
            self.followers.add(der)
            self._summed_at = None
        if len(self.followers) == 1:
            return False
        if self._summed_at is not der.plant.now:
            self._summed_at = der.plant.now
            self.followers = {each for each in self.followers if der.plant.ders.get(each.name) is each}
            pending = [_pending(each) for each in self.followers]
            self._pending_w, self._pending_var = sum(w for w, _ in pending), sum(var for _, var in pending)
        return True


def _pending(der: Der, decision: Decision | None = None) -> tuple[float, float]:
    status, wanted = der.battery.status, decision or der.wanted
    if status.stale or der.battery.owned or not (status.following and status.expected.regulates):
        return 0.0, 0.0
    return wanted.power_w - status.power_w, wanted.reactive_var - (status.reactive_var or 0.0)
