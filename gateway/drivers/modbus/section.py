"""The site file entries of Modbus devices. Nothing here imports pymodbus until a device is made."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

from pydantic import Field, model_validator

from gateway.drivers.context import DriverContext
from gateway.drivers.hardware import BatteryHardware, MeterHardware
from gateway.drivers.modbus.link import ModbusLink
from gateway.drivers.modbus.location import WordOrder
from gateway.drivers.modbus.signs import ModbusMeterKeys
from gateway.drivers.modbus.sunspec.keys import SunSpecBatteryKeys, SunSpecMeterKeys
from gateway.drivers.profiles.keys import ProfileBatteryKeys, ProfileKeys, ProfileMeterKeys
from gateway.drivers.profiles.profile import Profile

if TYPE_CHECKING:
    from gateway.drivers.functions import FunctionHardware
    from gateway.drivers.modbus.unit import ModbusUnit
    from gateway.drivers.profiles.transport import Transport

_REQUESTS_PER_STEP = 24  # to open a device, and then to read it or take it over


class ProfileLink(ModbusLink, ProfileKeys):
    """A Modbus device that a profile describes."""

    word_order: WordOrder | None = Field(
        default=None, description="In place of the profile's, if the device has a choice"
    )

    @classmethod
    def link_defaults(cls, profile: Profile, written: Mapping[str, Any]) -> dict[str, Any]:
        unsuited = ("port",) if written.get("host") is None else ("baud", "parity", "stop_bits")
        return {key: value for key, value in super().link_defaults(profile, written).items() if key not in unsuited}

    @model_validator(mode="after")
    def _check_units(self) -> Self:
        if self._loaded.can:
            raise ValueError(f"profile '{self.profile}' is for a CAN bus; put it under `bms:`, with `driver: can`")
        if (protocol := self._loaded.protocol) != "modbus":
            raise ValueError(f"profile '{self.profile}' has no Modbus registers; give it `driver: {protocol}`")
        lowest = 1 if self.host is None or self.framing == "rtu" else 0  # on an RTU line, 0 is a broadcast
        for name, point in self._loaded.points.items():
            if point.unit is not None and self.parameter(point.unit) not in range(lowest, 256):
                what = point.unit if isinstance(point.unit, str) else f"the unit of point '{name}'"
                raise ValueError(f"{what} is a Modbus unit; give a whole number from {lowest} to 255")
        return self

    def transport(self, *, read_only: bool) -> "Transport":
        from gateway.drivers.modbus.transport import ModbusTransport

        def make_unit(number: int | None) -> "ModbusUnit":
            return (self if number is None else self.model_copy(update={"unit": number})).modbus_unit(
                read_only=read_only
            )

        profile = self._loaded
        units = {name: int(self.parameter(each.unit)) for name, each in profile.points.items() if each.unit is not None}
        return ModbusTransport(profile, make_unit, units, self.word_order or profile.word_order)


class ProfileMeterSection(ProfileLink, ProfileMeterKeys, ModbusMeterKeys):
    def hardware(self, context: DriverContext) -> MeterHardware:
        from gateway.drivers.modbus.meter import ProfileMeter

        return ProfileMeter(self.mapped_device(read_only=True), self)


class AcuvimSection(ProfileMeterSection):
    profile: str = Field(default="acuvim2", description="The profile that describes the device")


class ProfileBatterySection(ProfileLink, ProfileBatteryKeys):
    def hardware(self, context: DriverContext) -> BatteryHardware:
        hardware = super().hardware(context)
        hardware.step_limit_s = max(hardware.step_limit_s, _REQUESTS_PER_STEP * (self.timeout_s + self.gap_s))
        return hardware


class PowerPackSection(ProfileBatterySection):
    profile: str = Field(default="powerpack", description="The profile that describes the device")


class SunSpecMeterSection(SunSpecMeterKeys):
    @model_validator(mode="after")
    def _check_model(self) -> Self:
        from gateway.drivers.modbus.sunspec.definitions import INVERTER_MODELS, METER_MODELS

        if self.model not in (None, *METER_MODELS, *INVERTER_MODELS):
            known = ", ".join(map(str, sorted((*METER_MODELS, *INVERTER_MODELS))))
            raise ValueError(f"model {self.model} holds no AC measurements; choose from {known}")
        return self

    def hardware(self, context: DriverContext) -> MeterHardware:
        from gateway.drivers.modbus.sunspec.meter import SunSpecMeter

        return SunSpecMeter(self.modbus_unit(read_only=True), self)


class SunSpecBatterySection(SunSpecBatteryKeys):
    def function_hardware(self, context: DriverContext, battery: BatteryHardware) -> "FunctionHardware":
        from gateway.drivers.modbus.sunspec.battery import SunSpecBattery
        from gateway.drivers.modbus.sunspec.functions import SunSpecFunctions

        assert isinstance(battery, SunSpecBattery)
        unit = self.modbus_unit(read_only=self.dry_run or context.dry_run)
        return SunSpecFunctions(
            unit, self.base_address, lambda: battery.ratings, battery.silence, context.nominal_frequency_hz
        )

    def hardware(self, context: DriverContext) -> BatteryHardware:
        from gateway.drivers.modbus.sunspec.battery import SunSpecBattery

        unit = self.modbus_unit(read_only=self.dry_run or context.dry_run)
        return SunSpecBattery(unit, self, context.nominal_voltage_v)
