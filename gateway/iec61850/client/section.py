"""The site file entries of `driver: iec61850`. Nothing here imports the client until a device is made."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

from pydantic import Field, ValidationInfo, ValidatorFunctionWrapHandler, model_validator

from gateway.base.section import Section
from gateway.drivers.context import DriverContext
from gateway.drivers.hardware import BatteryHardware, MeterHardware
from gateway.drivers.io.profile_keys import ProfileIoKeys
from gateway.drivers.modbus.signs import ModbusMeterKeys
from gateway.drivers.profiles.bms_keys import ProfileBmsKeys
from gateway.drivers.profiles.device import ProfileDevice
from gateway.drivers.profiles.keys import ProfileBatteryKeys, ProfileKeys, ProfileMeterKeys
from gateway.drivers.profiles.profile import Profile
from gateway.drivers.profiles.solar import ProfileSolarKeys
from gateway.drivers.profiles.transport import Transport
from gateway.drivers.section import PollPeriod
from gateway.iec61850.client.battery_keys import BatteryKeys
from gateway.iec61850.client.keys import IedKeys


def _transport(link: IedKeys, profile: Profile, poll_s: float, *, read_only: bool, may_subscribe: bool) -> Transport:
    from gateway.iec61850.client.ied import Ied
    from gateway.iec61850.client.transport import IedTransport

    ied = Ied(link, poll_s, may_write=not read_only, may_subscribe=may_subscribe)
    return IedTransport(profile, ied, read_only=read_only)


class ProfileLink(IedKeys, ProfileKeys):
    """A server that a profile describes."""

    poll_s: PollPeriod = 1

    @model_validator(mode="after")
    def _check_protocol(self) -> Self:
        if (protocol := self._loaded.protocol) != "iec61850":
            raise ValueError(f"profile '{self.profile}' has no IEC 61850 references; give it `driver: {protocol}`")
        return self

    def transport(self, *, read_only: bool) -> Transport:
        return _transport(self, self._loaded, self.poll_s, read_only=read_only, may_subscribe=not read_only)


class _MayHaveProfile(Section):
    """An entry with a `profile` has other keys, so another class checks it and takes this one's place."""

    with_profile: ClassVar[type[ProfileLink]]

    profile: str | None = Field(default=None, description="For a device without the standard's nodes")

    @model_validator(mode="wrap")
    @classmethod
    def _choose_class(cls, written: Any, check: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
        if isinstance(written, Mapping) and written.get("profile") is not None:
            return cls.with_profile.model_validate(written, context=info.context)
        return check(written)


class ProfileBatterySection(ProfileLink, ProfileBatteryKeys):
    pass


class BatterySection(_MayHaveProfile, BatteryKeys):
    with_profile: ClassVar[type[ProfileLink]] = ProfileBatterySection

    def only_reads(self, site_dry_run: bool) -> bool:
        return super().only_reads(site_dry_run) or not (self.reversion_s or self.accept_no_watchdog)

    def hardware(self, context: DriverContext) -> BatteryHardware:
        from gateway.iec61850.client.battery import IedBattery
        from gateway.iec61850.client.ied import Ied

        writes = not self.only_reads(context.dry_run)
        return IedBattery(
            Ied(self, self.poll_s, may_write=writes, may_subscribe=writes), self, context.nominal_voltage_v
        )


class _MeterKeys(IedKeys, ModbusMeterKeys):
    def meter(self, profile: Profile, parameters: Mapping[str, float], context: DriverContext) -> MeterHardware:
        from gateway.drivers.modbus.meter import ProfileMeter

        transport = _transport(self, profile, self.poll_s, read_only=True, may_subscribe=not context.dry_run)
        return ProfileMeter(ProfileDevice(profile, transport, parameters), self)


class ProfileMeterSection(ProfileLink, ProfileMeterKeys, _MeterKeys):
    def hardware(self, context: DriverContext) -> MeterHardware:
        return self.meter(self._loaded, self.parameters, context)


class MeterSection(_MayHaveProfile, _MeterKeys):
    with_profile: ClassVar[type[ProfileLink]] = ProfileMeterSection

    def hardware(self, context: DriverContext) -> MeterHardware:
        from gateway.iec61850.client.meter import meter_profile

        return self.meter(meter_profile(), {}, context)


class BmsSection(ProfileLink, ProfileBmsKeys):
    pass


class IoSection(ProfileLink, ProfileIoKeys):
    pass


class SolarSection(ProfileLink, ProfileSolarKeys):
    pass
