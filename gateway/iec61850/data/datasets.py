"""Data sets: what they hold, and how a control block listens to their changes."""

from collections.abc import Iterable, Sequence
from operator import itemgetter

from gateway.iec61850 import limits
from gateway.iec61850.data.content import Content, content_of
from gateway.iec61850.data.device_values import DeviceValues, Listener
from gateway.iec61850.data.errors import ServiceFault
from gateway.iec61850.data.names import ASSOCIATION, Address, Name
from gateway.iec61850.data.routes import routes_to
from gateway.iec61850.data.variables import Field, Variable

Place = tuple[str, tuple[str | int | range, ...], Variable]
"""A member within its device: its MMS name, the steps into it, and the variable."""


class DataSet:
    """`places` and `devices` run side by side, so that the sets of like devices can share their places."""

    __slots__ = ("deletable", "devices", "name", "places", "users")

    def __init__(self, name: Name, devices: Sequence[DeviceValues], places: Sequence[Place], deletable: bool) -> None:
        self.name, self.devices, self.places, self.deletable = name, devices, places, deletable
        self.users = 0
        """How many control blocks name this set."""

    @property
    def reference(self) -> str:
        domain, item = self.name
        return domain + item if domain == ASSOCIATION else f"{domain}/{item}"

    def address(self, position: int) -> Address:
        item, steps, _ = self.places[position]
        return Address(Name(self.devices[position].name, item), steps)

    def member_reference(self, position: int) -> str:
        (device, item), steps = self.address(position)
        parts = (f"${step}" if isinstance(step, str) else f"({step})" for step in steps if not isinstance(step, range))
        return f"{device}/{item}{''.join(parts)}"

    def read(self) -> list[bytes]:
        members = zip(self.devices, self.places, strict=True)
        return [variable.read(device, device.sample) for device, (_, _, variable) in members]

    def snapshot(self, reason: int, time_s: float) -> Content:
        return content_of([(at, reason, value) for at, value in enumerate(self.read())], len(self.places), time_s)

    def attach(self, listener: Listener, triggers: int) -> None:
        members, covered = tuple(enumerate(map(itemgetter(2), self.places))), dict.fromkeys(self.devices)
        for device in covered:
            own = members if len(covered) == 1 else tuple(each for each in members if self.devices[each[0]] is device)
            device.listen(listener, routes_to(own, len(members), triggers))

    def detach(self, listener: Listener) -> None:
        for device in dict.fromkeys(self.devices):
            device.unlisten(listener)


def fault_in_members(members: Iterable[Variable]) -> ServiceFault | None:
    """A set holds data, never controls or report blocks, and no more than can be read in a few milliseconds."""
    leaves = 0
    for count, member in enumerate(members, start=1):
        for field in member.fields():
            if not isinstance(field, Field) or field.attribute.constraint == "CO":
                return ServiceFault.ACCESS_UNSUPPORTED
            leaves += field.type.leaf_count
        if count > limits.DATA_SET_MEMBERS or leaves > limits.DATA_SET_LEAVES:
            return ServiceFault.NO_RESOURCE
    return None if leaves else ServiceFault.ACCESS_UNSUPPORTED
