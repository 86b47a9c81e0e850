"""The profile format: a register-mapped device, described as data. docs/profiles.md is its manual."""

from collections.abc import Collection, Iterator
from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import Field, StringConstraints, model_validator

from gateway.bal.detail import Fault
from gateway.base.errors import nearest
from gateway.base.section import KeyPath, Problem, Section
from gateway.drivers.modbus.registers import BIT_TABLES, MAX_BLOCK, NumberType, RegisterSpan, Table, size_of

Name = Annotated[str, StringConstraints(pattern=r"^[A-Za-z][A-Za-z0-9_]*$")]
Number = Annotated[float, Field(allow_inf_nan=False)]
WordOrder = Literal["high_first", "low_first"]

# The point names that mean something to a meter or a battery. A profile may name any others besides.
METER_POINTS = (
    *("power_w", "reactive_var", "apparent_va", "voltage_v", "frequency_hz"),
    *("imported_wh", "exported_wh", "imported_varh", "exported_varh"),
)
METER_PHASE_POINTS = {
    "phase_power_w": ("power_a_w", "power_b_w", "power_c_w"),
    "phase_reactive_var": ("reactive_a_var", "reactive_b_var", "reactive_c_var"),
    "phase_voltage_v": ("voltage_a_v", "voltage_b_v", "voltage_c_v"),
    "phase_angle_deg": ("angle_a_deg", "angle_b_deg", "angle_c_deg"),
    "phase_current_a": ("current_a_a", "current_b_a", "current_c_a"),
    "line_voltage_v": ("voltage_ab_v", "voltage_bc_v", "voltage_ca_v"),
}
RATING_POINTS = ("capacity_wh", "max_charge_w", "max_discharge_w", "max_va")
BATTERY_POINTS = (
    *RATING_POINTS,
    *("soc_pct", "energy_wh", "full_energy_wh", "health_pct", "connected", "local_control", "max_var"),
    *("power_w", "reactive_var", "voltage_v", "current_a", "ac_voltage_v", "frequency_hz"),
    *("charge_limit_w", "discharge_limit_w", "min_cell_v", "max_cell_v", "min_temperature_c", "max_temperature_c"),
)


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

    @cached_property
    def span(self) -> RegisterSpan:
        return RegisterSpan(self.table, self.address, (self.length or 1) if self.type == "text" else size_of(self.type))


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
    def written(self) -> dict[KeyPath, str]:
        """Each point that is written, by where it is named."""
        names: dict[KeyPath, str | None] = {
            ("power",): self.power,
            ("reactive",): self.reactive,
            ("heartbeat",): self.heartbeat.point if self.heartbeat else None,
            ("switch",): self.switch.point if self.switch else None,
            **{path: write.point for path, write in self._writes()},
        }
        return {path: name for path, name in names.items() if name}

    @property
    def values(self) -> dict[KeyPath, float | str | None]:
        """Each value that may be the name of a parameter."""
        return {("watchdog_s",): self.watchdog_s, **{path: write.value for path, write in self._writes()}}

    def _writes(self) -> Iterator[tuple[KeyPath, Write]]:
        for key, writes in (("start", self.start), ("enable", self.enable), ("stop", self.stop)):
            yield from (((key, index), write) for index, write in enumerate(writes))


class Alarm(Section):
    """Raised while `bit` of the point is set, while it `equals` a value or, with neither, while it is not 0."""

    point: Name
    fault: Fault = Fault.OTHER_ALARM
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

    def broken_references(self) -> Iterator[Problem]:
        for name, point in self.points.items():
            for factor in point.factors:
                yield from _check_name(factor, self.factors, "factor", ("points", name, "factors"))
        for name, definition in self.factors.items():
            for term in definition.inputs:
                yield from self.check_point(term, "factors", name)
                if term in self.points and self.points[term].factors:
                    yield Problem(("factors", name), f"'{term}' has factors itself; use a plain point")
        for index, alarm in enumerate(self.alarms):
            yield from self.check_point(alarm.point, "alarms", index)
        if control := self.control:
            for path, name in control.written.items():
                yield from self.check_point(name, "control", *path, writes=True)
            for path, value in control.values.items():
                if isinstance(value, str):
                    yield from _check_name(value, self.parameters, "parameter", ("control", *path))

    def check_point(self, name: str, *path: str | int, writes: bool = False) -> Iterator[Problem]:
        """What is wrong with naming this point, at `path`, as a number to read or to write."""
        yield from _check_name(name, self.points, "point", path)
        if point := self.points.get(name):
            if point.type == "text":
                yield Problem(path, f"point '{name}' is text; name a number")
            elif writes and point.table not in ("holding", "coil"):
                yield Problem(path, f"point '{name}' is in the read-only {point.table} table; name another")
            elif not writes and not point.read_back:
                yield Problem(path, f"point '{name}' is never read; remove its read_back")


def _check_name(name: str, names: Collection[str], kind: str, path: KeyPath) -> Iterator[Problem]:
    if name not in names:
        yield Problem(path, f"the profile has no {kind} '{name}'; {nearest(name, names)}")
