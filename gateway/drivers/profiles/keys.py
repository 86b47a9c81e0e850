"""The site file keys of a device that a profile describes. A protocol's section adds its link and its transport."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, ClassVar, Self

from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

from gateway.bal.device import Device
from gateway.base.errors import nearest
from gateway.base.section import Problem, Section
from gateway.drivers.context import DriverContext
from gateway.drivers.hardware import BatteryHardware
from gateway.drivers.idle import IdleKeys
from gateway.drivers.profiles.battery import ProfileBattery
from gateway.drivers.profiles.device import ProfileDevice
from gateway.drivers.profiles.library import load_profile
from gateway.drivers.profiles.points import METER_POINTS
from gateway.drivers.profiles.profile import Profile
from gateway.drivers.profiles.transport import Transport
from gateway.drivers.section import KEEPS_SETPOINT, PolledBatterySection


def _folder(info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder


class ProfileKeys(Section):
    profile: str = Field(description="The name of a profile that ships with the gateway, or the path of your own")
    parameters: dict[str, float] = Field(default={}, description="Overrides for the profile's parameters and factors")

    _loaded: Profile = PrivateAttr()

    @property
    def loaded_profile(self) -> Profile:
        return self._loaded

    @classmethod
    def link_defaults(cls, profile: Profile, written: Mapping[str, Any]) -> dict[str, Any]:
        """Those of the profile's that suit this kind of entry."""
        return {key: value for key, value in profile.link if value is not None and key in cls.model_fields}

    @model_validator(mode="before")
    @classmethod
    def _add_link_defaults(cls, written: Any, info: ValidationInfo) -> Any:
        name = written.get("profile", cls.model_fields["profile"].default) if isinstance(written, dict) else None
        if not isinstance(name, str):
            return written
        return cls.link_defaults(load_profile(name, _folder(info)), written) | written

    @model_validator(mode="after")
    def _load_profile(self, info: ValidationInfo) -> Self:
        if "_loaded" not in (self.__pydantic_private__ or {}):  # a finished entry is checked again inside another
            self._loaded = load_profile(self.profile, _folder(info))
        names = [*self._loaded.parameters, *self._loaded.factors]
        for name, value in self.parameters.items():
            if name not in names:
                raise ValueError(f"profile '{self.profile}' has no parameter '{name}'; {nearest(name, names)}")
            if name in self._loaded.factors and value == 0:
                raise ValueError(f"{name} cannot be 0")
        return self

    def parameter(self, value: float | str) -> float:
        return {**self._loaded.parameters, **self.parameters}[value] if isinstance(value, str) else value

    def transport(self, *, read_only: bool) -> Transport:
        """With `read_only`, it must let no write reach the device."""
        raise NotImplementedError

    def check_fits_watchdog(self, watchdog_s: float) -> None:
        """Refuse time-outs so long that one failed request lets the device's watchdog run out."""
        raise NotImplementedError

    def mapped_device(self, *, read_only: bool) -> ProfileDevice:
        return ProfileDevice(self._loaded, self.transport(read_only=read_only), self.parameters)


class ProfileMeterKeys(ProfileKeys):
    @model_validator(mode="after")
    def _check_profile(self) -> Self:
        if not self._loaded.points.keys() & METER_POINTS:
            raise ValueError(f"profile '{self.profile}' describes no meter; name a point power_w")
        return self


class ProfileBatteryKeys(ProfileKeys, IdleKeys, PolledBatterySection):
    needs_ratings: ClassVar[bool] = False

    accept_no_watchdog: bool = Field(default=False, description=f"Command it, even though {KEEPS_SETPOINT}")

    @model_validator(mode="after")
    def _check_profile(self) -> Self:
        profile, control, its = self._loaded, self._loaded.control, f"profile '{self.profile}'"
        if control is None and profile.kind == "bms":
            raise ValueError(f"{its} describes a BMS; put it under `bms:` in its inverter's entry")
        if control is None and not profile.read_only:
            raise ValueError(f"{its} describes no battery; give it a `control` section")
        if profile.wants_dc_limits and not self.has_bms:
            raise ValueError(f"{its} describes an inverter that needs its battery's limits; add `bms:`")
        if not (self.has_bms or profile.points.keys() & {"soc_pct", "energy_wh"}):
            raise ValueError(f"{its} gives no charge; name a point soc_pct or energy_wh, or add `bms:`")
        rated = self.ratings()
        for key in (
            ("max_charge_w", "max_discharge_w") if self.has_bms else ("capacity_wh", "max_charge_w", "max_discharge_w")
        ):
            if key not in profile.points and not getattr(rated, key) and getattr(self, key) is None:
                raise ValueError(f"{its} does not read {key}; add it here")
        if self.max_var and not (control and control.reactive):
            raise ValueError(f"{its} cannot command vars; remove max_var")
        if self.idle == "release" and control and control.hand_back is None:
            raise ValueError(f"{its} has no `hand_back`; remove idle, or add `hand_back` to its `control`")
        if (self.watchdog_s or 0) < 0:
            raise ValueError(f"the watchdog of {its} cannot be negative")
        if self.watchdog_s:
            self.check_fits_watchdog(self.watchdog_s)
        for requirement in control.require if control else ():
            for name, values in requirement.when.items():
                if name in profile.parameters and self.parameter(name) not in values:
                    raise ValueError(requirement.message)
        return self

    @property
    def watchdog_s(self) -> float | None:
        control = self._loaded.control
        return (self.parameter(control.watchdog_s or 0) or None) if control else None

    def why_it_only_reads(self) -> str | None:
        control = self._loaded.control
        if control is None:
            return self._loaded.read_only
        # The first release commanded such a battery, and a site file that ran then must mean the same now.
        if self.watchdog_s or self.accept_no_watchdog or control.is_of_first_release:
            return None
        return f"it has no known watchdog, so {KEEPS_SETPOINT}; add `accept_no_watchdog: true` to command it"

    def only_reads(self, site_dry_run: bool) -> bool:
        return super().only_reads(site_dry_run) or self.why_it_only_reads() is not None

    def warnings(self) -> Iterator[Problem]:
        if self.meter is None and "power_w" not in self._loaded.points:
            yield Problem((), "this device measures no power, so none is reported; add a meter")
        if not self.dry_run:
            yield from (Problem((), advice) for advice in self._advice())

    def hardware(self, context: DriverContext) -> BatteryHardware:
        device = self.mapped_device(read_only=self.only_reads(context.dry_run))
        return ProfileBattery(device, self, context.nominal_voltage_v, self._advice())

    def create(self, name: str, context: DriverContext) -> Device:
        return PolledBatterySection.create(self._as_run(), name, context)

    def create_virtual(self, name: str, context: DriverContext) -> Device:
        return PolledBatterySection.create_virtual(self._as_run(), name, context)

    def _as_run(self) -> Self:
        return self.model_copy(update={"dry_run": True}) if self.why_it_only_reads() else self

    def _advice(self) -> Iterator[str]:
        if reason := self.why_it_only_reads():
            yield f"it is only read: {reason}"
            return
        if not (self.watchdog_s or self.accept_no_watchdog):
            yield f"its profile names no watchdog: {KEEPS_SETPOINT}"
        for misfit in self._loaded.control_misfits():  # any other profile has been refused for one
            yield f"in its profile, {'.'.join(map(str, misfit.path))}: {misfit.message}"
        if self._loaded.kind == "hybrid":
            yield from (advice.message for advice in self.idle_advice())
