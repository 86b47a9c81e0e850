"""The site file entries of Modbus devices. Nothing here imports pymodbus until a device is made."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Literal, Self

from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

from gateway.base.errors import nearest
from gateway.base.section import Problem, Section
from gateway.drivers.hardware import BatteryHardware, MeterHardware
from gateway.drivers.modbus.library import load_profile
from gateway.drivers.modbus.profile import METER_POINTS, Profile
from gateway.drivers.section import DriverContext, PolledBatterySection, PolledMeterSection

if TYPE_CHECKING:
    from gateway.drivers.modbus.mapped import MappedDevice
    from gateway.drivers.modbus.unit import Unit

MODBUS_PORT = 502


class ModbusLink(Section):
    """The keys that say where a Modbus device is, and how patient to be with it."""

    host: str | None = Field(default=None, min_length=1, description="Left out for a serial port")
    port: int | str = Field(default=MODBUS_PORT, union_mode="left_to_right", description="TCP port, or serial port")
    unit: int = Field(default=1, ge=0, le=255)
    framing: Literal["tcp", "rtu"] | None = Field(default=None, description="`rtu` with a host is RTU over TCP")
    baud: int = Field(default=19200, ge=300, le=1_000_000)
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: int = Field(default=1, ge=1, le=2)
    own_connection: bool = Field(default=False, description="Do not share a TCP connection with other units")
    timeout_s: float = Field(default=0.5, gt=0, le=10)
    retries: int = Field(default=1, ge=0, le=5)
    gap_s: float = Field(default=0, ge=0, le=5, description="Silence on the line after each of its replies")

    _folder: Path = PrivateAttr(default=Path())

    @model_validator(mode="after")
    def _check_link(self, info: ValidationInfo) -> Self:
        self._folder = (info.context or {}).get("folder", self._folder)
        if self.host is None:
            if isinstance(self.port, int):
                raise ValueError("host is missing; add it, or give a serial port, such as port: /dev/ttyUSB0")
            if self.framing == "tcp" or self.own_connection:
                raise ValueError("a serial port is shared and framed as RTU; remove framing and own_connection")
        else:
            if not (isinstance(self.port, int) and 1 <= self.port <= 65535):
                raise ValueError(f"'{self.port}' is no TCP port; give a number from 1 to 65535, or remove host")
            if self.host.count(":") == 1 or "/" in self.host:
                raise ValueError(f"'{self.host}' is no host; give the name or address alone, and the port under port")
            if serial_keys := sorted({"baud", "parity", "stop_bits"} & self.model_fields_set):
                raise ValueError(f"{serial_keys[0]} is for a serial port; remove it, and set it in the adapter")
        if self.unit == 0 and (self.host is None or self.framing == "rtu"):
            raise ValueError("unit 0 is a broadcast to every device on an RTU line; give the device's own number")
        return self

    def check_fits_watchdog(self, watchdog_s: float) -> None:
        """One request that fails, retries and all, must leave time to write again."""
        longest_s = (self.timeout_s + self.gap_s) * (self.retries + 1)
        if longest_s > watchdog_s / 2:
            raise ValueError(
                f"one request may take {longest_s:g} s, which is over half of the device's {watchdog_s:g} s watchdog; "
                "lower timeout_s, gap_s or retries"
            )

    def modbus_unit(self, *, read_only: bool) -> "Unit":
        from gateway.drivers.modbus.line import Route
        from gateway.drivers.modbus.unit import Timing, Unit
        from gateway.drivers.streams import SerialPort, TcpAddress, serial_path

        if self.host is None:
            port = SerialPort(serial_path(str(self.port), self._folder), self.baud, self.parity, self.stop_bits)
            route = Route(port, "rtu")
        else:
            route = Route(
                TcpAddress(self.host.strip("[]"), int(self.port)), self.framing or "tcp", not self.own_connection
            )
        return Unit(route, self.unit, Timing(self.timeout_s, self.retries, self.gap_s), read_only=read_only)


class ProfileLink(ModbusLink):
    """A Modbus device that a profile describes."""

    profile: str = Field(description="The name of a profile that ships with the gateway, or the path of your own")
    parameters: dict[str, float] = Field(default={}, description="Overrides for the profile's parameters and factors")

    _loaded: Profile = PrivateAttr()

    @property
    def loaded_profile(self) -> Profile:
        return self._loaded

    @model_validator(mode="after")
    def _load_profile(self) -> Self:
        profile = self._loaded = load_profile(self.profile, self._folder)
        names = [*profile.parameters, *profile.factors]
        for name, value in self.parameters.items():
            if name not in names:
                raise ValueError(f"profile '{self.profile}' has no parameter '{name}'; {nearest(name, names)}")
            if name in profile.factors and value == 0:
                raise ValueError(f"{name} cannot be 0")
        return self

    def mapped_device(self, *, read_only: bool) -> "MappedDevice":
        from gateway.drivers.modbus.mapped import MappedDevice

        return MappedDevice(self._loaded, self.modbus_unit(read_only=read_only), self.parameters)


class _ModbusMeter(PolledMeterSection):
    invert: bool = Field(default=False, description="For a meter that is wired to show export as positive")


class ProfileMeterSection(ProfileLink, _ModbusMeter):
    @model_validator(mode="after")
    def _check_profile(self) -> Self:
        if not self._loaded.points.keys() & METER_POINTS:
            raise ValueError(f"profile '{self.profile}' describes no meter; name a point power_w")
        return self

    def hardware(self, context: DriverContext) -> MeterHardware:
        from gateway.drivers.modbus.meter import ProfileMeter

        return ProfileMeter(self.mapped_device(read_only=True), self.invert)


class AcuvimSection(ProfileMeterSection):
    profile: str = "acuvim2"


class ProfileBatterySection(ProfileLink, PolledBatterySection):
    needs_ratings: ClassVar[bool] = False

    @model_validator(mode="after")
    def _check_profile(self) -> Self:
        profile, control = self._loaded, self._loaded.control
        if control is None:
            raise ValueError(f"profile '{self.profile}' describes no battery; give it a `control` section")
        if not profile.points.keys() & {"soc_pct", "energy_wh"}:
            raise ValueError(f"profile '{self.profile}' gives no charge; name a point soc_pct or energy_wh")
        rated = self.ratings()
        for key in ("capacity_wh", "max_charge_w", "max_discharge_w"):
            if key not in profile.points and not getattr(rated, key) and getattr(self, key) is None:
                raise ValueError(f"profile '{self.profile}' does not read {key}; add it here")
        if self.max_var and not control.reactive:
            raise ValueError(f"profile '{self.profile}' cannot command vars; remove max_var")
        watchdog = control.watchdog_s
        watchdog_s = {**profile.parameters, **self.parameters}[watchdog] if isinstance(watchdog, str) else watchdog
        if watchdog_s:
            self.check_fits_watchdog(watchdog_s)
        return self

    def warnings(self) -> Iterator[Problem]:
        if self.meter is None and "power_w" not in self._loaded.points:
            yield Problem((), "this device measures no power, so none is reported; add a meter")

    def hardware(self, context: DriverContext) -> BatteryHardware:
        from gateway.drivers.modbus.battery import ProfileBattery

        device = self.mapped_device(read_only=self.dry_run or context.dry_run)
        return ProfileBattery(device, self, context.nominal_voltage_v)


class PowerPackSection(ProfileBatterySection):
    profile: str = "powerpack"


class SunSpecLink(ModbusLink):
    base_address: int | None = Field(default=None, ge=0, le=65530, description="Default: try 40000, 0 and 50000")


class SunSpecMeterSection(SunSpecLink, _ModbusMeter):
    model: int | None = Field(default=None, description="Default: the first meter model, or else an inverter's")

    @model_validator(mode="after")
    def _check_model(self) -> Self:
        from gateway.drivers.modbus.sunspec.definitions import INVERTER_MODELS, METER_MODELS

        if self.model not in (None, *METER_MODELS, *INVERTER_MODELS):
            known = ", ".join(map(str, sorted((*METER_MODELS, *INVERTER_MODELS))))
            raise ValueError(f"model {self.model} holds no AC measurements; choose from {known}")
        return self

    def hardware(self, context: DriverContext) -> MeterHardware:
        from gateway.drivers.modbus.sunspec.meter import SunSpecMeter

        return SunSpecMeter(self.modbus_unit(read_only=True), self.base_address, self.model, self.invert)


class SunSpecBatterySection(SunSpecLink, PolledBatterySection):
    needs_ratings: ClassVar[bool] = False

    control: Literal["auto", "watts", "percent", "storage"] = Field(
        default="auto", description="Model 704 in watts or in percent, or model 124. Auto: the first that it has"
    )
    invert_setpoint: bool = Field(default=False, description="For a device that charges on a positive setpoint")
    switch: bool = Field(default=False, description="Offer connect and disconnect, through model 802")
    reversion_s: int = Field(default=15, ge=0, le=28800, description="The device's own timer; 0 switches it off")

    @model_validator(mode="after")
    def _check_timer(self) -> Self:
        if self.reversion_s:
            self.check_fits_watchdog(self.reversion_s)
        return self

    def warnings(self) -> Iterable[Problem]:
        if not self.reversion_s:
            yield Problem(("reversion_s",), "without its timer, the battery keeps its setpoint if the gateway dies")

    def hardware(self, context: DriverContext) -> BatteryHardware:
        from gateway.drivers.modbus.sunspec.battery import SunSpecBattery

        unit = self.modbus_unit(read_only=self.dry_run or context.dry_run)
        return SunSpecBattery(unit, self, context.nominal_voltage_v)
