"""The keys of a SunSpec device's entry in the site file."""

from collections.abc import Iterable
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from gateway.base.section import Problem
from gateway.drivers.modbus.link import ModbusLink
from gateway.drivers.section import PolledBatterySection


class SunSpecLink(ModbusLink):
    base_address: int | None = Field(default=None, ge=0, le=65530, description="Default: try 40000, 0 and 50000")


class SunSpecBatteryKeys(SunSpecLink, PolledBatterySection):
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
