"""The site file entries of solar inverters on Modbus."""

from typing import Self

from pydantic import Field, model_validator

from gateway.drivers.context import DriverContext
from gateway.drivers.modbus.section import ProfileLink
from gateway.drivers.modbus.sunspec.keys import SunSpecLink
from gateway.drivers.profiles.solar import ProfileSolarKeys
from gateway.drivers.solar.hardware import SolarHardware
from gateway.drivers.solar.section import PolledSolarSection


class SunSpecSolarSection(SunSpecLink, PolledSolarSection):
    reversion_s: int = Field(default=60, ge=0, le=28800, description="The device's own timer; 0 keeps the last limit")

    @model_validator(mode="after")
    def _check_timer(self) -> Self:
        if self.reversion_s:
            self.check_fits_watchdog(self.reversion_s)
        return self

    def hardware(self, context: DriverContext) -> SolarHardware:
        from gateway.drivers.modbus.sunspec.solar import SunSpecSolar

        unit = self.modbus_unit(read_only=self.only_reads(context.dry_run))
        return SunSpecSolar(unit, self, self.max_w, self.reversion_s)


class ProfileSolarSection(ProfileLink, ProfileSolarKeys):
    pass
