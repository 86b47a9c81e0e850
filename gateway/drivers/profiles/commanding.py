"""Makes the writes of a profile's `control`, in their order."""

import asyncio
import math
from functools import partial

from gateway.bal.device import DcLimits, Setpoint
from gateway.drivers.errors import DeviceError, DeviceRefused
from gateway.drivers.hardware import OwnerSettings, stop_by_every_means
from gateway.drivers.profiles.control import Control
from gateway.drivers.profiles.device import ProfileDevice
from gateway.drivers.profiles.terms import BMS, OWNER, POWER, POWER_SIZE, REACTIVE

RUN_REPEAT_S = 2.0
"""How often `run` or `halt` is repeated, until the inverter shows that it has followed."""
_TIMER_SLACK_S = 0.05


class Commander:
    def __init__(self, device: ProfileDevice, control: Control, repeat_s: float) -> None:
        """`repeat_s` is how often a steady command is written again."""
        self._device, self._control = device, control
        self._repeat_s, self._repeat_at = repeat_s, -math.inf
        self._raise_every_s = device.parameter(control.raise_every_s or 0)
        self._set_up_on: int | None = None  # the connection on which the start-up writes were made
        self._beats = 0  # goes on through a reconnect, since a repeated value is no heartbeat
        self._command_failed = False
        self._connected: bool | None = None
        self._direction: str | None = None
        self._sent_w, self._may_raise_at = 0.0, -math.inf
        self._has_run = False  # seen running since it was last halted, or its faults were reset
        self._told: tuple[bool, float] | None = None  # whether it was last told to run, and when
        self.may_have_written = False
        """Since the last hand-back, in this run or an earlier one."""
        self.again_in_s = math.inf
        """How soon the last setpoint must be written again, because it is not yet carried out."""

    def link_opened(self) -> None:
        self._set_up_on = None

    def notice_loss(self) -> bool:
        """After a poll: whether the device may have lost what was written. If so, the next write sets it up again."""
        device = self._device
        if self._told and self._told[0] and device.number("running"):
            self._has_run = True
        if self._set_up_on is None or not (device.lost() or self._set_up_on != device.connections):
            return False
        self._set_up_on = None
        return True

    def runs_against_its_halt(self) -> bool:
        """After a poll: whether it has started since a halt was seen to hold."""
        is_halted = self._told is not None and not self._told[0] and self.again_in_s == math.inf
        return is_halted and self._set_up_on is not None and bool(self._device.number("running"))

    def unmet_requirement(self) -> str | None:
        return next((each.message for each in self._control.require if not self._device.holds(each.when)), None)

    async def check_requirements(self) -> None:
        await self._fetch_requirements()
        if message := self.unmet_requirement():
            raise DeviceRefused(message)

    async def write(self, setpoint: Setpoint, owner_settings: OwnerSettings) -> None:
        control, device = self._control, self._device
        # A requirement that fails later must not keep an earlier command from being ended.
        if setpoint.power_w or setpoint.reactive_var or not self.may_have_written:
            await self.check_requirements()
        self.may_have_written, self.again_in_s = True, math.inf
        setpoint = setpoint._replace(power_w=self._paced(setpoint.power_w))
        self._set_variables(setpoint, owner_settings)
        setting_up = self._set_up_on is None or self._set_up_on != device.connections
        try:
            if setting_up:
                await self._start(setpoint)
            if setpoint.connected and not (setpoint.passive or self._connected):
                await self._switch(connected=True)
            await self._command_with_heartbeat(setpoint)
        finally:
            await stop_by_every_means(setpoint, self._halt, partial(self._switch, connected=False))
        if setting_up:
            await device.apply(control.enable)
            self._set_up_on = device.connections
        if not (setpoint.stopped or setpoint.passive):
            await self._run()

    async def let_go(self) -> None:
        self._set_up_on = None
        await self._device.apply(self._control.stop)

    async def hand_back(self, owner_settings: OwnerSettings) -> None:
        """Every write is tried, so that one which is refused does not keep the device from its own logic."""
        device, writes = self._device, self._control.hand_back or []
        if not self.may_have_written:
            await self._fetch_requirements()
            if self.unmet_requirement():
                return
        self._set_up_on, self._direction, self._sent_w = None, None, 0.0
        self._set_variables(Setpoint(), owner_settings)
        device.forget(*self._control.written)
        await device.fetch((write.point for write in writes), afresh=True)
        starts = [index for index, write in enumerate(writes) if not write.join]
        refusals: list[DeviceRefused] = []
        for start, end in zip(starts, [*starts[1:], len(writes)], strict=False):
            try:
                await device.apply(writes[start:end], skip_unknown=True)
            except DeviceRefused as refusal:
                refusals.append(refusal)
        device.forget(*self._control.written)
        if refusals:
            raise refusals[0]
        self.may_have_written = False

    async def reset_faults(self) -> None:
        await self.check_requirements()
        await self._device.apply(self._control.reset, confirm=False)
        self._has_run = False

    async def _fetch_requirements(self) -> None:
        await self._device.fetch(name for each in self._control.require for name in each.when)

    def _set_variables(self, setpoint: Setpoint, owner_settings: OwnerSettings) -> None:
        limits = setpoint.dc_limits or DcLimits()
        self._device.set_variables(
            {POWER: setpoint.power_w, POWER_SIZE: abs(setpoint.power_w), REACTIVE: setpoint.reactive_var}
            | {BMS + field: value for field, value in limits._asdict().items()}
            | {OWNER + name: value for name, value in owner_settings.items()}
        )

    def _paced(self, power_w: float) -> float:
        """Spares a setpoint in flash: more power may have to wait, and less never does."""
        now, sent_w = asyncio.get_running_loop().time(), self._sent_w
        allowed_w = max(min(sent_w, 0.0), min(power_w, max(sent_w, 0.0)))
        if allowed_w != power_w and now < self._may_raise_at:
            self.again_in_s = self._may_raise_at - now
            return allowed_w
        return power_w

    async def _start(self, setpoint: Setpoint) -> None:
        self._set_up_on = self._connected = self._direction = None
        self._repeat_at = -math.inf
        self._device.forget(*self._control.written)
        try:
            await self._device.apply(self._control.start)
        except DeviceRefused:
            if not (setpoint.power_w or setpoint.reactive_var):  # it may still be following an older command
                await self._command(setpoint)
            raise

    async def _command_with_heartbeat(self, setpoint: Setpoint) -> None:
        # A heartbeat must not keep an old command alive, so after a failure it waits until the new one holds.
        beat_last = self._command_failed
        if not beat_last:
            await self._beat()
        try:
            if setpoint.power_w or setpoint.reactive_var:
                await self._copy_limits()
                await self._command(setpoint)
            else:  # limits that are refused must not hold up a zero
                await self._command(setpoint)
                await self._copy_limits()
        except DeviceError:
            self._command_failed = True
            raise
        self._command_failed = False
        if beat_last:
            await self._beat()

    async def _copy_limits(self) -> None:
        await self._device.apply(self._control.limits, skip_unknown=True)

    async def _command(self, setpoint: Setpoint) -> None:
        control, power_w = self._control, setpoint.power_w
        direction = "discharge" if power_w > 0 else "charge" if power_w < 0 else "zero"
        if self._direction not in (None, direction):
            self._device.forget(*(write.point for write in control.commands[self._direction]))
        self._direction = direction
        writes, now = [*control.commands[direction], *control.reactive_writes], asyncio.get_running_loop().time
        # A new setpoint may come to the same values, once rounded or paced. That is no reason to wear the flash.
        if (left_s := self._repeat_at - now()) > _TIMER_SLACK_S and await self._device.holds_all(writes):
            self.again_in_s = min(self.again_in_s, left_s)
        else:
            self._repeat_at, began_at = -math.inf, now()
            await self._device.apply(writes)
            self._repeat_at = began_at + self._repeat_s
        if power_w * (power_w - self._sent_w) > 0:
            self._may_raise_at = now() + self._raise_every_s
        self._sent_w = power_w

    async def _beat(self) -> None:
        if heartbeat := self._control.heartbeat:
            await self._device.write(heartbeat.point, heartbeat.value(self._beats), keeps=False)
            self._beats += 1

    async def _switch(self, connected: bool) -> None:
        if switch := self._control.switch:
            # A switch that opens by itself is left open, but one that closes by itself is opened again.
            await self._device.write(switch.point, switch.connect if connected else switch.disconnect)
            await self._device.confirm([switch.point])
            if connected:
                self._device.forget(switch.point)
            self._connected = connected

    async def _run(self) -> None:
        """An inverter that has run and then stopped by itself, or at its panel, is left stopped."""
        if self._control.run and not self._has_run:
            await self._tell(run=True)

    async def _halt(self) -> None:
        self._has_run = False
        if self._control.halt:
            await self._tell(run=False)

    async def _tell(self, run: bool) -> None:
        device, now = self._device, asyncio.get_running_loop().time()
        await device.fetch(["running"])
        running = device.number("running")
        # What it shows may be from before the opposite order, so a change of mind is always sent.
        told_at = self._told[1] if self._told and self._told[0] == run else None
        if told_at is not None and running is not None and bool(running) == run:
            return
        self.again_in_s = min(self.again_in_s, RUN_REPEAT_S)
        if told_at is None or now >= told_at + 0.9 * RUN_REPEAT_S:  # the timer that repeats it may come a little early
            await device.apply(self._control.run if run else self._control.halt, confirm=False)
            self._told = run, now
