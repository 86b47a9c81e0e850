"""What a step of the clock, a restart and a silent master do to the plant."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from typing import TYPE_CHECKING

from gateway.base.records import record
from gateway.der.alarms import Priority
from gateway.der.demand import Moment
from gateway.der.masters import Peer
from gateway.der.roles import Origin
from gateway.der.signals import SIGNALS

if TYPE_CHECKING:
    from gateway.der.plant import Plant

log = logging.getLogger(__name__)
STEP_THRESHOLD_S = 1.0
"""A smaller difference between the two clocks is drift, not a step."""


class Timekeeper:
    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._started_s = plant.clock.monotonic_s()
        self._monotonic_to_utc_s = plant.clock.utc_s() - self._started_s
        self.groups: Mapping[Peer, str] = {}
        """The group of each master that has one."""
        self._heard_at_s: dict[Peer | str, float] = {}
        self.suspect_until_s: float | None = None
        """Set while the clock is behind the last stored time. Schedules are held meanwhile."""
        self._awaits_source = plant.rules.time_source != "host"

    @property
    def synchronized(self) -> bool:
        """False while the clock is suspect, or its source has yet to set it. The faces flag such times."""
        return self.suspect_until_s is None and not self._awaits_source

    def now(self) -> Moment:
        """Read the clock. If it has stepped, first move every running timer with it."""
        clock = self._plant.clock
        monotonic_s, utc_s = clock.monotonic_s(), clock.utc_s()
        step_s = utc_s - monotonic_s - self._monotonic_to_utc_s
        # A second look tells a step from a pause of the process between the two readings.
        if abs(step_s) > STEP_THRESHOLD_S and abs(clock.monotonic_s() - monotonic_s) < STEP_THRESHOLD_S / 2:
            log.warning("the clock stepped by %+.1f s", step_s)
            self._monotonic_to_utc_s += step_s
            self._shift_timers(step_s)
        if self.suspect_until_s is not None and utc_s >= self.suspect_until_s:
            self._trust_clock()
        return record(Moment, (monotonic_s, utc_s))

    def clock_was_set(self) -> None:
        self._awaits_source = False
        self._trust_clock()

    def _trust_clock(self) -> None:
        self.suspect_until_s = None
        self._plant.site.set_alarm("clock", False)

    def restarted(self, last_alive_s: float) -> None:
        plant = self._plant
        down_s = plant.clock.utc_s() - last_alive_s
        went_back = down_s < -STEP_THRESHOLD_S
        for der in plant.ders.values():
            der.restarted(down_s > plant.rules.resume_within_s, went_back)
        if went_back:
            self.suspect_until_s = last_alive_s
            self._shift_timers(down_s)  # what still runs goes on from where it was
            message = f"the clock is {-down_s:.0f} s behind the last stored time; schedules are held until it is set"
            plant.site.set_alarm("clock", True, Priority.URGENT, message)

    def heard_from(self, origin: Origin) -> None:
        if origin.supervised and self._plant.rules.master_timeout_s is not None:
            self._heard_at_s[self._control_centre(origin)] = self._plant.clock.monotonic_s()

    def is_silent(self, origin: Origin | None, now_s: float) -> bool:
        timeout_s = self._plant.rules.master_timeout_s
        if timeout_s is None or origin is None or not origin.supervised:
            return False
        return now_s - self._heard_at_s.get(self._control_centre(origin), self._started_s) > timeout_s

    def _control_centre(self, origin: Origin) -> Peer | str:
        return self.groups.get(peer := (origin.face, origin.name), peer)

    def _shift_timers(self, step_s: float) -> None:
        for unit in self._plant.units.values():
            if moved := {name: at_s + step_s for name, at_s in unit.settings.items() if SIGNALS[name].timer}:
                unit.amend(moved)
