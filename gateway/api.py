"""The Battery Abstraction Layer as a Python library. It needs no site file and no protocol face.

a = make_battery("a", "simulated", voltage_v=48, capacity_ah=110, max_charge_a=60, max_discharge_a=60)
b = make_battery("b", "simulated", voltage_v=48, capacity_ah=40, max_charge_a=40, max_discharge_a=40)
mine, yours = make_splitter([("mine", 60), ("yours", 40)], make_aggregator("bank", [a, b]))
with running(mine):
    mine.set_discharge(20)
    print(mine.get_status().current_a)
"""

from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import ValidationError

from gateway.bal.aggregate import Aggregate, Dispatch
from gateway.bal.battery import Battery, Restriction
from gateway.bal.errors import OwnedError, TopologyError
from gateway.bal.ledger import VirtualMeter
from gateway.bal.partition import Partition, Splitter
from gateway.bal.physical import PhysicalBattery
from gateway.bal.sharing import Policy
from gateway.bal.status import Ratings, Status
from gateway.base.clock import Clock, ManualClock, SystemClock
from gateway.base.errors import BadInput, GatewayError
from gateway.drivers.context import DriverContext
from gateway.drivers.section import BATTERY_DRIVERS, driver_section
from gateway.runtime.standalone import Running

__all__ = [
    "BadInput",
    "Battery",
    "Dispatch",
    "GatewayError",
    "ManualClock",
    "OwnedError",
    "Partition",
    "Policy",
    "Ratings",
    "Restriction",
    "Status",
    "TopologyError",
    "VirtualMeter",
    "make_aggregator",
    "make_battery",
    "make_splitter",
    "running",
]

_REAL_TIME = DriverContext(SystemClock())


def make_battery(
    name: str, kind: str, interface: str | None = None, *, clock: Clock | None = None, tick_s: float = 1.0, **keys: Any
) -> PhysicalBattery:
    """Make a battery with the driver `kind`, from the keys that it takes in a site file.

    `interface` is a serial port, HOST:PORT or a URL. `tick_s` is the longest time between two updates.
    """
    model = driver_section(BATTERY_DRIVERS, kind)
    if "meter" in keys:
        raise BadInput(f"battery '{name}': a `meter` can be named only in a site file")
    if not tick_s > 0:
        raise BadInput(f"battery '{name}': tick_s must be above zero")
    try:
        section = model.model_validate({"driver": kind, **_interface_keys(interface, model.model_fields), **keys})
    except ValidationError as error:
        faults = (
            ": ".join([*map(str, each["loc"]), each["msg"].removeprefix("Value error, ")]) for each in error.errors()
        )
        raise BadInput(f"battery '{name}': {'; '.join(faults)}") from None
    context = _REAL_TIME if clock is None else DriverContext(clock)
    return PhysicalBattery(name, section.create(name, context), context.clock, horizon_s=tick_s)


def make_aggregator(
    name: str, batteries: Sequence[Battery], *, dispatch: Dispatch | str = "balanced", voltage_v: float | None = None
) -> Aggregate:
    """Make one battery of several. They then take their targets from it."""
    return Aggregate(name, list(batteries), Dispatch(dispatch), voltage_v)


def make_splitter(
    shares_pct: Sequence[tuple[str, float]] | Mapping[str, float],
    source: Battery,
    *,
    policy: Policy | str = "proportional",
) -> tuple[Partition, ...]:
    """Split a battery into partitions, named with their shares in per cent, top first."""
    shares = list(shares_pct.items() if isinstance(shares_pct, Mapping) else shares_pct)
    return Splitter(source, shares, Policy(policy)).partitions


def running(*batteries: Battery) -> Running:
    """A context manager, for `with` or `async with`, that runs all the devices joined to these batteries.

    It polls them, and keeps aggregates and partitions up to date. Leaving it commands zero.
    Put the batteries together before entering it.
    """
    return Running(batteries)


def _interface_keys(interface: str | None, fields: Mapping[str, Any]) -> dict[str, str]:
    if interface is None:
        return {}
    if "url" in fields:
        return {"url": interface}
    host, _, port = interface.rpartition(":")
    return {"host": host, "port": port} if "host" in fields and host and port.isdigit() else {"port": interface}
