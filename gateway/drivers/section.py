"""The site file entry of a battery or a meter. A driver subclasses one of these, and an entry point names it."""

import importlib.metadata
import inspect
from collections.abc import Iterable
from functools import cache
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, SerializeAsAny, model_validator

from gateway.bal.bms import Bms
from gateway.bal.device import Device
from gateway.bal.meter import Meter
from gateway.bal.status import Ratings
from gateway.base.errors import BadInput, nearest
from gateway.base.section import Name, NonNegative, Outline, Percent, Positive, Problem, Section
from gateway.drivers.context import DriverContext
from gateway.drivers.hardware import BatteryHardware, BmsHardware, MeterHardware, is_rated
from gateway.drivers.simulated_battery import SimulatedBattery

BATTERY_DRIVERS = "bal_gateway.batteries"
METER_DRIVERS = "bal_gateway.meters"
BMS_DRIVERS = "bal_gateway.bms"

PollPeriod = Annotated[
    float,
    Field(ge=0.02, le=3600, description="Time between readings. One is stale after three, or later on a slow device"),
]

KEEPS_SETPOINT = "if the gateway dies, the battery keeps its last setpoint"
"""What a battery without a watchdog does, for the messages that warn of it."""

DEFAULT_RESPONSE_S = 2.0
Response = Annotated[float, Field(ge=0, le=600)]


class LogicalBatterySection(Section):
    """The keys of every battery, aggregates too."""

    locations: list[str] = Field(default=[], description="The commercial locations that it offers flexibility at")
    cost: NonNegative | None = Field(default=None, description="What it cost, for the price of an offer")
    lifetime_cycles: Positive | None = Field(
        default=None, description="The full cycles that it lasts, for the price of an offer"
    )
    tags: list[str] = Field(default=[], description="Labels by which a fleet's head-end can select it")
    connection_point: str | None = Field(default=None, description="Its node in the grid graph")
    formerly: Name | None = Field(default=None, description="The name that it had before, whose state it takes over")


_ADDRESS_KEYS = ("host", "port", "unit", "bluetooth", "interface", "channel", "outstation", "device", "url", "battery")


def device_address(section: Section) -> tuple[object, ...] | None:
    """Equal for two entries that name the same device, as far as their keys show. None where they name no place."""
    values = [getattr(section, key, None) for key in _ADDRESS_KEYS]
    if isinstance(host := values[0], str):
        values[0] = host.strip("[]").lower().replace("localhost", "127.0.0.1")
    return tuple(values) if any(value is not None for value in values) else None


class BmsSection(Section):
    """The `bms:` inside a battery's entry. The battery's own capacity and `voltage_v` are copied into it."""

    driver: str = Field(description="Which driver talks to the BMS")
    voltage_v: Positive | None = Field(default=None, description="Nominal DC voltage")
    capacity_ah: Positive | None = Field(default=None, description="The pack's capacity")
    capacity_wh: Positive | None = Field(default=None, description="The pack's capacity, in place of capacity_ah")
    max_charge_a: Positive | None = Field(
        default=None, description="The most charge current, even if the BMS allows more"
    )
    max_discharge_a: Positive | None = Field(
        default=None, description="The most discharge current, even if the BMS allows more"
    )
    dry_run: bool = Field(default=False, description="Read the BMS, and never write to it")
    contactor: bool = Field(default=True, description="False leaves the contactor to the BMS or the inverter")
    contactor_timeout_s: float = Field(default=30, gt=0, le=3600, description="How long the contactor may take to move")
    start_timeout_s: float = Field(default=120, gt=0, le=3600, description="How long the inverter may take to start")
    stop_timeout_s: float = Field(
        default=20, gt=0, le=600, description="The contactor opens after this, even if the inverter is not seen to stop"
    )

    @model_validator(mode="after")
    def _check_ratings(self) -> Self:
        if self.capacity_ah and self.capacity_wh:
            raise ValueError("both capacity_ah and capacity_wh are given; remove one")
        if self.voltage_v is None and (self.capacity_ah or self.max_charge_a or self.max_discharge_a):
            raise ValueError("voltage_v is missing; add the battery's nominal voltage")
        return self

    def address(self) -> tuple[object, ...] | None:
        """What tells this device from others, so that two batteries cannot share it."""
        return device_address(self)

    def ratings(self, voltage_v: float | None = None, capacity_wh: float | None = None) -> Ratings:
        """The ratings in the file, or else those that the device reported. What neither gives is zero."""
        volts = self.voltage_v or voltage_v or 0.0
        return Ratings(
            voltage_v=volts,
            capacity_wh=self.capacity_wh or (self.capacity_ah or 0.0) * volts or capacity_wh or 0.0,
            max_charge_w=(self.max_charge_a or 0.0) * volts,
            max_discharge_w=(self.max_discharge_a or 0.0) * volts,
            charge_rated_in_amps=True,
            discharge_rated_in_amps=True,
        )

    def create(self, name: str, context: DriverContext) -> Bms:
        """Make the driver. If it is also a `Runnable`, the runtime runs it."""
        raise NotImplementedError


class PolledBmsSection(BmsSection):
    """The entry of a BMS whose driver is a `BmsHardware`."""

    poll_s: PollPeriod = 1

    def hardware(self, context: DriverContext) -> BmsHardware:
        """It must write nothing if `self.dry_run or context.dry_run`."""
        raise NotImplementedError

    def create(self, name: str, context: DriverContext) -> Bms:
        from gateway.drivers.bms.polled import PolledBms

        return PolledBms(name, self.hardware(context), context, self.poll_s, self.dry_run, self.contactor)


class BatterySection(LogicalBatterySection):
    needs_ratings: ClassVar[bool] = True
    """False where the device reports its own."""
    is_local: ClassVar[bool] = True
    """False where its power flows at another site."""
    is_its_whole_address: ClassVar[bool] = False
    """True where a second battery with the same address, profile and nodes can only be the same one."""

    driver: str = Field(description="Which driver talks to the device")
    meter: str | None = Field(default=None, description="A meter that measures this battery alone")
    breaker: str | None = Field(default=None, description="The site breaker that is its switch, as DEVICE.BREAKER")
    bms: SerializeAsAny[BmsSection] | None = Field(default=None, description="Its BMS, if that is a separate device")
    response_s: Response | None = Field(
        default=None, description="The greatest of its dead time, its lag and a fifth of its full ramp time. Default: 2"
    )
    voltage_v: Positive | None = Field(default=None, description="Nominal DC voltage")
    capacity_ah: Positive | None = Field(
        default=None, description="Its capacity. Give this or capacity_wh, unless the device reports it"
    )
    capacity_wh: Positive | None = Field(default=None, description="Its capacity, in place of capacity_ah")
    max_charge_a: NonNegative | None = Field(
        default=None, description="Its DC charge rating. Give this or max_charge_w, unless the device reports it"
    )
    max_charge_w: NonNegative | None = Field(default=None, description="Its AC charge rating")
    max_discharge_a: NonNegative | None = Field(
        default=None, description="Its DC discharge rating. Give this or max_discharge_w, unless the device reports it"
    )
    max_discharge_w: NonNegative | None = Field(default=None, description="Its AC discharge rating")
    max_va: Positive | None = Field(default=None, description="Its apparent power rating")
    max_var: NonNegative | None = Field(
        default=None, description="Its reactive power rating. With one, it supports the reactive modes"
    )
    min_soc_pct: Percent = Field(default=0, description="The bottom of the usable window of charge")
    max_soc_pct: Percent = Field(default=100, description="The top of the usable window of charge")
    charge_efficiency_pct: float = Field(
        default=100, gt=0, le=100, description="The share of AC power that reaches the cells"
    )
    discharge_efficiency_pct: float = Field(
        default=100, gt=0, le=100, description="The share of the cells' power that reaches the AC side"
    )

    @model_validator(mode="after")
    def _check_ratings(self) -> Self:
        pairs = (
            ("capacity_ah", "capacity_wh"),
            ("max_charge_a", "max_charge_w"),
            ("max_discharge_a", "max_discharge_w"),
        )
        for in_amps, in_watts in pairs:
            given = [key for key in (in_amps, in_watts) if getattr(self, key) is not None]
            if len(given) == 2:
                raise ValueError(f"both {in_amps} and {in_watts} are given; remove one")
            if not given and self.needs_ratings and not (self.has_bms and in_watts == "capacity_wh"):
                raise ValueError(f"a rating is missing; add {in_amps} or {in_watts}")
            if self.voltage_v is None and (self.needs_ratings or in_amps in given):
                raise ValueError("voltage_v is missing; add the battery's nominal voltage")
        if self.min_soc_pct >= self.max_soc_pct:
            raise ValueError("min_soc_pct is not below max_soc_pct; widen the window")
        if self.max_var and self.max_va and self.max_var > self.max_va:
            raise ValueError("max_var is above max_va; lower it")
        return self

    @property
    def has_bms(self) -> bool:
        """If so, this entry describes an inverter, which need give neither a state of charge nor a capacity."""
        return isinstance(self.bms, BmsSection)  # an outside driver may have a `bms` key of its own

    @property
    def separate_bms(self) -> BmsSection | None:
        return self.bms if self.has_bms else None

    def problems(self, outline: Outline) -> Iterable[Problem]:
        if self.meter is not None:
            yield from outline.check_meter(self.meter, "meter")
        if self.site_breaker is not None:
            yield from outline.check_breaker(self.site_breaker, "breaker")

    @property
    def site_breaker(self) -> str | None:
        """None where an outside driver has a `breaker` key of its own."""
        declares = next(each for each in type(self).__mro__ if "breaker" in inspect.get_annotations(each))
        return self.breaker if declares is BatterySection else None

    def only_reads(self, site_dry_run: bool) -> bool:
        """Whether its setpoints are kept from the device."""
        return site_dry_run

    def ratings(self, **capabilities: Any) -> Ratings:
        """The ratings in the file, with zero for what it leaves out. `capabilities` are further Ratings fields."""
        volts = self.voltage_v or 1.0
        charge_efficiency, discharge_efficiency = self.charge_efficiency_pct / 100, self.discharge_efficiency_pct / 100
        max_charge_w = self.max_charge_w or (self.max_charge_a or 0.0) * volts / charge_efficiency
        max_discharge_w = self.max_discharge_w or (self.max_discharge_a or 0.0) * volts * discharge_efficiency
        max_var = self.max_var or 0.0
        return Ratings(
            voltage_v=volts,
            capacity_wh=self.capacity_wh or (self.capacity_ah or 0.0) * volts,
            max_charge_w=max_charge_w,
            max_discharge_w=max_discharge_w,
            max_va=self.max_va or (max(max_charge_w, max_discharge_w, max_var) if max_var else 0.0),
            max_var=max_var,
            min_soc_pct=self.min_soc_pct,
            max_soc_pct=self.max_soc_pct,
            charge_efficiency=charge_efficiency,
            discharge_efficiency=discharge_efficiency,
            charge_rated_in_amps=self.max_charge_a is not None,
            discharge_rated_in_amps=self.max_discharge_a is not None,
            **capabilities,
        )

    def create(self, name: str, context: DriverContext) -> Device:
        """Make the driver. If it is also a `Runnable`, the runtime runs it."""
        raise NotImplementedError

    def create_virtual(self, name: str, context: DriverContext) -> Device:
        """Make what stands in for the device in virtual time: by default a simulated battery of the same ratings."""
        return self._stand_in(name, context, context.dry_run)

    def _stand_in(self, name: str, context: DriverContext, dry_run: bool) -> Device:
        ratings = self.ratings(simulated=True, local=self.is_local)
        if not is_rated(ratings):
            raise BadInput(f"battery '{name}' cannot be simulated without its ratings; add its capacity and limits")
        return SimulatedBattery(ratings, context.clock, dry_run=dry_run)


class MeterSection(Section):
    driver: str = Field(description="Which driver talks to the device")
    response_s: Response | None = Field(
        default=None, description="Its averaging time plus its readings' age. Default: 2"
    )
    sees_batteries: bool = Field(
        default=True, description="False where their power does not pass it, as at a solar array"
    )
    max_power_w: Positive | None = Field(
        default=None, description="What its connection is rated for. A reading of three times this is not believed"
    )
    resolution_w: Positive | None = Field(default=None, description="Its smallest step, if that is over 1 kW")

    def create(self, name: str, context: DriverContext) -> Meter:
        """Make the driver. If it is also a `Runnable`, the runtime runs it."""
        raise NotImplementedError


class PolledBatterySection(BatterySection):
    """The entry of a battery whose driver is a `BatteryHardware`."""

    poll_s: PollPeriod = 1
    settle_s: Positive = Field(default=10, description="How long it may take to reach a setpoint")
    dry_run: bool = Field(default=False, description="Read the device, and never write to it")

    def only_reads(self, site_dry_run: bool) -> bool:
        return self.dry_run or site_dry_run

    def hardware(self, context: DriverContext) -> BatteryHardware:
        raise NotImplementedError

    def create(self, name: str, context: DriverContext) -> Device:
        from gateway.drivers.polled_battery import PolledBattery

        hardware = self.hardware(context)
        return PolledBattery(name, hardware, context, self.poll_s, self.settle_s, self.dry_run, has_bms=self.has_bms)

    def create_virtual(self, name: str, context: DriverContext) -> Device:
        return self._stand_in(name, context, self.dry_run or context.dry_run)

    def completed(self, **reported: float | None) -> Self:
        """A copy with the ratings that the device reported, by their keys in watts, where the file gives none."""
        in_amps = {"capacity_wh": "capacity_ah", "max_charge_w": "max_charge_a", "max_discharge_w": "max_discharge_a"}
        return self.model_copy(
            update={
                key: abs(value)
                for key, value in reported.items()
                if value and getattr(self, key) is None and getattr(self, in_amps.get(key, key)) is None
            }
        )


class PolledMeterSection(MeterSection):
    """The entry of a meter whose driver is a `MeterHardware`."""

    poll_s: PollPeriod = 1

    def hardware(self, context: DriverContext) -> MeterHardware:
        raise NotImplementedError

    def create(self, name: str, context: DriverContext) -> Meter:
        from gateway.drivers.polling import PolledMeter

        return PolledMeter(name, self.hardware(context), context, self.poll_s)


@cache
def installed_drivers(group: str) -> dict[str, importlib.metadata.EntryPoint]:
    return {entry.name: entry for entry in importlib.metadata.entry_points(group=group)}


@cache
def driver_section(group: str, driver: str) -> type[Any]:
    """The section class of a driver, from any installed package."""
    drivers = installed_drivers(group)
    if driver not in drivers:
        raise BadInput(f"there is no driver '{driver}'; {nearest(driver, sorted(drivers))}")
    try:
        section: type[Any] = drivers[driver].load()
    except (ImportError, AttributeError) as error:
        raise BadInput(f"driver '{driver}' is not supported by this installation ({error})") from None
    return section
