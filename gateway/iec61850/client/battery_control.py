"""Commands a 7-420 battery: its targets, their modes and timers, starting and stopping, and its switch."""

import contextlib
from functools import partial

from gateway.bal.device import Setpoint
from gateway.drivers.errors import DeviceRefused
from gateway.drivers.hardware import stop_by_every_means
from gateway.iec61850.client.battery_points import TARGETS, BatteryPoints
from gateway.iec61850.client.commands import CommandRefused

RUNNING = 6
"""DERStateKind."""
_STARTABLE = (1, 3, 4, None, 98)
_HALTED = (1, 3, 4, 7, 8, 9, 10, 11)
_START, _STOP = 1, 9
_ON, _OFF = 1, 5
_OF_MAX_WATTS, _OF_MAX_VARS = 1, 2
_TOLERANCE = 0.005
"""Of the rating: a device may round its target."""


class Mode:
    """A target, with the `Mod` and `RvrtTms` of its node where that has them."""

    def __init__(self, points: BatteryPoints, kind: str, reversion_s: int) -> None:
        self._points, self._reversion_s = points, reversion_s
        self._absolute, self._relative = TARGETS[kind]
        self._mode, self._timer = f"{kind}_mode", f"{kind}_timer_s"
        self.held: dict[str, float | None] = {}
        """What its objects showed after the last write."""

    @property
    def exists(self) -> bool:
        return self._points.takes(self._absolute) or self.is_relative

    @property
    def is_relative(self) -> bool:
        return self._points.takes(self._relative)

    @property
    def has_timer(self) -> bool:
        return bool(self._reversion_s) and self._points.takes(self._timer)

    @property
    def may_be_on(self) -> bool:
        return bool(self.held) or self._points.shown(self._mode) != _OFF

    def is_lost(self) -> bool:
        return any(self._points.shown(role) != shown for role, shown in self.held.items())

    async def write(self, value: float, rating: float | None) -> None:
        """`rating` is the device's own, which a percentage is of."""
        points, self.held = self._points, {}
        await points.refresh(self._mode, self._timer)
        if points.takes(self._timer) and points.shown(self._timer) != self._reversion_s:
            try:
                await self._set(self._timer, self._reversion_s)
            except DeviceRefused:
                if value:  # no power without the timer, but zero by all means
                    raise
        if not self.is_relative:
            role, tolerance = self._absolute, _TOLERANCE * (rating or abs(value))
        elif rating or not value:
            role, value, tolerance = self._relative, 100 * value / (rating or 1), 100 * _TOLERANCE
        else:
            raise DeviceRefused("its target is a percentage, and it does not give the rating that this is of")
        await self._aim(role, value, tolerance if value else 0.0)
        self.held = {each: points.shown(each) for each in (role, self._mode, self._timer)}

    async def _aim(self, role: str, value: float, tolerance: float) -> None:
        """The target goes first, so that an old one never flows. Both go each time: either may restart the timer."""
        points = self._points
        if not points.takes(self._mode):
            await self._set(role, value, tolerance)
            return
        try:
            await points.ied.write(points.variables[role], value)
        except CommandRefused as refusal:
            if refusal.add_cause != "blocked-by-mode" or points.shown(self._mode) != _OFF:
                raise
            await points.refresh(role)
            if value or points.good(role) == 0:  # for zero, off is better than a moment of the old target
                await self._aim_once_on(role, value, tolerance)
            return
        if await self._shows(role, value, tolerance):
            await self._set(self._mode, _ON)
        elif points.shown(self._mode) == _OFF and not points.good(role):
            await self._aim_once_on(role, value, tolerance)
        else:
            raise self._not_kept(role, value)

    async def _aim_once_on(self, role: str, value: float, tolerance: float) -> None:
        """For a node that takes no target, or shows none, while it is off."""
        await self._set(self._mode, _ON)
        try:
            await self._set(role, value, tolerance)
        except DeviceRefused:
            with contextlib.suppress(DeviceRefused):
                await self._set(self._mode, _OFF)
            raise

    async def _set(self, role: str, value: float, tolerance: float = 0.0) -> None:
        await self._points.ied.write(self._points.variables[role], value)
        if not await self._shows(role, value, tolerance):
            raise self._not_kept(role, value)

    def _not_kept(self, role: str, value: float) -> DeviceRefused:
        reference, shown = self._points.variables[role].reference, self._points.shown(role)
        return DeviceRefused(f"{reference} acknowledged {value:g}, but holds {'nothing' if shown is None else shown}")

    async def _shows(self, role: str, value: float, tolerance: float) -> bool:
        variable = self._points.variables[role]
        if variable.value is None:
            return True
        sample = self._points.samples[role] = await self._points.ied.settled(variable, value, tolerance)
        return sample.number is not None and abs(sample.number - variable.fit(value)) <= tolerance


class BatteryControl:
    def __init__(self, points: BatteryPoints, reversion_s: int, has_switch: bool) -> None:
        self._points, self._has_switch = points, has_switch
        self.watts, self.vars = Mode(points, "watts", reversion_s), Mode(points, "vars", reversion_s)
        self._has_run = False  # since the gateway last stopped it. One that stops by itself is not started again.
        self._is_halted = self._was_seen_halted = False
        self._is_connected: bool | None = None

    @property
    def can_start_and_stop(self) -> bool:
        takes = self._points.takes
        return takes("transition") or (takes("start") and takes("stop"))

    def link_opened(self) -> None:
        self.watts.held, self.vars.held = {}, {}

    def notice_loss(self) -> bool:
        """After a poll: whether the device has let go of its command."""
        state = self._points.good("state")
        runs_against_its_halt = self._is_halted and self._was_seen_halted and state == RUNNING
        self._was_seen_halted = self._is_halted and state in _HALTED
        self._has_run |= state == RUNNING and bool(self.watts.held) and not self._is_halted
        return runs_against_its_halt or self.watts.is_lost() or self.vars.is_lost()

    async def write(self, setpoint: Setpoint, sign: int, *, with_vars: bool) -> None:
        """`sign` is -1 for a device whose positive targets charge, and absorb vars."""
        points = self._points
        if not points.samples:
            await points.refresh()
        try:
            if setpoint.connected and not (setpoint.passive or self._is_connected):
                await self._switch(connected=True)
            rating_w = points.good("max_charge_w" if setpoint.power_w < 0 else "max_discharge_w")
            try:
                await self.watts.write(sign * setpoint.power_w + 0.0, rating_w and abs(rating_w))
            finally:
                if with_vars and (setpoint.reactive_var or self.vars.may_be_on):
                    rating_var = await self._var_rating(setpoint.reactive_var)
                    await self.vars.write(sign * setpoint.reactive_var + 0.0, rating_var and abs(rating_var))
        finally:
            await stop_by_every_means(setpoint, self._halt, partial(self._switch, connected=False))
        if not (setpoint.stopped or setpoint.passive):
            await self._run()

    async def _var_rating(self, reactive_var: float) -> float | None:
        """A percentage of the vars that are available moves with the watts, so the rating is made its base."""
        points = self._points
        if not (self.vars.is_relative and reactive_var):
            return points.good("max_var")
        await points.refresh("var_reference")
        if points.good("var_reference") not in (_OF_MAX_WATTS, _OF_MAX_VARS) and points.takes("var_reference"):
            await points.ied.write(points.variables["var_reference"], _OF_MAX_VARS)
            await points.refresh("var_reference")
        if (base := points.good("var_reference")) == _OF_MAX_WATTS:
            return points.good("max_discharge_w")
        return points.good("max_var") if base == _OF_MAX_VARS or "var_reference" not in points else None

    async def _halt(self) -> None:
        self._is_halted, self._has_run = True, False
        await self._points.refresh("state")
        if self.can_start_and_stop and self._points.good("state") not in _HALTED:
            await self._tell(_STOP, "stop")

    async def _run(self) -> None:
        self._is_halted = False
        if self.can_start_and_stop and not self._has_run:
            await self._points.refresh("state")
            if (state := self._points.good("state")) in _STARTABLE:
                await self._tell(_START, "start")
            self._has_run = state == RUNNING or "state" not in self._points

    async def _tell(self, transition: int, command: str) -> None:
        role, value = ("transition", transition) if self._points.takes("transition") else (command, True)
        await self._points.ied.write(self._points.variables[role], value)

    async def _switch(self, *, connected: bool) -> None:
        points = self._points
        if self._has_switch:
            await points.refresh("connected")
            if points.good("connected") != connected:
                await points.ied.write(points.variables["switch"], connected)
        self._is_connected = connected
