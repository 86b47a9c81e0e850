"""Link frames in words, for the log and the console."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from py1815 import link
from py1815.application import (
    CON_MASK,
    RESPONSE_FUNCTIONS,
    SEQ_MASK,
    FunctionCode,
    IIN2Bit,
    IINBit,
    ObjectHeader,
    QualifierCode,
    RequestError,
    parse_header_list,
    parse_object_blocks,
    parse_request,
)
from py1815.control import AnalogOutput, ControlError, OperationType, decode_control, object_size
from py1815.decode import DecodedObject, decode_objects
from py1815.transport import Reassembler, TransportError

from gateway.dnp3.objects import EVENT_GROUP, STATIC_GROUP

_CONTROLS = range(FunctionCode.SELECT, FunctionCode.DIRECT_OPERATE_NR + 1)
_KINDS = {"bi": "BI", "bo": "BO", "counter": "CTR", "frozen": "FCTR", "ai": "AI", "ao": "AO"}
_ITEMS_SHOWN = 12
_AS_BINARY = {STATIC_GROUP["DBI"]: STATIC_GROUP["BI"], EVENT_GROUP["DBI"]: EVENT_GROUP["BI"]}


def describe(data: bytes) -> str:
    """Describe whole frames, as in "1 > 10 DIRECT_OPERATE seq 3: AO93=500"."""
    return "; ".join(_messages(data))


def _messages(data: bytes) -> Iterator[str]:
    reassembler = Reassembler()
    for frame in link.FrameReader().feed(data):
        route = f"{frame.source} > {frame.destination}"
        if not frame.payload:
            functions = link.PrimaryFunction if frame.is_primary else link.SecondaryFunction
            names = {int(function): function.name for function in functions}
            yield f"{route} link {names.get(frame.function, frame.function)}"
            continue
        try:
            if fragment := reassembler.add(frame.payload):
                yield f"{route} {_fragment(fragment)}"
        except TransportError as error:
            yield f"{route} broken transport segment: {error}"


def _fragment(fragment: bytes) -> str:
    try:
        function = FunctionCode(fragment[1])
    except (IndexError, ValueError):
        return f"unknown application data {fragment[:8].hex(' ')}"
    text = f"{function.name} seq {fragment[0] & SEQ_MASK}{' CON' if fragment[0] & CON_MASK else ''}"
    items: list[str] = []
    if function in RESPONSE_FUNCTIONS and len(fragment) >= 4:
        bits = [bit.name for bit in IINBit if fragment[2] & bit] + [bit.name for bit in IIN2Bit if fragment[3] & bit]
        text += f" [{' '.join(bits)}]" if bits else ""
        items = _response_objects(fragment[4:])
    else:
        with suppress(RequestError, ControlError):  # the outstation's answer says what is wrong
            items = _request_objects(function, fragment)
    more = f" and {len(items) - _ITEMS_SHOWN} more" if len(items) > _ITEMS_SHOWN else ""
    return f"{text}: {', '.join(items[:_ITEMS_SHOWN])}{more}" if items else text


def _request_objects(function: FunctionCode, fragment: bytes) -> list[str]:
    request = parse_request(fragment)
    if function not in _CONTROLS:
        return [_header(header) for header in request.headers or parse_header_list(request.body)]
    return [
        _control(block.header.group, block.header.variation, index, raw)[0]
        for block in parse_object_blocks(request, object_size)
        for index, raw in block.items
    ]


def _response_objects(body: bytes) -> list[str]:
    objects, unread = _decoded(body)
    items = []
    static: Counter[str] = Counter()
    for each in objects:
        if each.index is not None and object_size(each.group, each.variation):
            items.append(" ".join(_control(each.group, each.variation, each.index, each.raw)))
        elif each.point is not None and (each.event or len(objects) <= _ITEMS_SHOWN):
            kind, value, flags = _KINDS[each.point.value], each.value or 0, each.flags
            if each.group in _AS_BINARY:
                kind, (value, flags) = "DBI", divmod(each.raw[0], 0x40)
            shown = f"{value:.7g}" if isinstance(value, float) else int(value)
            items.append(f"{kind}{each.index}={shown}{'' if flags in (None, 1) else f' flags {flags:#04x}'}")
        else:
            static[f"g{each.group}v{each.variation}"] += 1
    items += [f"{count} of {objects}" for objects, count in static.items()]
    return [*items, f"{len(unread)} bytes from g{unread[0]}v{unread[1]} on"] if len(unread) > 1 else items


def _decoded(body: bytes) -> tuple[list[DecodedObject], bytes]:
    """py1815 stops at a double-bit input. With flags it has the size of a binary one, so it is read as that."""
    decoded = decode_objects(body)
    objects = list(decoded.objects)
    while (unread := decoded.unread)[1:] and unread[0] in _AS_BINARY and unread[:2] != b"\x03\x01":
        decoded = decode_objects(bytes([_AS_BINARY[unread[0]]]) + unread[1:])
        if not decoded.objects:
            break
        count = _count_in(unread)
        objects += [replace(each, group=unread[0]) for each in decoded.objects[:count]] + list(decoded.objects[count:])
    return objects, unread


def _count_in(block: bytes) -> int:
    width = 2 if block[2] in (QualifierCode.UINT16_START_STOP, QualifierCode.UINT16_COUNT_UINT16_INDEX) else 1
    first, last = (int.from_bytes(block[at : at + width], "little") for at in (3, 3 + width))
    return last - first + 1 if block[2] <= QualifierCode.UINT16_START_STOP else first


def _control(group: int, variation: int, index: int, raw: bytes) -> tuple[str, str]:
    """The control, and its status."""
    command = decode_control(group, variation, raw)
    if isinstance(command, AnalogOutput):
        return f"AO{index}={command.value}", command.status.name
    operation = command.operation.name if isinstance(command.operation, OperationType) else str(command.operation)
    return f"BO{index}={command.trip_close.name if command.trip_close else operation}", command.status.name


def _header(header: ObjectHeader) -> str:
    if header.event_class is not None:
        return f"class {header.event_class}"
    span = "" if header.start is None else f" {header.start}-{header.stop}"
    return f"g{header.group}v{header.variation}{span}"
