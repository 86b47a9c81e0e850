"""The site file keys of a battery that has the nodes of IEC 61850-7-420."""

from collections.abc import Iterator
from typing import ClassVar, Self

from pydantic import Field, field_validator, model_validator

from gateway.base.errors import nearest
from gateway.base.section import Problem
from gateway.drivers.profiles.reference_location import check_reference
from gateway.drivers.section import KEEPS_SETPOINT, PolledBatterySection
from gateway.iec61850.client.battery_objects import ROLES
from gateway.iec61850.client.keys import IedKeys


class BatteryKeys(IedKeys, PolledBatterySection):
    needs_ratings: ClassVar[bool] = False

    objects: dict[str, str] = Field(default={}, description="References in place of the standard ones, by role")
    reversion_s: int = Field(default=60, ge=0, le=28800, description="Written to RvrtTms; 0 switches the timer off")
    accept_no_watchdog: bool = Field(default=False, description=f"Command it without a timer, though {KEEPS_SETPOINT}")
    switch: bool = Field(default=False, description="Offer connect and disconnect, through CSWI.Pos")
    invert_measurements: bool = Field(default=False, description="Its power, vars and current are positive on charge")
    invert_targets: bool = Field(default=False, description="Its positive targets charge, and absorb vars")

    @field_validator("objects")
    @classmethod
    def _check_objects(cls, objects: dict[str, str]) -> dict[str, str]:
        for role, reference in objects.items():
            if role not in ROLES:
                raise ValueError(f"there is no role '{role}'; {nearest(role, ROLES)}")
            check_reference(reference)
        return objects

    @model_validator(mode="after")
    def _check_timer(self) -> Self:
        if self.reversion_s:
            self.check_fits_watchdog(self.reversion_s)
        return self

    def warnings(self) -> Iterator[Problem]:
        if not (self.reversion_s or self.accept_no_watchdog or self.dry_run):
            yield Problem(("reversion_s",), f"it is only read, since {KEEPS_SETPOINT}; add `accept_no_watchdog: true`")
