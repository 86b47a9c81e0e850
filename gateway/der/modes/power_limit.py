"""Active power limit (MESA-ESS Table 11, row 9): the most that may flow each way at the signal meter.

It bounds every mode whatever its priority, and binds an owner. Only an emergency mode of its holder's rank passes it.
"""

import math
from collections.abc import Mapping
from typing import Any

from gateway.bal.battery import Restriction
from gateway.der.demand import Demand, Moment
from gateway.der.draft import Draft
from gateway.der.modes.mode import Mode, Stage, always
from gateway.der.modes.run import Run
from gateway.der.roles import ORIGIN_CODEC, RANK
from gateway.der.schedules.overrides import OVERRIDES
from gateway.der.schedules.schedule import CHARGE_LIMIT, DISCHARGE_LIMIT, author_rank
from gateway.der.signals import Hold, internal

ABOVE_EVERY_MODE = -2


class _Side:
    """The limit in one direction, as a size, on its way to a new value."""

    def __init__(self) -> None:
        self.limit_w = self._from_w = math.inf
        self._pct: float | None = None
        self._began_s = 0.0

    def step(self, pct: float, rating_w: float, flow_w: float, now_s: float, ramp_s: float) -> None:
        goal_w = pct / 100 * rating_w
        if pct != self._pct:  # a tighter limit ramps from the present flow, and a looser one from the old limit
            self._pct, self._began_s, self._from_w = pct, now_s, min(self.limit_w, max(flow_w, goal_w))
        left = 1 - (now_s - self._began_s) / ramp_s if ramp_s else 0.0
        self.limit_w = goal_w + (self._from_w - goal_w) * left if left > 0 else goal_w


class PowerLimit(Run):
    priority = ABOVE_EVERY_MODE

    def begin(self) -> None:
        self._charge, self._discharge = _Side(), _Side()
        self._bounds_w = (-math.inf, math.inf)
        self._steady: object = None
        """What the bounds were last worked out from, unless they may be ramping."""
        self._restricted: tuple[Restriction, tuple[float, float], Restriction] | None = None

    def load(self, values: Mapping[str, Any]) -> None:
        super().load(values)
        if not self.settings.meter:
            self.check_meter(True)

    def prepare(self, now: Moment) -> None:
        settings, status = self.settings, self.der.battery.status
        load_w = (settings.meter and self.load_w(settled=False)) or 0.0  # without a meter, the battery's own power
        if self.held:
            return
        if self._steady == (steady := (settings, status.expected, load_w)):
            return
        self._steady = None if settings.ramp_s else steady
        rated, export_w = status.expected, status.power_w - load_w
        self._charge.step(settings.charge_pct, rated.max_charge_w, -export_w, self.now_s, settings.ramp_s)
        self._discharge.step(settings.discharge_pct, rated.max_discharge_w, export_w, self.now_s, settings.ramp_s)
        self._bounds_w = self._bounds_at(load_w)

    def demand(self, power_w: float) -> Demand | None:
        if self.held:
            return None
        lower_w, upper_w = self._bounds_w
        if self.settings.meter:
            settled_lower_w, settled_upper_w = self._bounds_at(self.load_w() or 0.0)
            lower_w, upper_w = max(lower_w, settled_lower_w), min(upper_w, settled_upper_w)
        return self.bounding(lower_w, upper_w)

    def holder_rank(self) -> int:
        """The highest rank among those whose limits are in force, direct or scheduled."""
        der, schedules = self.der, self.der.schedules
        ranks = [
            author_rank(der, slot)
            for slot in schedules.overview.entries
            if schedules.ready[slot].type in (CHARGE_LIMIT, DISCHARGE_LIMIT)
        ]
        if self.commanded and (holder := der[_HOLD.holder]) is not None:
            ranks.append(RANK[holder.role])
        return max(ranks, default=0)

    def on(self, restriction: Restriction, admit_w: float = 0.0) -> Restriction:
        """The restriction with this limit in it, opened as far as `admit_w`."""
        bounds_w = (min(self._bounds_w[0], admit_w), max(self._bounds_w[1], admit_w)) if admit_w else self._bounds_w
        if self._restricted is None or self._restricted[0] is not restriction or self._restricted[1] != bounds_w:
            limited = restriction._replace(
                max_charge_w=min(restriction.max_charge_w, -bounds_w[0]),
                max_discharge_w=min(restriction.max_discharge_w, bounds_w[1]),
            )
            self._restricted = restriction, bounds_w, limited
        return self._restricted[2]

    def conclude(self) -> None:
        if not self.settings.meter:
            status = self.der.battery.status
            self.show("input_w", status.power_w if status.power_measured and not status.stale else None)

    def _bounds_at(self, load_w: float) -> tuple[float, float]:
        """A limit only ever cuts power toward zero."""
        return min(load_w - self._charge.limit_w, 0.0), max(load_w + self._discharge.limit_w, 0.0)


def _is_in_force(draft: Draft) -> bool:
    """While a schedule runs the mode, a direct limit holds without the enable."""
    return draft[MODE.enabled] or any(signal in MODE.targets for signal in draft[OVERRIDES] or ())


_HOLD = Hold(internal("power_limit.held_by", codec=ORIGIN_CODEC).name, _is_in_force)
MODE: Mode = Mode("power_limit", 5, "Active power limit", PowerLimit, Stage.PREPARE, always, is_limit=True, hold=_HOLD)
MODE.signal_meter()
for _direction in ("charge", "discharge"):
    MODE.target(f"{_direction}_pct", "%", f"Limit on {_direction}", 100.0, minimum=0, maximum=100, tighter=-1)
MODE.reading("input_w", "W", "Power at the signal meter")
