"""The site file entries of Modbus devices. Nothing here imports pymodbus until a device is made."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, ClassVar, Self

from pydantic import Field, PrivateAttr, model_validator

from gateway.base.errors import nearest
from gateway.base.section import Problem
from gateway.drivers.context import DriverContext
from gateway.drivers.hardware import BatteryHardware, MeterHardware
from gateway.drivers.modbus.library import load_profile
from gateway.drivers.modbus.link import ModbusLink
from gateway.drivers.modbus.profile import METER_POINTS, Profile
from gateway.drivers.modbus.sunspec.keys import SunSpecBatteryKeys, SunSpecLink
from gateway.drivers.section import PolledBatterySection, PolledMeterSection

if TYPE_CHECKING:
    from gateway.drivers.modbus.mapped import MappedDevice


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


class SunSpecBatterySection(SunSpecBatteryKeys):
    def hardware(self, context: DriverContext) -> BatteryHardware:
        from gateway.drivers.modbus.sunspec.battery import SunSpecBattery

        unit = self.modbus_unit(read_only=self.dry_run or context.dry_run)
        return SunSpecBattery(unit, self, context.nominal_voltage_v)
