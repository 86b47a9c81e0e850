"""The physics that the simulated batteries share."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

Clock = Callable[[], float]


@dataclass
class Pack:
    """Stored energy behind a converter. Positive power is discharge."""

    capacity_wh: float
    max_w: float
    nominal_v: float
    soc_pct: float = 50.0
    one_way_efficiency: float = 0.95
    clock: Clock = time.monotonic
    power_w: float = 0.0
    _moved_at: float = field(init=False)

    def __post_init__(self) -> None:
        self._moved_at = self.clock()

    @property
    def stored_wh(self) -> float:
        return self.capacity_wh * self.soc_pct / 100

    @property
    def voltage_v(self) -> float:
        """Rises with the charge, and sags under load."""
        return self.nominal_v * (0.95 + 0.001 * self.soc_pct - 0.02 * self.power_w / self.max_w)

    def run(self, target_w: float, until: float | None = None, ramp_w_per_s: float = 0) -> None:
        """Follow `target_w` up to the present, or up to `until` if that is sooner. A ramp of 0 is a step."""
        now = self.clock() if until is None else min(self.clock(), until)
        elapsed_s = now - self._moved_at
        if elapsed_s < 0:
            return
        self._moved_at = now
        step_w = max(-self.max_w, min(self.max_w, target_w)) - self.power_w
        ramp_s = abs(step_w) / ramp_w_per_s if ramp_w_per_s else 0
        if ramp_s > elapsed_s:
            step_w, ramp_s = step_w * elapsed_s / ramp_s, elapsed_s
        self.power_w += step_w
        delivered_wh = (self.power_w * elapsed_s - step_w * ramp_s / 2) / 3600
        drawn_wh = delivered_wh * self.one_way_efficiency ** (-1 if delivered_wh > 0 else 1)
        self.soc_pct = max(0.0, min(100.0, self.soc_pct - 100 * drawn_wh / self.capacity_wh))
        if self.soc_pct == (0 if self.power_w > 0 else 100):
            self.power_w = 0.0
