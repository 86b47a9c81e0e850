"""The site file entries of `driver: dnp3`: any outstation that a profile describes."""

from typing import Any, Self

from pydantic import Field, model_validator

from gateway.dnp3.master.listing import ListedLink
from gateway.dnp3.master.station import Station
from gateway.dnp3.master.transport import Dnp3Transport
from gateway.drivers.context import DriverContext
from gateway.drivers.hardware import MeterHardware
from gateway.drivers.io.profile_keys import ProfileIoKeys
from gateway.drivers.modbus.meter import ProfileMeter
from gateway.drivers.modbus.signs import ModbusMeterKeys
from gateway.drivers.profiles.bms_keys import ProfileBmsKeys
from gateway.drivers.profiles.keys import ProfileBatteryKeys, ProfileKeys, ProfileMeterKeys
from gateway.drivers.profiles.solar import ProfileSolarKeys


class ProfileLink(ListedLink, ProfileKeys):
    @model_validator(mode="before")
    @classmethod
    def _check_has_profile(cls, written: Any) -> Any:
        if isinstance(written, dict) and "profile" not in written:
            raise ValueError("'profile' is missing; to write one, start from `bal-gateway probe --points`")
        return written

    @model_validator(mode="after")
    def _check_protocol(self) -> Self:
        if (protocol := self._loaded.protocol) != "dnp3":
            raise ValueError(f"profile '{self.profile}' has no DNP3 points; give it `driver: {protocol}`")
        return self

    def transport(self, *, read_only: bool) -> Dnp3Transport:
        return Dnp3Transport(self._loaded, Station(self, read_only=read_only))


class Dnp3MeterSection(ProfileLink, ProfileMeterKeys, ModbusMeterKeys):
    def hardware(self, context: DriverContext) -> MeterHardware:
        return ProfileMeter(self.mapped_device(read_only=context.dry_run), self)  # `set_clock` may write


class Dnp3BatterySection(ProfileLink, ProfileBatteryKeys):
    pass


class Dnp3BmsSection(ProfileLink, ProfileBmsKeys):
    pass


class Dnp3SolarSection(ProfileLink, ProfileSolarKeys):
    pass


class Dnp3IoSection(ProfileLink, ProfileIoKeys):
    events: bool = Field(default=False, description="Take its events, to see a contact that changes between two polls")

    def transport(self, *, read_only: bool) -> Dnp3Transport:
        station = Station(self, read_only=read_only)
        return Dnp3Transport(self._loaded, station, follows_events=self.events and not read_only)
