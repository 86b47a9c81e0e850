"""What power a battery can hold for a given time, and which of its members would give how much."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from gateway.bal.aggregate import Aggregate, Dispatch
from gateway.bal.battery import Battery
from gateway.bal.capability import has_capability
from gateway.bal.status import Status


@dataclass(frozen=True, slots=True)
class Bound:
    """A steady power, as a size, and each member's part of it."""

    name: str
    power_w: float
    limited_by: str
    """`power`, `energy`, `stale`, `request`, or the name of the member or source that sets the limit."""
    members: tuple["Bound", ...] = ()

    def cut_to(self, power_w: float, limited_by: str) -> "Bound":
        """The same with less power, which all members give up in proportion."""
        if power_w >= self.power_w:
            return self
        members = tuple(each.cut_to(each.power_w * power_w / self.power_w, self.name) for each in self.members)
        return Bound(self.name, power_w, limited_by, members)


@runtime_checkable
class KnowsItsMembers(Protocol):
    """A driver that keeps its own picture of the batteries behind it, as a fleet's does."""

    @property
    def aggregate(self) -> Aggregate | None:
        """None while it has no members."""


@runtime_checkable
class AsksOwnerForBounds(Protocol):
    """A driver that passes the query on to the gateway that owns the battery."""

    async def bounds(self, duration_s: float) -> Mapping[bool, Bound]:
        """The bound for discharging (True) and for charging. Raises GatewayError if the owner does not answer."""


def bound(battery: Battery, duration_s: float, discharge: bool, answers: Mapping[str, Bound] | None = None) -> Bound:
    """Worked out from the last status. `answers` are the bounds of remote batteries, as their owners gave them.

    A partition's answer assumes that the other partitions of its source stay idle.
    """
    if not 0 < duration_s < math.inf:
        raise ValueError(f"the duration is {duration_s}; give a positive number of seconds")
    status = battery.status
    if status.stale:
        return Bound(battery.name, 0.0, "stale")
    limit_w, energy_wh = _limit_and_energy(status, discharge)
    efficiency = status.expected.discharge_efficiency if discharge else 1 / status.expected.charge_efficiency
    lasting_w = energy_wh * efficiency * 3600 / duration_s
    own = Bound(battery.name, min(limit_w, lasting_w), "energy" if lasting_w < limit_w or not energy_wh else "power")

    if isinstance(battery, Aggregate):
        below = _of_members(battery, duration_s, discharge, answers)
    elif battery.below():
        source = bound(battery.below()[0], duration_s, discharge, answers)
        below = Bound(battery.name, source.power_w, source.name, (source,))
    elif has_capability(device := battery.device, KnowsItsMembers) and (inner := device.aggregate) is not None:
        below = dataclasses.replace(bound(inner, duration_s, discharge), name=battery.name)
    elif answers and battery.name in answers:
        below = dataclasses.replace(answers[battery.name], name=battery.name)
    else:
        return own
    return below.cut_to(own.power_w, own.limited_by) if own.power_w < below.power_w * (1 - 1e-9) else below


def _limit_and_energy(status: Status, discharge: bool) -> tuple[float, float]:
    if discharge:
        return status.max_discharge_w, status.dischargeable_wh
    return status.max_charge_w, status.chargeable_wh


def _of_members(battery: Aggregate, duration_s: float, discharge: bool, answers: Mapping[str, Bound] | None) -> Bound:
    serving = [member for member in battery.members if not member.in_maintenance]
    bounds = [bound(member, duration_s, discharge, answers) for member in serving]
    energies_wh = [_limit_and_energy(member.status, discharge)[1] for member in serving]
    rates = [(each.power_w / wh, each) for each, wh in zip(bounds, energies_wh, strict=True) if each.power_w and wh]
    if not rates:
        return Bound(battery.name, 0.0, "power" if any(energies_wh) else "energy", tuple(bounds))
    slowest_rate, slowest = min(rates, key=lambda pair: pair[0])
    if battery.rule is Dispatch.BALANCED:  # shares follow energy, so the slowest member sets the pace of all
        bounds = [each.cut_to(slowest_rate * wh, slowest.name) for each, wh in zip(bounds, energies_wh, strict=True)]
    limited_by = "energy" if all(each.limited_by == "energy" for _, each in rates) else slowest.name
    return Bound(battery.name, sum(each.power_w for each in bounds), limited_by, tuple(bounds))
