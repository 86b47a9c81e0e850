"""The profile format: a register-mapped device, described as data. docs/profiles.md is its manual."""

from collections.abc import Collection
from typing import Annotated, Literal, Self

from pydantic import Field, StringConstraints, model_validator

from gateway.base.errors import nearest
from gateway.base.section import Section
from gateway.drivers.modbus.registers import BIT_TABLES, MAX_BLOCK, NumberType, Span, Table, size_of

Name = Annotated[str, StringConstraints(pattern=r"^[a-z][a-z0-9_]*$")]
Number = Annotated[float, Field(allow_inf_nan=False)]
WordOrder = Literal["high_first", "low_first"]


class Point(Section):
    """One value. In engineering units it is raw x scale x its factors + offset; a negative scale turns the sign."""

    address: int = Field(ge=0, le=0xFFFF)
    table: Table = "holding"
    type: NumberType | Literal["text"] = "uint16"
    length: int | None = Field(default=None, ge=1, le=MAX_BLOCK)
    word_order: WordOrder | None = None
    scale: Number = 1
    offset: Number = 0
    factors: list[Name] = Field(default=[])
    unknown: Number | None = None
    valid: list[Number] | None = None
    once: bool = False
    read_back: bool = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.type == "text") != (self.length is not None):
            raise ValueError("`length`, in registers, goes with `type: text`, and only with it")
        if self.table in BIT_TABLES and self.type != "uint16":
            raise ValueError(f"a point in the {self.table} table is one bit; leave `type` out")
        if self.scale == 0:
            raise ValueError("`scale` cannot be 0")
        if self.span.end > 0x10000:
            raise ValueError("the point ends past address 65535")
        return self

    @property
    def span(self) -> Span:
        return Span(self.table, self.address, (self.length or 1) if self.type == "text" else size_of(self.type))


class Factor(Section):
    """A scale that depends on the device's own settings. It is 1 unless each point in `when` has that value."""

    multiply: list[Name | Number] = Field(default=[])
    divide: list[Name | Number] = Field(default=[])
    exponent: Name | None = None
    when: dict[Name, Number] = Field(default={})

    @property
    def inputs(self) -> list[str]:
        return [term for term in (*self.when, *self.multiply, *self.divide, self.exponent) if isinstance(term, str)]


class Write(Section):
    point: Name
    value: Number | Name


class Heartbeat(Section):
    """`values` are written in turn. Without them, the point counts up."""

    point: Name
    values: list[int] = Field(default=[])


class Switch(Section):
    point: Name
    connect: Number = 1
    disconnect: Number = 0


class Control(Section):
    """How a battery is commanded, in the order of the writes."""

    start: list[Write] = Field(default=[])
    heartbeat: Heartbeat | None = None
    power: Name
    reactive: Name | None = None
    switch: Switch | None = None
    enable: list[Write] = Field(default=[])
    stop: list[Write] = Field(default=[])
    watchdog_s: Number | Name | None = None

    @property
    def written(self) -> list[str]:
        parts = (self.heartbeat, self.switch, *self.start, *self.enable, *self.stop)
        return [name for name in (self.power, self.reactive, *(part.point for part in parts if part)) if name]


class Alarm(Section):
    """Raised while `bit` of the point is set, while it `equals` a value or, with neither, while it is not 0."""

    point: Name
    text: str = Field(min_length=1, max_length=200)
    bit: int | None = Field(default=None, ge=0, le=63)
    equals: Number | None = None
    blocks: Literal["charge", "discharge", "both"] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.bit is not None and self.equals is not None:
            raise ValueError("give `bit` or `equals`, not both")
        return self

    def is_raised_by(self, value: float) -> bool:
        if self.bit is not None:
            return bool(int(value) >> self.bit & 1)
        return value != 0 if self.equals is None else value == self.equals


class Profile(Section):
    name: str = Field(min_length=1)
    word_order: WordOrder = "high_first"
    write_function: Literal[6, 16] = 16
    max_gap: int = Field(default=0, ge=0, le=MAX_BLOCK)
    max_block: int = Field(default=MAX_BLOCK, ge=4, le=MAX_BLOCK)
    parameters: dict[Name, Number] = Field(default={})
    factors: dict[Name, Factor] = Field(default={})
    points: dict[Name, Point] = Field(min_length=1)
    control: Control | None = None
    alarms: list[Alarm] = Field(default=[])

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        for name, point in self.points.items():
            for factor in point.factors:
                _require(factor, self.factors, f"points.{name}", "factors")
        for name, definition in self.factors.items():
            for term in definition.inputs:
                if self.number_point(term, f"factors.{name}").factors:
                    raise ValueError(f"factors.{name} uses `{term}`, which has factors itself")
        for alarm in self.alarms:
            self.number_point(alarm.point, "alarms")
        if control := self.control:
            for name in control.written:
                self.writable_point(name, "control")
            values = [write.value for write in (*control.start, *control.enable, *control.stop)]
            for value in (*values, control.watchdog_s):
                if isinstance(value, str):
                    _require(value, self.parameters, "control", "parameters")
        return self

    def number_point(self, name: str, user: str) -> Point:
        """The point that `user` names. Raises ValueError unless it is there and holds a number."""
        _require(name, self.points, user, "points")
        if self.points[name].type == "text":
            raise ValueError(f"{user} needs a number, and `{name}` is text")
        return self.points[name]

    def writable_point(self, name: str, user: str) -> Point:
        point = self.number_point(name, user)
        if point.table not in ("holding", "coil"):
            raise ValueError(f"{user} writes `{name}`, but the {point.table} table is read-only")
        return point


def _require(name: str, names: Collection[str], user: str, place: str) -> None:
    if name not in names:
        raise ValueError(f"{user} names `{name}`, which is not under `{place}`; {nearest(name, names)}")
