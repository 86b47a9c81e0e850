"""A SunSpec battery inverter."""

import contextlib
import math
from collections import deque
from collections.abc import Iterable, Iterator

from gateway.bal.device import Reading, Setpoint
from gateway.drivers.errors import DeviceError, DeviceRefused
from gateway.drivers.hardware import UNKNOWN, BatteryHardware, RawValue, is_rated
from gateway.drivers.modbus.sunspec.control import Control, choose_control
from gateway.drivers.modbus.sunspec.definitions import INVERTER_MODELS
from gateway.drivers.modbus.sunspec.detail import battery_detail, is_in_local_control, is_out_of_service
from gateway.drivers.modbus.sunspec.keys import SunSpecBatteryKeys
from gateway.drivers.modbus.sunspec.meter import measurements
from gateway.drivers.modbus.sunspec.models import Chain, Model
from gateway.drivers.modbus.unit import ILLEGAL_ADDRESS, ModbusRefusal, ModbusUnit

EVERY_POLL = (124, 704, 713, 715, 802)
IN_TURN = (120, 702, 703, 714, 803, 804, 805)
"""Ratings and detail. Each poll reads one of these, so that a bank of many modules costs no more than a small one."""
SOLAR_INPUTS_MODEL = 160
HEARTBEATS = ((715, "ControllerHb", 0xFFFF_FFFF), (802, "CtrlHb", 0xFFFF))
HEARTBEAT_S = 1.0
STOP, START = 0, 1
CONNECT, DISCONNECT = 1, 2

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


class SunSpecBattery(BatteryHardware):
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
        self._started: bool | None = None
        self._connected: bool | None = None

    async def open(self) -> None:
        chain = self._chain
        await chain.discover((1, *INVERTER_MODELS, *EVERY_POLL, *IN_TURN))
        self._inverter = chain.first(*INVERTER_MODELS)
        self._every_poll = [model for model in (self._inverter, *map(chain.first, EVERY_POLL)) if model]
        self._in_turn = deque(model for model in chain.models if model.id in IN_TURN)
        if not self._every_poll:
            raise DeviceError(f"{chain.unit} has no inverter or battery model; its models are {chain.ids}")
        for model in (*filter(None, [chain.first(1)]), *self._every_poll):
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
        self._choose_control()
        self._rate()

    async def close(self) -> None:
        await self._chain.unit.close()

    async def read(self, at_s: float) -> Reading:
        chain = self._chain
        for model in self._every_poll:
            await model.refresh()
        await self._refresh_next()
        self._check_connection()
        # A device that is still starting up answers, but with its points blank.
        if self._control is None:
            self._choose_control()
        if not is_rated(self.ratings):
            self._rate()
        control = self._control
        if any(model.has_lost_a_write() for model in self._every_poll) and control:
            control.start_again()
            self.disturbed, self._started = True, None
        ac = measurements(self._inverter, at_s) if self._inverter else None
        power_w = ac.power_w if ac else self._signed(chain.number((802, "W")), None)
        voltage_v, state = self._dc_voltage_v(), chain.symbol(802, "State")
        available = control is not None and not is_out_of_service(chain)
        soc_pct = chain.number((713, "SoC"), (802, "SoC"), (124, "ChaState"))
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
            detail=battery_detail(chain, ac),
        )

    async def write(self, setpoint: Setpoint) -> None:
        if self._control is None:
            raise DeviceRefused(self._no_control())
        self._check_connection()
        runs = setpoint.may_charge or setpoint.may_discharge or bool(setpoint.reactive_var)
        # Starting and connecting are sent once, so that the gateway does not undo what is done at the device.
        if self._section.switch and setpoint.connected and not (setpoint.passive or self._connected):
            await self._operate(802, "SetOp", CONNECT, DISCONNECT)
        try:
            await self._control.write(setpoint)
        finally:
            if not runs:
                await self._operate(715, "OpCtl", STOP)
            if not setpoint.connected:
                await self._operate(802, "SetOp", DISCONNECT)
        if not (setpoint.connected or self._has_switch()):
            raise DeviceRefused("it has no switch (802.SetOp); it is at zero, but still connected")
        if runs and not (setpoint.passive or self._started):
            await self._operate(715, "OpCtl", START, STOP)
        self._started, self._connected = runs and not setpoint.passive, setpoint.connected and not setpoint.passive
        self._beats += 1
        for model_id, name, modulus in HEARTBEATS:
            if model := self._chain.first(model_id):
                await model.write({name: self._beats % modulus}, keeps=False)

    async def release(self, zero: Setpoint) -> None:
        await self.write(zero)
        if self._control and not zero.stopped:
            await self._control.let_go()

    async def inspect(self) -> Iterable[RawValue]:
        return self._chain.raw_values()

    def hints(self) -> Iterator[str]:
        chain = self._chain
        if self._control is None:
            yield self._no_control()
        elif self.watchdog_s is None:
            yield "no reversion timer is in use: if the gateway dies, the battery keeps its last setpoint"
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
        if is_in_local_control(chain):
            yield "it says that it is under local control, so commands are refused; switch it to remote"
        if SOLAR_INPUTS_MODEL in chain.ids and self._section.meter is None:
            yield "it has solar inputs, so its power is not the battery's alone; give the battery a `meter`"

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
        self._control = choose_control(self._chain, self._section)
        self.watchdog_s = self._control.watchdog_s if self._control else None
        if any(self._chain.number((model_id, name)) is not None for model_id, name, _ in HEARTBEATS):
            self.rewrite_s = HEARTBEAT_S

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
        return volts

    def _signed(self, value: float | None, power_w: float | None) -> float | None:
        """Model 802 does not define the sign of its current and power, so take it from what else is known."""
        direction = {"DISCHARGING": 1.0, "CHARGING": -1.0}.get(self._chain.symbol(802, "ChaSt") or "", power_w)
        return math.copysign(value, direction) if value and direction else value
