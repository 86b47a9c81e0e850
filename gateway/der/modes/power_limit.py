"""Active power limit (MESA-ESS Table 11, row 9): the most that may flow each way at the signal meter.

It bounds every mode whatever its priority, and binds an owner. Only an emergency mode of its holder's rank passes it.
"""

import math
from collections.abc import Mapping
from typing import Any

from gateway.bal.battery import Battery, Restriction
from gateway.der.basics.roles import ORIGIN_CODEC
from gateway.der.control.connection import Connection, MeterLoad
from gateway.der.control.demand import Demand
from gateway.der.control.limit_settings import NO_LIMIT_W
from gateway.der.control.meter_limit import EXPORT, IMPORT, MeterLimit, Shortfall, most_without_meter_w
from gateway.der.modes.limit_mode import LimitMode
from gateway.der.modes.run import Run
from gateway.der.schedules.overrides import OVERRIDES
from gateway.der.signals.signal import Hold, Settings, internal

ABOVE_EVERY_MODE = -2
_ROUNDING_W = 1e-6


class _Side:
    """The limit in one direction, as a size, on its way to a new value."""

    def __init__(self, sign: int) -> None:
        self.at_meter, self._shortfall = MeterLimit(sign), Shortfall(sign)
        self.limit_w = self._from_w = math.inf
        self._written: tuple[float, float] | None = None
        self._began_s = 0.0

    def step(self, written: tuple[float, float], rating_w: float, flow_w: float, now_s: float, ramp_s: float) -> None:
        """`written` is the limit in per cent, and the one in watts. The tighter holds."""
        pct, most_w = written
        goal_w = min(pct / 100 * rating_w, most_w)
        if written != self._written:  # a tighter limit ramps from the present flow, and a looser one from the old limit
            self._written, self._began_s, self._from_w = written, now_s, min(self.limit_w, max(flow_w, goal_w))
        left = 1 - (now_s - self._began_s) / ramp_s if ramp_s else 0.0
        self.limit_w = goal_w + (self._from_w - goal_w) * left if left > 0 else goal_w

    def most_w(self, load: MeterLoad, battery: Battery, now_s: float) -> float:
        """What this leaves for the battery. A limit only ever cuts power toward zero."""
        at_meter, estimate, sign = self.at_meter, load.estimate, self.at_meter.sign
        if estimate.load is None:
            return max(most_without_meter_w(sign, self.limit_w, load.last_without(battery)), 0.0)
        most_w = at_meter.most_w(estimate, self.limit_w) - sign * load.others(battery)
        if load.fraction_behind(battery):
            rise_w = max(at_meter.most_rise_w(estimate, self.limit_w) - load.decided_rise(sign), 0.0)
            rise_w = min(rise_w, self._shortfall.most_rise_w([battery], estimate, self.limit_w, now_s))
            most_w = min(most_w, sign * load.own(battery) + rise_w)
        return max(most_w, 0.0)


class PowerLimit(Run):
    priority = ABOVE_EVERY_MODE

    def begin(self) -> None:
        self._charge, self._discharge = _Side(IMPORT), _Side(EXPORT)
        self._bounds_w = (-math.inf, math.inf)
        self._steady: object = None
        """What the bounds were last worked out from, unless they may be moving."""
        self._restricted: tuple[Restriction, tuple[float, float], Restriction] | None = None

    def load(self, values: Mapping[str, Any]) -> None:
        super().load(values)
        if not self.settings.meter:
            self.meter_number = None
            self.check_meter(True)

    def prepare(self) -> None:
        view, settings, status = self.view, self.settings, self.view.battery.status
        connection = self.connection()
        load_w = None if connection is None else connection.watts.without(view.battery)
        if settings.meter:
            reading = view.meters.reading(settings.meter)
            self.show("input_w", None if reading is None else reading.power_w)
            self.check_meter(load_w is not None)
        if self.suspended or self._steady == (steady := (settings, status.expected)):
            return
        self._steady = None if settings.ramp_s or connection is not None else steady
        rated, export_w = status.expected, status.power_w - (load_w or 0.0)
        charge, discharge = (settings.charge_pct, settings.charge_w), (settings.discharge_pct, settings.discharge_w)
        self._charge.step(charge, rated.max_charge_w, -export_w, self.now_s, settings.ramp_s)
        self._discharge.step(discharge, rated.max_discharge_w, export_w, self.now_s, settings.ramp_s)
        if connection is not None:
            for side in (self._charge, self._discharge):
                side.at_meter.watch(connection.watts.estimate, side.limit_w, self.now_s)
        before_w, self._bounds_w = self._bounds_w, self._bounds_now(connection)
        if connection is not None and view.battery.owned:
            self._take_room(before_w)

    def demand(self, power_w: float) -> Demand | None:
        if self.suspended:
            return None
        lower_w, upper_w = self._bounds_w
        if (connection := self.connection()) is not None:  # others may have taken room earlier in this pass
            lower_now_w, upper_now_w = self._bounds_now(connection)
            lower_w, upper_w = max(lower_w, lower_now_w), min(upper_w, upper_now_w)
        return self.bounding(lower_w, upper_w)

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
            status = self.view.battery.status
            self.show("input_w", status.power_w if status.power_measured and not status.stale else None)

    def _bounds_now(self, connection: Connection | None) -> tuple[float, float]:
        """Without a site meter, the limit is on the battery's own power."""
        if connection is None:
            return -self._charge.limit_w, self._discharge.limit_w
        load, battery = connection.watts, self.view.battery
        return -self._charge.most_w(load, battery, self.now_s), self._discharge.most_w(load, battery, self.now_s)

    def _take_room(self, before_w: tuple[float, float]) -> None:
        """Announce a member's likely power before its owner decides it. One at its bound goes to the new bound."""
        battery, (lower_w, upper_w) = self.view.battery, self._bounds_w
        power_w = battery.setpoint.power_w
        if power_w >= before_w[1] - _ROUNDING_W:
            power_w = upper_w
        elif power_w <= before_w[0] + _ROUNDING_W:
            power_w = lower_w
        power_w = min(max(power_w, lower_w), upper_w)
        self.view.announce(power_w, battery.setpoint.reactive_var)


def _is_in_force(draft: Settings) -> bool:
    """While a schedule runs the mode, a direct limit holds without the enable."""
    return draft[MODE.enabled] or any(signal in MODE.targets for signal in draft[OVERRIDES] or ())


HOLD = Hold(internal("power_limit.held_by", codec=ORIGIN_CODEC).name, _is_in_force)
MODE: LimitMode = LimitMode("power_limit", 5, "Active power limit", HOLD)
PowerLimit.carries_out(MODE)
MODE.signal_meter()
for _direction in ("charge", "discharge"):
    MODE.target(f"{_direction}_pct", "%", f"Limit on {_direction}", 100.0, minimum=0, maximum=100, tighter=-1)
for _direction in ("charge", "discharge"):
    _about = f"Limit on {_direction}, in watts: 2e9 is none"
    MODE.target(f"{_direction}_w", "W", _about, NO_LIMIT_W, minimum=0, maximum=NO_LIMIT_W, tighter=-1)
MODE.reading("input_w", "W", "Power at the signal meter")
