"""A master as the site's source of time."""

import logging

from gateway.der.basics.roles import OPERATORS
from gateway.der.plant import Plant
from gateway.dnp3.section import MasterSection

log = logging.getLogger(__name__)

_PLAUSIBLE_S = range(1_577_836_800, 7_258_118_400)  # the years 2020 to 2199


class TimeSync:
    def __init__(self, plant: Plant, interval_s: float) -> None:
        self._plant, self._interval_s = plant, interval_s
        self._from_master = plant.rules.time_source == "dnp3"
        self._set_at_s: float | None = None

    @property
    def due(self) -> bool:
        return self._set_at_s is None or self._plant.clock.monotonic_s() - self._set_at_s > self._interval_s

    def may_set(self, master: MasterSection) -> bool:
        by_default = master.role in OPERATORS and master.batteries is None
        return self._from_master and (by_default if master.sets_time is None else master.sets_time)

    def set(self, utc_ms: int) -> None:
        if utc_ms // 1000 not in _PLAUSIBLE_S:
            log.warning("a master's time is outside the years 2020 to 2199, and was not taken")
            return
        self._plant.set_time(utc_ms / 1000)
        self._set_at_s = self._plant.clock.monotonic_s()
