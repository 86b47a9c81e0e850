"""A solar inverter that a profile describes, and its site file keys. A protocol's section adds its link."""

import math
from collections.abc import Iterable, Iterator
from typing import Self

from pydantic import model_validator

from gateway.bal.solar import SolarCommand, SolarReading
from gateway.base.section import Problem
from gateway.drivers.context import DriverContext
from gateway.drivers.hardware import RawValue
from gateway.drivers.profiles.device import ProfileDevice
from gateway.drivers.profiles.keys import ProfileKeys
from gateway.drivers.profiles.solar_control import FALLBACK_PCT, FALLBACK_W, LIMIT_PCT, LIMIT_W, TIMEOUT
from gateway.drivers.solar.hardware import SolarHardware
from gateway.drivers.solar.section import PolledSolarSection

_ONLY_MEASURED = "its profile has no `solar` section, so it is only measured: it can be neither limited nor stopped"


class ProfileSolar(SolarHardware):
    def __init__(self, device: ProfileDevice, max_w: float | None) -> None:
        self._device, self._max_w_in_file = device, max_w
        self._control = control = device.profile.solar
        self._set_up_on: int | None = None
        """The connection on which the `start` writes were made."""
        self.max_w, self.can_limit = max_w or 0.0, control is not None
        if control is not None:
            self.watchdog_s = device.parameter(control.watchdog_s or 0) or None
            used = device.profile.needed_for(control.limit)
            self.takes_fallback = self.watchdog_s is not None and not used.isdisjoint((FALLBACK_W, FALLBACK_PCT))
            self.can_stop_watchdog = TIMEOUT in used

    async def open(self) -> None:
        self._set_up_on = None
        await self._device.open()

    async def close(self) -> None:
        await self._device.close()

    async def read(self, at_s: float) -> SolarReading:
        device = self._device
        await device.refresh()
        self.max_w = self._max_w_in_file or device.number("max_w") or self.max_w
        if self._set_up_on is not None and (device.lost() or self._set_up_on != device.connections):
            self.disturbed, self._set_up_on = True, None
        power_w, state = device.number("power_w"), device.value("state") if "state" in device.profile.points else None
        return SolarReading(
            at_s=at_s,
            power_w=math.nan if power_w is None and not device.number("asleep") else power_w,
            reactive_var=device.number("reactive_var"),
            voltage_v=device.number("voltage_v"),
            frequency_hz=device.number("frequency_hz"),
            energy_wh=device.number("generated_wh"),
            state=state if state is None or isinstance(state, str) else f"{state:g}",
            faults=tuple(dict.fromkeys(str(alarm.fault) for alarm in device.raised_alarms())),
        )

    async def write(self, command: SolarCommand, *, lasting: bool) -> None:
        device, control = self._device, self._control
        assert control is not None
        if not self.max_w:
            await self.read(0.0)
        one_pct_w = self.max_w / 100.0
        device.set_variables(
            {
                LIMIT_PCT: command.limit_pct,
                LIMIT_W: command.limit_pct * one_pct_w,
                FALLBACK_PCT: command.fallback_pct,
                FALLBACK_W: command.fallback_pct * one_pct_w,
                TIMEOUT: 0.0 if lasting else self.watchdog_s or 0.0,
            }
        )
        try:
            if self._set_up_on != device.connections:
                await device.apply(control.start)
                self._set_up_on = device.connections
            await device.apply(control.limit)
        finally:  # a stop is tried by every means, whatever was refused before it
            if command.stopped:
                await device.apply(control.halt, confirm=False)
        if command.starts:
            await device.apply(control.run, confirm=False)

    async def lift(self, *, starts: bool) -> None:
        assert self._control is not None
        await self.write(SolarCommand(starts=starts), lasting=False)
        await self._device.apply(self._control.lift)
        self._device.forget(*self._device.profile.points)
        self._set_up_on = None

    async def inspect(self) -> Iterable[RawValue]:
        return list(self._device.raw_values())

    def hints(self) -> Iterator[str]:
        if not self.can_limit:
            yield _ONLY_MEASURED
        elif self.watchdog_s is None:
            yield "if the gateway dies, it keeps its last limit"
        else:
            goes_to = "its fallback" if self.takes_fallback else "its own setting"
            yield f"if the gateway dies, it goes to {goes_to} after {self.watchdog_s:g} s"


class ProfileSolarKeys(ProfileKeys, PolledSolarSection):
    @model_validator(mode="after")
    def _check_solar(self) -> Self:
        points = self._loaded.points
        if "power_w" not in points:
            raise ValueError(f"profile '{self.profile}' gives no power; name a point power_w")
        if self._loaded.kind not in (None, "solar") or self._loaded.control is not None:
            raise ValueError(f"profile '{self.profile}' describes no solar inverter; name one of `kind: solar`")
        if self.max_w is None and "max_w" not in points:
            raise ValueError(f"profile '{self.profile}' does not read max_w; add it here")
        if self.watchdog_s:
            self.check_fits_watchdog(self.watchdog_s)
        return self

    @property
    def watchdog_s(self) -> float | None:
        control = self._loaded.solar
        return (self.parameter(control.watchdog_s or 0) or None) if control else None

    def warnings(self) -> Iterator[Problem]:
        control = self._loaded.solar
        if control is None:
            yield Problem((), _ONLY_MEASURED)
            return
        can_last = not self._loaded.needed_for(control.limit).isdisjoint((TIMEOUT, FALLBACK_W, FALLBACK_PCT))
        if self.watchdog_s and not (control.halt or can_last):
            yield Problem((), "if the gateway dies, its watchdog ends even a stop; give its profile `halt`")

    def hardware(self, context: DriverContext) -> SolarHardware:
        return ProfileSolar(self.mapped_device(read_only=self.only_reads(context.dry_run)), self.max_w)
