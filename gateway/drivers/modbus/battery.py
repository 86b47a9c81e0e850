"""A battery described by a profile."""

from collections.abc import Iterable, Iterator

from gateway.bal.detail import Detail
from gateway.bal.device import Reading, Setpoint
from gateway.bal.meter import MeterReading
from gateway.drivers.errors import DeviceError
from gateway.drivers.hardware import UNKNOWN, BatteryHardware, RawValue, is_rated
from gateway.drivers.modbus.mapped import MappedDevice
from gateway.drivers.modbus.profile import BATTERY_POINTS, RATING_POINTS, Control, Write
from gateway.drivers.section import PolledBatterySection

HEARTBEAT_COUNTS = range(1, 0x8000)  # fits every register type


class ProfileBattery(BatteryHardware):
    def __init__(self, device: MappedDevice, section: PolledBatterySection, default_voltage_v: float) -> None:
        profile = device.profile
        assert profile.control is not None
        self._control: Control = profile.control
        self._device = device
        self._section = section
        self._default_voltage_v = default_voltage_v
        watchdog = self._control.watchdog_s
        self.watchdog_s = (device.parameter(watchdog) or None) if watchdog else None
        if self._control.heartbeat and not self.watchdog_s:
            self.rewrite_s = 1.0
        meaningful = {*BATTERY_POINTS, *self._control.written.values()}
        self._extras = [name for name in profile.points if name not in meaningful]
        self._watched = frozenset(alarm.fault for alarm in profile.alarms)
        self._set_up_on: int | None = None  # the connection on which the start-up writes were made
        self._beats = 0  # goes on through a reconnect, since a repeated value is no heartbeat
        self._command_failed = False
        self._connected: bool | None = None
        self._reported: dict[str, float | None] = {}
        self._rate()

    async def open(self) -> None:
        self._set_up_on = None
        await self._device.open()

    async def close(self) -> None:
        await self._device.close()

    async def read(self, at_s: float) -> Reading:
        device, number = self._device, self._device.number
        # A device that is still starting up answers before it knows its ratings.
        await device.refresh(everything=not is_rated(self.ratings))
        self._rate()
        if self._set_up_on is not None and (device.lost() or self._set_up_on != device.unit.connections):
            self.disturbed, self._set_up_on = True, None
        raised = [
            alarm
            for alarm in device.profile.alarms
            if (value := number(alarm.point)) is not None and alarm.is_raised_by(value)
        ]
        blocked = {alarm.blocks for alarm in raised}
        capacity_wh = number("full_energy_wh")
        return Reading(
            at_s=at_s,
            power_w=number("power_w"),
            soc_pct=self._soc_pct(capacity_wh or self.ratings.capacity_wh),
            voltage_v=number("voltage_v"),
            current_a=number("current_a"),
            reactive_var=number("reactive_var"),
            connected=self._is_connected(),
            capacity_wh=capacity_wh or None,
            max_charge_w=0.0 if blocked & {"charge", "both"} else self._limit_w("charge_limit_w", "max_charge_w"),
            max_discharge_w=0.0
            if blocked & {"discharge", "both"}
            else self._limit_w("discharge_limit_w", "max_discharge_w"),
            max_var=number("max_var"),
            detail=Detail(
                faults=frozenset(alarm.fault for alarm in raised),
                watched=self._watched,
                cell_voltages_v=self._known("min_cell_v", "max_cell_v"),
                temperatures_c=self._known("min_temperature_c", "max_temperature_c"),
                health_pct=number("health_pct"),
                ac=self._ac(at_s),
                extra={name: shown for name in self._extras if (shown := device.value(name)) is not None},
                local_control=bool(number("local_control")),
            ),
        )

    async def write(self, setpoint: Setpoint) -> None:
        control, device = self._control, self._device
        setting_up = self._set_up_on is None or self._set_up_on != device.unit.connections
        if setting_up:
            self._set_up_on = self._connected = None
            await self._write_all(control.start)
        if setpoint.connected and not (setpoint.passive or self._connected):
            await self._switch(connected=True)
        # A heartbeat must not keep an old command alive, so after a failure it waits until the new one holds.
        beat_last = self._command_failed
        if not beat_last:
            await self._beat()
        try:
            await self._command(setpoint)
        except DeviceError:
            self._command_failed = True
            raise
        finally:
            if not setpoint.connected:
                await self._switch(connected=False)
        self._command_failed = False
        if beat_last:
            await self._beat()
        if setting_up:
            await self._write_all(control.enable)
            self._set_up_on = device.unit.connections

    async def release(self, zero: Setpoint) -> None:
        await self.write(zero)
        await self._write_all(self._control.stop)
        self._set_up_on = None

    async def inspect(self) -> Iterable[RawValue]:
        return list(self._device.raw_values())

    def hints(self) -> Iterator[str]:
        if self._control.watchdog_s is None:
            yield "its profile names no watchdog: if the gateway dies, the battery keeps its last setpoint"

    async def _command(self, setpoint: Setpoint) -> None:
        values = {self._control.power: setpoint.power_w}
        if self._control.reactive:
            values[self._control.reactive] = setpoint.reactive_var
        for name, value in values.items():
            await self._device.write(name, value)
        await self._device.confirm(values)

    async def _write_all(self, writes: list[Write]) -> None:
        for write in writes:
            await self._device.write(write.point, self._device.parameter(write.value))
        await self._device.confirm(write.point for write in writes)

    async def _beat(self) -> None:
        if heartbeat := self._control.heartbeat:
            values = heartbeat.values or HEARTBEAT_COUNTS
            await self._device.write(heartbeat.point, values[self._beats % len(values)], keeps=False)
            self._beats += 1

    async def _switch(self, connected: bool) -> None:
        if switch := self._control.switch:
            # A switch that opens by itself is left open, but one that closes by itself is opened again.
            await self._device.write(switch.point, switch.connect if connected else switch.disconnect)
            await self._device.confirm([switch.point])
            if connected:
                self._device.forget(switch.point)
            self._connected = connected

    def _rate(self) -> None:
        reported = {name: self._device.number(name) for name in RATING_POINTS}
        if reported != self._reported:
            self._reported = reported
            section = self._section.completed(**reported, voltage_v=self._default_voltage_v)
            self.ratings = section.ratings(has_switch=self._control.switch is not None)

    def _soc_pct(self, capacity_wh: float) -> float:
        if "soc_pct" in self._device.profile.points:
            return _or_unknown(self._device.number("soc_pct"))
        return 100 * _or_unknown(self._device.number("energy_wh")) / capacity_wh if capacity_wh else UNKNOWN

    def _limit_w(self, now: str, rated: str) -> float | None:
        limits = [*self._known(now), *filter(None, self._known(rated))]
        return min(map(abs, limits), default=None)

    def _is_connected(self) -> bool | None:
        if (connected := self._device.number("connected")) is not None:
            return connected != 0
        switch = self._control.switch
        position = self._device.number(switch.point) if switch else None
        return None if switch is None or position is None else position == switch.connect

    def _known(self, *names: str) -> tuple[float, ...]:
        return tuple(value for value in map(self._device.number, names) if value is not None)

    def _ac(self, at_s: float) -> MeterReading | None:
        power_w, reactive_var, *grid = map(
            self._device.number, ("power_w", "reactive_var", "ac_voltage_v", "frequency_hz")
        )
        return (
            None
            if grid == [None, None]
            else MeterReading(
                at_s=at_s, power_w=power_w, reactive_var=reactive_var, voltage_v=grid[0], frequency_hz=grid[1]
            )
        )


def _or_unknown(value: float | None) -> float:
    return UNKNOWN if value is None else value
