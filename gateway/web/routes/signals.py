"""Reading signals. A unit is a battery, equipment such as a meter, or `@site`."""

from typing import Annotated, Any

from fastapi import APIRouter, Query
from typing_extensions import TypedDict

from gateway.base.errors import nearest
from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.signals.signal import Kind, Signal
from gateway.der.signals.unit import Unit
from gateway.der.signals.validation import dumped
from gateway.web.encoding import Json, json_list, paced
from gateway.web.parameters import Face

router = APIRouter(tags=["signals"])
_TYPE_NAMES = {bool: "boolean", int: "integer", float: "number", str: "string"}


class SignalValue(TypedDict):
    value: Any
    quality: str
    utc_s: float


class Choice(TypedDict):
    value: Any
    label: str


class Declaration(TypedDict):
    name: str
    description: str
    kind: str
    access: str
    type: str
    unit: str
    readable: bool
    default: Any
    minimum: float | None
    maximum: float | None
    choices: list[Choice] | None


def reading(unit: Unit, name: str) -> SignalValue:
    value, quality = unit.read(name)
    return {
        "value": dumped(unit.signals[name], value),
        "quality": quality.name.lower(),
        "utc_s": unit.timestamp_s(name),
    }


def _declaration(unit: Unit, signal: Signal) -> Declaration:
    return {
        "name": signal.name,
        "description": signal.description,
        "kind": signal.kind.name.lower(),
        "access": signal.access.name.lower(),
        "type": "object" if signal.codec else _TYPE_NAMES.get(signal.type, "object"),
        "unit": signal.unit,
        "readable": signal.readable,
        "default": dumped(signal, unit.defaults[signal.name]) if signal.kind is Kind.SETTING else None,
        "minimum": signal.minimum,
        "maximum": signal.maximum,
        "choices": [{"value": value, "label": label} for value, label in (signal.choices or {}).items()] or None,
    }


@router.get("/units/{unit}/catalog", response_model=list[Declaration])
async def read_catalog(unit: str, web: Face) -> Json:
    """Every signal that the unit supports, with its type, range and default."""
    found = web.plant.unit(unit)
    listed = [signal for signal in found.signals.values() if signal.kind is not Kind.INTERNAL]
    return await json_list([_declaration(found, each) async for each in paced(listed) if found.supports(each.name)])


@router.get("/units/{unit}/signals", response_model=dict[str, SignalValue])
async def read_signals(unit: str, web: Face, prefix: Annotated[list[str] | None, Query(max_length=100)] = None) -> Json:
    """The unit's signals, or those whose names start with a `prefix`."""
    found, starts = web.plant.unit(unit), tuple(prefix or [""])
    names = [name for name in found.signals if name.startswith(starts) and found.signals[name].readable]
    return Json({name: reading(found, name) async for name in paced(names) if found.supports(name)})


@router.get("/units/{unit}/signals/{signal}")
async def read_signal(unit: str, signal: str, web: Face) -> SignalValue:
    found = web.plant.unit(unit)
    if signal not in found.signals or not found.signals[signal].readable or not found.supports(signal):
        readable = [name for name in found.signal_names() if found.signals[name].readable]
        raise Refusal(Cause.UNKNOWN, f"{unit} has no signal '{signal[:60]}' to read; {nearest(signal[:60], readable)}")
    return reading(found, signal)
