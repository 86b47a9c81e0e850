"""One logical device, which MMS calls a domain: its state, with its data sets, report blocks and controls."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

from gateway.iec61850.mms.blocks import Block, BufferedBlock
from gateway.iec61850.mms.controls import Controls, access_for
from gateway.iec61850.mms.datasets import DataSet, Place
from gateway.iec61850.mms.errors import Access, AccessError
from gateway.iec61850.mms.pdus import Name
from gateway.iec61850.mms.ports import Client, Source, Surroundings
from gateway.iec61850.mms.state import State
from gateway.iec61850.mms.variables import BlockField, Directory, Field, Typed, Variable, directory
from gateway.iec61850.model.objects import DataObject, DeviceModel, Member, Origin

_WIDEST_DEADBAND = 100_000


class Device(State):
    def __init__(self, ied_name: str, instance: str, model: DeviceModel, source: Source, around: Surroundings) -> None:
        super().__init__(source, around.clock)
        self.name, self.instance, self.model = ied_name + instance, instance, model
        self.directory = directory(model)
        self.controls = Controls(self.name, self, around.timers)
        self.data_sets: dict[str, DataSet] = {}
        self.blocks: dict[str, Block] = {}
        self._around = around

    def start(self, devices_by_instance: Mapping[str, "Device"]) -> None:
        """Make the data sets and start the buffered blocks, now that the devices which they cover exist."""
        for plan in self.model.data_sets:
            devices = tuple(devices_by_instance[each.instance] if each.instance else self for each in plan.members)
            places = _places(plan.members, tuple(device.directory for device in devices))
            self.data_sets[plan.item] = DataSet(Name(self.name, plan.item), devices, places, deletable=False)
        for block in self.model.blocks:
            if block.buffered:
                for item in block.items:
                    self.block(item)

    def block(self, item: str) -> Block:
        """An unbuffered block takes no memory until a client looks at it."""
        if item not in self.blocks:
            plan = next(each for each in self.model.blocks if item in each.items)
            data_set = self.data_sets.get(f"{plan.node}${plan.data_set}")
            self.blocks[item] = (BufferedBlock if plan.buffered else Block)(
                self.name, item, plan, data_set, self._around
            )
        return self.blocks[item]

    def block_attribute(self, block: str, name: str) -> Any:
        return self.block(block).read(name)

    def write(
        self, variable: Variable, tag: int, content: bytes, client: Client, find: Callable[[str], DataSet | None]
    ) -> None:
        if isinstance(variable, BlockField):
            (value,) = variable.decode(tag, content)
            self.block(variable.block).write(variable.name, value, client, find)
        elif isinstance(variable, Field) and variable.attribute.constraint == "CO":
            self.controls.write(variable, tag, content, client)
        else:
            fields = [self._writable(field, client) for field in variable.fields()]
            self._assign(list(zip(fields, variable.decode(tag, content), strict=True)), client)

    def _writable(self, field: Typed, client: Client) -> Field:
        if isinstance(field, Field) and field.attribute.constraint in ("SP", "CF"):
            if field.attribute.constraint == "SP" and field.object.writable:
                return field
            if field.attribute.origin is Origin.KEPT and self.source.trusts(client):
                return field
        raise AccessError(Access.DENIED)

    def _assign(self, assignments: list[tuple[Field, Any]], client: Client) -> None:
        """The settings within one variable are written together, or not at all."""
        settings: dict[DataObject, Any] = {}
        for field, part in assignments:
            name, origin = field.attribute.name, field.attribute.origin
            value = field.put(self.attribute(field.object, field.attribute, self.sample), part)
            if origin is Origin.VALUE:
                settings[field.object] = value
            elif origin is Origin.PART:
                settings.setdefault(field.object, {})[name] = value
            elif name == "db" and value > _WIDEST_DEADBAND:
                raise AccessError(Access.VALUE_INVALID)
        if settings and (cause := self.source.write(settings, client)) is not None:
            raise AccessError(access_for(cause))
        for field, value in assignments:
            if field.attribute.origin is Origin.KEPT:
                self.keep(field.object, field.attribute.name, value)


@lru_cache(maxsize=256)
def _places(members: tuple[Member, ...], directories: tuple[Directory, ...]) -> tuple[Place, ...]:
    return tuple(
        (member.item, member.steps, each.find(member.item, member.steps))
        for member, each in zip(members, directories, strict=True)
    )
