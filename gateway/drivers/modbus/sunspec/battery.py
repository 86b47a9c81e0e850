"""A SunSpec battery inverter."""

import asyncio
import contextlib
import logging
import math
from collections import deque
from collections.abc import Awaitable, Callable, Iterable, Iterator

from gateway.bal.device import Reading, Setpoint
from gateway.bal.meter import MeterReading
from gateway.drivers.errors import DeviceError, DeviceRefused
from gateway.drivers.hardware import UNKNOWN, BatteryHardware, OwnerSettings, RawValue, is_rated
from gateway.drivers.idle import ADVICE
from gateway.drivers.modbus.sunspec import functions
from gateway.drivers.modbus.sunspec.control import Control, choose_control
from gateway.drivers.modbus.sunspec.definitions import INVERTER_MODELS
from gateway.drivers.modbus.sunspec.detail import battery_detail, is_in_local_control, is_out_of_service
from gateway.drivers.modbus.sunspec.keys import SunSpecBatteryKeys
from gateway.drivers.modbus.sunspec.meter import measurements
from gateway.drivers.modbus.sunspec.models import Chain, Model
from gateway.drivers.modbus.sunspec.power import MODULES_MODEL, Modules
from gateway.drivers.modbus.sunspec.quirks import Quirks, quirks_of
from gateway.drivers.modbus.sunspec.timer import Silence
from gateway.drivers.modbus.sunspec.values import corrections, measured
from gateway.drivers.modbus.unit import ILLEGAL_ADDRESS, ModbusRefusal, ModbusUnit
from gateway.drivers.section import KEEPS_SETPOINT

EVERY_POLL = (124, 704, 713, 715, 802)
IN_TURN = (120, MODULES_MODEL, 702, 703, 714, 803, 804, 805)
"""Ratings and detail. Each poll reads one of these, so that a bank of many modules costs no more than a small one."""
HEARTBEATS = ((715, "ControllerHb", 0xFFFF_FFFF), (802, "CtrlHb", 0xFFFF))
HEARTBEAT_S = 1.0
RENEWALS_PER_TIMER = 3
_NEVER_TAKEN = (1, ILLEGAL_ADDRESS, 3)
"""The exceptions that mean a read-only point. Any other may pass, and the heartbeat be needed after all."""
STOP, START = 0, 1
CONNECT, DISCONNECT = 1, 2
_RESETS = ((802, "AlmRst"), (715, "AlarmReset"))
_NOT_RUNNING = ("OFF", "STARTING", "SHUTTING_DOWN", "FAULT")
_IN_SERVICE = {(802, "SetOp"): (CONNECT, DISCONNECT), (715, "OpCtl"): (START, STOP)}
"""In the order of a start: each point's value in service, and out of it."""

_CHARGE_LIMITS = (
    (702, "WChaRteMax"),
    (702, "WChaRteMaxRtg"),
    (802, "WChaRteMax"),
    (124, "WChaMax"),
    (120, "MaxChaRte"),
)
_DISCHARGE_LIMITS = (
    *((702, "WDisChaRteMax"), (702, "WDisChaRteMaxRtg"), (802, "WDisChaRteMax")),
    *((124, "WChaMax"), (120, "MaxDisChaRte")),
)
_INVERTER_LIMITS = ((702, "WMax"), (702, "WMaxRtg"), (120, "WRtg"))

log = logging.getLogger(__name__)


class SunSpecBattery(BatteryHardware):
    can_hand_back = True

    def __init__(self, unit: ModbusUnit, section: SunSpecBatteryKeys, default_voltage_v: float) -> None:
        self.ratings = section.completed(voltage_v=default_voltage_v).ratings(has_switch=section.switch)
        self._section = section
        self._default_voltage_v = default_voltage_v
        self._first_voltage_v: float | None = None
        self._chain = Chain(unit, section.base_address)
        self._inverter: Model | None = None
        self._control: Control | None = None
        self._every_poll: list[Model] = []
        self._in_turn: deque[Model] = deque()
        self._connections = 0
        self._beats = 0
        self._commanded_at_s = -math.inf
        self._started: bool | None = None
        self._connected: bool | None = None
        self._taken_out: dict[tuple[int, str], bool] = {}
        """Whether the gateway's last command took each point out of service. Unknown after a restart."""
        self._heartbeats = list(HEARTBEATS)
        self._modules = Modules(self._chain, section)
        self.silence = Silence(unit, section.timer_fed_by_reads)
        self._adopt(Quirks())

    async def open(self) -> None:
        chain = self._chain
        self.silence.keep()
        await chain.discover((1, *INVERTER_MODELS, *EVERY_POLL, *IN_TURN))
        self._inverter = chain.first(*INVERTER_MODELS)
        self._every_poll = [model for model in (self._inverter, *map(chain.first, EVERY_POLL)) if model]
        self._in_turn = deque(model for model in chain.models if model.id in IN_TURN)
        if not self._every_poll:
            raise DeviceError(f"{chain.unit} has no inverter or battery model; its models are {chain.ids}")
        if common := chain.first(1):
            await common.refresh()
        self._adopt(quirks_of(chain))
        for model in self._every_poll:
            await model.refresh()
        for model in list(self._in_turn):
            try:
                await model.refresh()
            except ModbusRefusal as refusal:
                if refusal.code != ILLEGAL_ADDRESS:
                    raise
                self._in_turn.remove(model)  # listed, but not really there
                chain.discard(model)
        self._connections, self._started, self._connected = chain.unit.connections, None, None
        self._modules = Modules(chain, self._section)
        self._find_modules()
        self._choose_control()
        self._rate()

    async def close(self) -> None:
        await self._chain.unit.close()

    async def read(self, at_s: float) -> Reading:
        chain = self._chain
        self.silence.keep()
        for model in self._every_poll:
            await model.refresh()
        await self._refresh_next()
        self._check_connection()
        if self._inverter:
            self._quirks.check_frame(self._inverter)
        # A device that is still starting up answers, but with its points blank.
        if not self._modules.are_needed:
            self._find_modules()
        if self._control is None:
            self._choose_control()
        if not is_rated(self.ratings):
            self._rate()
        control = self._control
        if any(model.has_lost_a_write() for model in self._every_poll) and control:
            control.lost_a_write()
            self.disturbed, self._started = True, None
        if control and control.is_rescaled:
            self.disturbed = True
        if control and control.watchdog_s and control.moves_power:
            self.silence.still_commanded(control.watchdog_s)
        ac = measurements(self._inverter, at_s) if self._inverter else None
        power_w = self._power_w(ac)
        voltage_v, state = self._dc_voltage_v(), chain.symbol(802, "State")
        available = control is not None and not is_out_of_service(chain)
        charges = (measured(model, "SoC", "ChaState") for model in map(chain.first, (713, 802, 124)) if model)
        soc_pct = next((each for each in charges if each is not None), None)
        # Where the inverter's currents and counters include the solar, they are not the battery's.
        is_shared = self._modules.are_needed or self._section.power_from == "battery"
        detail = battery_detail(chain, ac.grid_only() if ac and is_shared else ac)
        if control and control.refused:
            detail = detail._replace(extra={**detail.extra, "refused_points": ", ".join(sorted(control.refused))})
        return Reading(
            at_s=at_s,
            power_w=power_w,
            soc_pct=UNKNOWN if soc_pct is None else soc_pct,
            voltage_v=voltage_v,
            current_a=self._signed(chain.number((802, "A")), power_w),
            reactive_var=ac.reactive_var if ac else None,
            connected=None if state in (None, "FAULT") else state not in ("DISCONNECTED", "INITIALIZING"),
            capacity_wh=self._capacity_now_wh(),
            max_charge_w=self._limit_w(_CHARGE_LIMITS, "AChaMax") if available else 0.0,
            max_discharge_w=self._limit_w(_DISCHARGE_LIMITS, "ADisChaMax") if available else 0.0,
            max_var=self._limit_var() if available else 0.0,
            detail=detail,
            running=self._is_running(),
        )

    async def write(self, setpoint: Setpoint) -> None:
        control = self._usable_control()
        runs = setpoint.may_charge or setpoint.may_discharge or bool(setpoint.reactive_var)
        # Starting and connecting are sent once, so that the gateway does not undo what is done at the device.
        if self._section.switch and setpoint.connected and not (setpoint.passive or self._connected):
            await self._operate(802, "SetOp", CONNECT, DISCONNECT)
        try:
            await self._command(control.write, setpoint)
        finally:
            if not runs:
                self._taken_out[715, "OpCtl"] = True
                await self._operate(715, "OpCtl", STOP)
            if not setpoint.connected:
                self._taken_out[802, "SetOp"] = True
                await self._operate(802, "SetOp", DISCONNECT)
        if not (setpoint.connected or self._has_switch()):
            raise DeviceRefused("it has no switch (802.SetOp); it is at zero, but still connected")
        if runs and not (setpoint.passive or self._started):
            await self._operate(715, "OpCtl", START, STOP)
        self._started, self._connected = runs and not setpoint.passive, setpoint.connected and not setpoint.passive
        for point, is_in_service in (((715, "OpCtl"), self._started), ((802, "SetOp"), self._connected)):
            if is_in_service:
                self._taken_out[point] = False
        await self._beat()

    async def renew(self, setpoint: Setpoint) -> None:
        control, now_s = self._usable_control(), asyncio.get_running_loop().time()
        runs = setpoint.may_charge or setpoint.may_discharge or setpoint.reactive_var
        is_out = {(715, "OpCtl"): not runs, (802, "SetOp"): not setpoint.connected}
        for point, (_, off) in reversed(_IN_SERVICE.items()):
            if is_out[point]:  # again, so that a start at the device does not undo a stop
                await self._operate(*point, off)
        # A heartbeat brings this call far more often than the timer needs it.
        if now_s - self._commanded_at_s + self.rewrite_s / 2 >= (control.timer_s or 0.0) / RENEWALS_PER_TIMER:
            await self._command(control.renew, setpoint)
        await self._beat()

    async def read_owner_settings(self) -> OwnerSettings:
        control = self._usable_control()
        await control.model.refresh()
        points = [*((control.model.id, name) for name in control.owner_points), *_IN_SERVICE]
        return {f"{at[0]}.{at[1]}": value for at in points if (value := self._chain.number(at)) is not None}

    async def hand_back(self, owner_settings: OwnerSettings) -> None:
        control = self._usable_control()
        await control.model.refresh()
        keys = {name: f"{control.model.id}.{name}" for name in control.owner_points}
        try:
            await control.hand_back({name: owner_settings[key] for name, key in keys.items() if key in owner_settings})
        finally:
            control.start_again()
        self.silence.written()
        for (model_id, name), (on, off) in _IN_SERVICE.items():
            if self._taken_out.get((model_id, name), owner_settings.get(f"{model_id}.{name}") == on):
                await self._operate(model_id, name, on, off)
            self._taken_out[model_id, name] = False
        self._started = self._connected = None

    async def release(self, zero: Setpoint) -> None:
        await self.write(zero)
        if self._control and not (zero.stopped or zero.limited):
            await self._control.let_go()

    async def reset_faults(self) -> None:
        self.silence.keep()
        for model, name in self._resets():
            await model.write({name: 1}, keeps=False)

    async def inspect(self) -> Iterable[RawValue]:
        return self._chain.raw_values()

    def hints(self) -> Iterator[str]:
        chain = self._chain
        if self._control is None:
            yield self._no_control()
        elif self.watchdog_s is None:
            yield f"no reversion timer is in use: {KEEPS_SETPOINT}"
        if (limit_var := self._limit_var()) and self._section.max_var is None:
            yield f"it can set vars; to offer that, add `max_var: {limit_var:g}`"
        elif limit_var == 0 and self._section.max_var:
            yield "it has no reactive setpoint; remove max_var"
        if self._has_switch() != self._section.switch:
            yield (
                "it has no switch; remove `switch`"
                if self._section.switch
                else "to offer its switch, add `switch: true`"
            )
        yield from functions.advice(chain.ids, self._section.delegate)
        if is_in_local_control(chain):
            yield "it says that it is under local control, so commands are refused; switch it to remote"
        yield from self._modules.hints()
        if self._modules.model is not None and self._control and self._control.model.id == 704:
            yield "model 704 sets the whole inverter's power, so the battery's will be off by the solar"
        is_hybrid = self._modules.model is not None or (self._control and self._control.model.id == 124)
        if is_hybrid and "idle" not in self._section.model_fields_set:
            yield f"it has logic of its own: {ADVICE}"
        yield from self._quirks.hints()
        if self._quirks.wears_flash and self._control and self._control.timer_s:
            writes = round(RENEWALS_PER_TIMER * 86400 / self._control.timer_s)
            yield (
                f"{self._quirks.maker}: cyclic writes may wear out its flash, and its timer needs {writes} a day; "
                "use the profile sma-storage, or raise reversion_s"
            )
        for model in filter(None, (self._inverter, self._modules.model)):
            yield from corrections(model)

    def _usable_control(self) -> Control:
        if self._control is None:
            raise DeviceRefused(self._no_control())
        self.silence.keep()
        self._check_connection()
        return self._control

    async def _command(self, send: Callable[[Setpoint], Awaitable[None]], setpoint: Setpoint) -> None:
        try:
            await send(setpoint)
        except DeviceRefused:
            if not (setpoint.power_w or setpoint.reactive_var):
                self.silence.zero_failed()
            raise
        finally:
            self._take_up_timer()
        self.silence.written()
        self._commanded_at_s = asyncio.get_running_loop().time()

    async def _beat(self) -> None:
        self._beats += 1
        for model_id, name, modulus in list(self._heartbeats):
            try:
                if model := self._chain.first(model_id):
                    await model.write({name: self._beats % modulus}, keeps=False)
            except ModbusRefusal as refusal:
                if refusal.code not in _NEVER_TAKEN:
                    raise
                self._heartbeats.remove((model_id, name, modulus))
                log.warning("%s; going on without %s.%s", refusal, model_id, name)

    def _resets(self) -> list[tuple[Model, str]]:
        return [(model, name) for at, name in _RESETS if (model := self._chain.first(at)) and model.has(name)]

    def _is_running(self) -> bool | None:
        if (operation := self._chain.number((715, "OpCtl"))) is None:
            return None
        return operation == START and self._chain.symbol(701, "InvSt") not in _NOT_RUNNING

    def _adopt(self, quirks: Quirks) -> None:
        self._quirks = quirks
        timeout_s, opening_s = self._section.patience_s(quirks.timeout_s)
        if timeout_s * (self._section.retries + 1) <= (self._section.timer_s or math.inf) / 2:
            self._chain.unit.wait_for_replies(timeout_s)
        self.step_limit_s = max(BatteryHardware.step_limit_s, opening_s)

    def _find_modules(self) -> None:
        self._modules.find()
        if (model := self._modules.model) and self._modules.are_needed:
            self._in_turn.remove(model)
            self._every_poll.insert(1, model)  # next to the inverter's, so that both are of one moment

    def _power_w(self, ac: MeterReading | None) -> float | None:
        if self._modules.are_needed:
            power_w = self._modules.battery_w(ac.power_w if ac else None)
        elif ac is None or self._section.power_from == "battery":
            power_w = self._signed(self._chain.number((802, "W")), None)
        else:
            power_w = ac.power_w
        return -power_w if power_w and self._section.invert_power else power_w

    def _no_control(self) -> str:
        return f"it has no usable setpoint for `control: {self._section.control}`; its models are {self._chain.ids}"

    def _check_connection(self) -> None:
        if self._connections != self._chain.unit.connections:
            raise DeviceError(f"{self._chain.unit} was connected anew, and may have restarted")

    async def _refresh_next(self) -> None:
        if self._in_turn:
            self._in_turn.rotate(-1)
            with contextlib.suppress(ModbusRefusal):  # its points are then unknown
                await self._in_turn[-1].refresh()

    async def _operate(self, model_id: int, name: str, value: int, only_from: int | None = None) -> None:
        """Write a command point unless it holds `value` already; with `only_from`, only if it holds that."""
        if model := self._chain.first(model_id):
            await model.refresh()
            if model.raw(name) not in (None, value) and only_from in (None, model.raw(name)):
                await model.write({name: value})
                await model.confirm([name])
                model.forget_writes()

    def _choose_control(self) -> None:
        self._control = choose_control(self._chain, self._section, has_solar=self._modules.model is not None)
        self.can_reset_faults = bool(self._resets())
        self._take_up_timer()

    def _take_up_timer(self) -> None:
        """A timer that cannot be written is what the device says, not what the site file asks for."""
        control = self._control
        self.watchdog_s = control.watchdog_s if control else None
        if any(self._chain.number((model_id, name)) is not None for model_id, name, _ in self._heartbeats):
            self.rewrite_s = HEARTBEAT_S
        elif control and control.timer_s:
            self.rewrite_s = control.timer_s / RENEWALS_PER_TIMER
        else:
            self.rewrite_s = BatteryHardware.rewrite_s

    def _rate(self) -> None:
        chain = self._chain
        self._first_voltage_v = self._first_voltage_v or self._dc_voltage_v()
        self.ratings = self._section.completed(
            voltage_v=round(self._first_voltage_v or 0) or self._default_voltage_v,
            capacity_wh=chain.number((713, "WHRtg"), (802, "WHRtg"), (120, "WHRtg"), zero=False),
            max_charge_w=self._rated_w(_CHARGE_LIMITS),
            max_discharge_w=self._rated_w(_DISCHARGE_LIMITS),
            max_va=chain.number((702, "VAMax"), (702, "VAMaxRtg"), (120, "VARtg"), zero=False),
        ).ratings(has_switch=self._section.switch)

    def _capacity_now_wh(self) -> float | None:
        """Model 713 defines the available energy as WHRtg x SoC x SoH. A capacity in the site file stands as it is."""
        rated_wh, health_pct = self._chain.number((713, "WHRtg")), self._chain.number((713, "SoH"))
        if self._section.capacity_wh or self._section.capacity_ah or not (rated_wh and health_pct):
            return None
        return rated_wh * min(health_pct, 100) / 100

    def _limit_var(self) -> float | None:
        if not (self._control and self._control.sets_vars):
            return 0.0
        sizes = (
            self._chain.number((702, name), (702, f"{name}Rtg"), zero=False) for name in ("VarMaxInj", "VarMaxAbs")
        )
        return min(filter(None, sizes), default=None)

    def _has_switch(self) -> bool:
        return self._chain.number((802, "SetOp")) is not None

    def _rated_w(self, points: Iterable[tuple[int, str]]) -> float | None:
        """The lowest of the device's ratings and settings. Devices leave those that they do not use at 0."""
        return min(filter(None, map(self._chain.number, (*points, *_INVERTER_LIMITS))), default=None)

    def _limit_w(self, points: Iterable[tuple[int, str]], amps_point: str) -> float | None:
        amps, volts = self._chain.number((802, amps_point)), self._dc_voltage_v()
        limits = (self._rated_w(points), amps * volts if amps is not None and volts else None)
        return min((limit for limit in limits if limit is not None), default=None)

    def _dc_voltage_v(self) -> float | None:
        if (volts := self._chain.number((802, "V"), (124, "InBatV"))) is None and (ports := self._chain.first(714)):
            return next(
                (ports.number(f"DCV[{n}]") for n in ports.repeats if ports.symbol(f"PrtTyp[{n}]") == "ESS"), None
            )
        return self._modules.voltage_v() if volts is None else volts

    def _signed(self, value: float | None, power_w: float | None) -> float | None:
        """Model 802 does not define the sign of its current and power, so take it from what else is known."""
        direction = {"DISCHARGING": 1.0, "CHARGING": -1.0}.get(self._chain.symbol(802, "ChaSt") or "", power_w)
        return math.copysign(value, direction) if value and direction else value
