"""The site file's `interlocks:`."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, PlainSerializer, PlainValidator, WithJsonSchema

from gateway.base.errors import nearest
from gateway.base.section import KeyPath, NonNegative, Outline, Percent, Problem, Section, check_name
from gateway.der.catalog import SIGNALS
from gateway.der.interlocks.condition import Condition, parse_condition

MAX_INTERLOCKS = 500
MAX_ALARM_CHARS = 200
SIGNALS_OF_EACH = ("active", "tripped", "latched", "input_lost", "cause", "reset")


def _listed(names: Any) -> Any:
    return [names] if isinstance(names, str) else names


def _check_alarm(alarm: bool | str) -> bool | str:
    if isinstance(alarm, str) and not 0 < len(alarm) <= MAX_ALARM_CHARS:
        raise ValueError(f"the text has {len(alarm):,} characters; give it 1 to {MAX_ALARM_CHARS}, or write false")
    return alarm


When = Annotated[Condition, PlainValidator(parse_condition), PlainSerializer(str), WithJsonSchema({"type": "string"})]
Names = Annotated[list[str], BeforeValidator(_listed, json_schema_input_type=list[str] | str)]


class InterlockSection(Section):
    when: When = Field(description="Such as `plc.fire`, `not plc.door_closed` or `plc.room_c > 45`")
    stop: Names = Field(default=[], description="Batteries and solar")
    disconnect: Names = Field(default=[], description="Batteries that have a switch. They stop too")
    limit_pct: dict[str, Percent] = Field(default={}, description="By battery or solar: per cent of its rating")
    alarm: Annotated[bool | str, AfterValidator(_check_alarm)] = Field(
        default=True, description="The alarm's text, or false for no alarm"
    )
    priority: Literal["urgent", "warning", "notice"] | None = Field(
        default=None, description="Of the alarm. Default: urgent if it stops something, or else warning"
    )
    latch: bool = Field(default=False, description="After it has cleared, it holds until an operator resets it")
    on_loss: Literal["trip", "ignore"] = Field(default="trip", description="What a stale or missing input does")
    hysteresis: NonNegative = Field(default=0, description="How far back past its number the input must go to clear")
    clear_after_s: float = Field(default=0, ge=0, le=86_400, description="How long the input must stay clear")

    def targets(self) -> Iterator[tuple[KeyPath, str]]:
        """Each battery or solar unit that it acts on, with where it is named."""
        for key, names in (("stop", self.stop), ("disconnect", self.disconnect)):
            yield from (((key, index), name) for index, name in enumerate(names))
        yield from ((("limit_pct", name), name) for name in self.limit_pct)

    def problems(self, outline: Outline) -> Iterator[Problem]:
        if problem := _input_problem(self.when, outline):
            yield Problem(("when",), problem)
        if self.hysteresis and not self.when.is_threshold:
            yield Problem(("hysteresis",), "this goes with a comparison by > or <; remove it, or use clear_after_s")
        solar = outline.under("solar")
        for path, name in self.targets():
            if name in solar and path[0] == "disconnect":
                yield Problem(path, f"'{name}' is solar, and has no switch; name it under `stop`")
            elif name not in solar and name not in outline.batteries:
                choices = [*outline.batteries, *solar]
                yield Problem(path, f"there is no battery or solar '{name}'; {nearest(name, choices)}")
        if self.alarm is False and not any(self.targets()):
            yield Problem(("alarm",), "this interlock would do nothing; give it an alarm, or something to stop")


class InterlocksSection(Section):
    """Each key is the name of an interlock."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, InterlockSection]

    @property
    def by_name(self) -> dict[str, InterlockSection]:
        return self.__pydantic_extra__

    def problems(self, outline: Outline) -> Iterator[Problem]:
        if len(self.by_name) > MAX_INTERLOCKS:
            yield Problem((), f"there are {len(self.by_name)} interlocks; the most is {MAX_INTERLOCKS}")
        for name, interlock in self.by_name.items():
            try:
                check_name(name)
            except ValueError as error:
                yield Problem((name,), str(error))
            if any(f"{name}.{signal}" in SIGNALS for signal in SIGNALS_OF_EACH):
                yield Problem((name,), f"the gateway has signals of its own under '{name}'; choose another name")
            yield from (Problem((name, *path), message) for path, message in interlock.problems(outline))


def _input_problem(when: Condition, outline: Outline) -> str | None:
    if (inputs := outline.inputs.get(when.unit)) is None:
        choices = nearest(when.unit, outline.inputs) if outline.inputs else "add the device that has it under `io:`"
        return f"there is no input '{when.input}', because '{when.unit}' is not under `io:`; {choices}"
    if (kind := inputs.get(when.signal)) is None:
        return f"there is no input '{when.input}'; {nearest(when.input, [f'{when.unit}.{each}' for each in inputs])}"
    if kind is bool and when.symbol is not None:
        return f"{when.input} is on or off; write `{when.input}` or `not {when.input}`"
    if kind is not bool and when.symbol is None:
        return f"{when.input} is a number; compare it, as in `{when.input} != 0`"
    return None
