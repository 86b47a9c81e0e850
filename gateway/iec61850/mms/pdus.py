"""The MMS PDUs around the services, and the names and variable lists that several services share (ISO 9506-2)."""

from collections.abc import Iterable

from gateway.iec61850 import limits
from gateway.iec61850.data import tlv
from gateway.iec61850.data.errors import MalformedError, ServiceError, ServiceFault
from gateway.iec61850.data.names import ASSOCIATION, SERVER, Address, Name, Step
from gateway.iec61850.data.tlv import INTEGER, SEQUENCE, VISIBLE_STRING, integer, wrap

CONFIRMED_REQUEST = 0xA0
READ, WRITE = 0xA4, 0xA5
WRITTEN = b"\x81\x00"
CONCLUDE_REQUEST = 0x8B
CONCLUDE_RESPONSE = b"\x8c\x00"
UNKNOWN_PDU = wrap(0xA4, integer(0x85, 0))
UNRECOGNIZED_SERVICE, INVALID_ARGUMENT = 1, 4
LONGEST_INVOKE_ID_BYTES = 5
RESPONSE_OVERHEAD_BYTES = 32  # the most that the tags, lengths and invoke id around a list can take


def read_request(pdu: bytes) -> tuple[bytes, bytes]:
    """The invoke id and the service of a confirmed request, both still encoded."""
    body = tlv.only(pdu)[1]
    if len(body) < 5 or body[0] != INTEGER or not 0 < body[1] <= LONGEST_INVOKE_ID_BYTES:
        raise MalformedError("a request without an invoke id")
    return body[2 : 2 + body[1]], body[2 + body[1] :]


def response(invoke_id: bytes, service: bytes) -> bytes:
    return wrap(0xA1, b"\x02%c%b%b" % (len(invoke_id), invoke_id, service))


def read_response(results: bytes, echo: bytes = b"") -> bytes:
    return wrap(READ, echo + wrap(0xA1, results))


def error(invoke_id: bytes, fault: ServiceFault) -> bytes:
    error_class, code = fault.value
    return wrap(0xA2, wrap(0x80, invoke_id) + wrap(0xA2, wrap(0xA0, integer(0x80 + error_class, code))))


def reject(invoke_id: bytes, reason: int) -> bytes:
    return wrap(0xA4, wrap(0x80, invoke_id) + integer(0x81, reason))


def information_report(specification: bytes, values: bytes) -> bytes:
    return wrap(0xA3, wrap(0xA0, specification + wrap(0xA0, values)))


def read_name(tag: int, content: bytes) -> Name:
    if tag == 0x80:
        return Name(SERVER, tlv.to_text(content))
    if tag == 0x82:
        return Name(ASSOCIATION, tlv.to_text(content))
    parts = tlv.split(content)
    if tag != 0xA1 or len(parts) != 2:
        raise MalformedError("not an object name")
    return Name(tlv.to_text(parts[0][1]), tlv.to_text(parts[1][1]))


def name(named: Name) -> bytes:
    if named.domain in (SERVER, ASSOCIATION):
        return wrap(0x80 if named.domain == SERVER else 0x82, named.item.encode())
    return wrap(0xA1, wrap(VISIBLE_STRING, named.domain.encode()) + wrap(VISIBLE_STRING, named.item.encode()))


def read_addresses(content: bytes) -> list[Address]:
    entries = tlv.split(content)
    if len(entries) > limits.VARIABLES_IN_A_REQUEST:
        raise ServiceError(ServiceFault.NO_RESOURCE)
    found = []
    for _, entry in entries:
        fields = tlv.Fields(entry)
        if 0xA0 not in fields:  # given by address or by description, which IEC 61850 does not use
            raise ServiceError(ServiceFault.ACCESS_UNSUPPORTED)
        found.append(Address(read_name(*tlv.only(fields[0xA0])), _read_steps(fields[0xA5]) if 0xA5 in fields else ()))
    return found


def addresses(listed: Iterable[Address]) -> bytes:
    return b"".join(
        wrap(SEQUENCE, wrap(0xA0, name(each.name)) + (wrap(0xA5, _steps(each.steps)) if each.steps else b""))
        for each in listed
    )


def _read_steps(alternate_access: bytes) -> tuple[Step, ...]:
    """A selection that goes on numbers its choices from 0, and the last one numbers the same choices from 1."""
    steps: list[Step] = []
    for _ in range(limits.NESTING):
        tag, content = tlv.only(alternate_access)
        if tag != 0xA0:
            return (*steps, *_read_step((tag & 0x1F) - 1, content))
        parts = tlv.split(content)
        if len(parts) != 2:
            raise MalformedError("an alternate access without its continuation")
        steps += _read_step(parts[0][0] & 0x1F, parts[0][1])
        alternate_access = parts[1][1]
    raise MalformedError(f"an alternate access nested more than {limits.NESTING} deep")


def _read_step(choice: int, content: bytes) -> list[Step]:
    match choice:
        case 0:
            return [*tlv.to_text(content).split("$", limits.NESTING)]
        case 1:
            return [tlv.to_integer(content, signed=False)]
        case 2:
            bounds = tlv.Fields(content)
            first, count = (tlv.to_integer(bounds[tag], signed=False) for tag in (0x80, 0x81))
            return [range(first, first + count)]
    raise ServiceError(ServiceFault.ACCESS_UNSUPPORTED)


def _steps(steps: tuple[Step, ...]) -> bytes:
    step, shift = steps[0], 0 if len(steps) > 1 else 1
    if isinstance(step, range):
        selection = wrap(0xA2 + shift, integer(0x80, step.start) + integer(0x81, len(step)))
    else:
        selection = wrap(0x80 + shift, step.encode()) if isinstance(step, str) else integer(0x81 + shift, step)
    return selection if shift else wrap(0xA0, selection + wrap(SEQUENCE, _steps(steps[1:])))
