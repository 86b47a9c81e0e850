"""A request's fragment, taken apart."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from py1815.application import FIN_MASK, FIR_MASK, FunctionCode, ObjectHeader, QualifierCode, parse_request

from gateway.dnp3.controls import Controls, parse_controls
from gateway.dnp3.objects import EVENT_GROUP, VARIATIONS, ParameterError, UnknownObject

WHOLE = FIR_MASK | FIN_MASK
_WITH_CONTROLS = frozenset(
    (FunctionCode.SELECT, FunctionCode.OPERATE, FunctionCode.DIRECT_OPERATE, FunctionCode.DIRECT_OPERATE_NR)
)
_EVENT_QUALIFIERS = (QualifierCode.ALL_OBJECTS, QualifierCode.UINT8_COUNT, QualifierCode.UINT16_COUNT)
_LONGEST_KEPT_BYTES = 64


class Request(NamedTuple):
    """It leaves out the sequence number, so that a poll is parsed only once."""

    objects: bytes
    """All that follows the function code."""
    headers: tuple[ObjectHeader, ...] = ()
    """Of a write, only the first."""
    data: bytes = b""
    """What follows those headers."""
    controls: Controls | None = None
    static_headers: tuple[ObjectHeader, ...] = ()
    event_headers: tuple[ObjectHeader, ...] = ()


def parse(fragment: bytes) -> Request:
    """Raises RequestError."""
    objects = fragment[2:]
    if fragment[1] in _WITH_CONTROLS and (controls := parse_controls(objects)):
        return Request(objects=objects, controls=controls)
    return (_kept if len(objects) <= _LONGEST_KEPT_BYTES else _parsed)(fragment[1], objects)


def _parsed(function: int, objects: bytes) -> Request:
    parsed = parse_request(bytes([WHOLE, function]) + objects)
    return Request(
        objects=objects,
        headers=parsed.headers,
        data=parsed.body,
        static_headers=tuple(header for header in parsed.headers if not _names_events(header)),
        event_headers=tuple(filter(_names_events, parsed.headers)),
    )


_kept = lru_cache(maxsize=64)(_parsed)


def check_read(request: Request) -> None:
    if not request.headers:
        raise ParameterError("it names nothing to read")
    for header in request.event_headers:
        if header.qualifier not in _EVENT_QUALIFIERS:
            raise ParameterError("events are read all at once or by count, not by index")


def check_empty(request: Request) -> None:
    if request.objects:
        raise ParameterError("this function takes no objects")


def event_classes(request: Request) -> Iterator[int]:
    """Those that a request to enable or disable unsolicited responses names."""
    if not request.headers:
        raise ParameterError("it names no class")
    for header in request.headers:
        if not header.event_class:
            raise UnknownObject("only classes 1 to 3 are reported unsolicited")
        if header.qualifier is not QualifierCode.ALL_OBJECTS:
            raise ParameterError("a class is named whole")
        yield header.event_class


def class_assignments(request: Request) -> list[tuple[int, ObjectHeader]]:
    """Each class applies to the headers that follow it."""
    assignments, event_class = [], None
    for header in request.headers:
        if header.event_class is not None and header.qualifier is QualifierCode.ALL_OBJECTS:
            event_class = header.event_class
        elif event_class is None:
            raise ParameterError("the class must come before its points")
        else:
            assignments.append((event_class, header))
    if not assignments:
        raise ParameterError("it names no points")
    return assignments


def _names_events(header: ObjectHeader) -> bool:
    if header.group in EVENT_GROUP.values():
        return header.variation in (0, *VARIATIONS[header.group])
    return bool(header.event_class)
