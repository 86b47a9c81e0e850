"""BER tags and lengths: open61850's primitives, with a short path for the usual case and a bound on tag size."""

from open61850 import ber

from gateway.iec61850.data.errors import MalformedError

SEQUENCE = 0x30
INTEGER = 0x02
OBJECT_IDENTIFIER = 0x06
VISIBLE_STRING = 0x1A

_LONGEST_INTEGER_BYTES = 9

oid = ber.encode_oid


def wrap(tag: int, content: bytes = b"") -> bytes:
    if len(content) < 0x80 and tag < 0x100:
        return b"%c%c%b" % (tag, len(content), content)
    return ber.encode_tlv(tag, content)


def integer(tag: int, value: int) -> bytes:
    if 0 <= value < 0x80:
        return b"%c\x01%c" % (tag, value)
    return wrap(tag, ber.encode_integer(value))


def bits(tag: int, value: int, count: int) -> bytes:
    unused = -count % 8
    return wrap(tag, b"%c%b" % (unused, (value << unused).to_bytes((count + unused) // 8)))


def split(data: bytes) -> list[tuple[int, bytes]]:
    """The tag and content of each field. The fields must cover `data` exactly."""
    fields, at, end = [], 0, len(data)
    try:
        while at < end:
            tag = data[at]
            at += 1
            if tag & 0x1F == 0x1F:
                if data[at] & 0x80:
                    raise MalformedError("a tag number above 127, which MMS never uses")
                tag = tag << 8 | data[at]
                at += 1
            length = data[at]
            if length < 0x80:
                at += 1
            else:
                length, at = ber.decode_length(data, at)
            fields.append((tag, data[at : at + length]))
            at += length
    except (IndexError, ber.BerError) as error:
        raise MalformedError("a field has no definite length") from error
    if at > end:
        raise MalformedError("a field is longer than what holds it")
    return fields


def only(data: bytes) -> tuple[int, bytes]:
    fields = split(data)
    if len(fields) != 1:
        raise MalformedError(f"{len(fields)} fields where one belongs")
    return fields[0]


class Fields(dict[int, bytes]):
    """A sequence's fields by tag. To ask for one that is absent is to find the sequence malformed."""

    def __init__(self, data: bytes) -> None:
        super().__init__(split(data))

    def __missing__(self, tag: int) -> bytes:
        raise MalformedError(f"field 0x{tag:02X} is missing")


def to_integer(content: bytes, *, signed: bool = True) -> int:
    if not 0 < len(content) <= _LONGEST_INTEGER_BYTES:
        raise MalformedError(f"an integer of {len(content)} bytes")
    return int.from_bytes(content, signed=signed)


def to_text(content: bytes) -> str:
    """Any bytes make a name. One that is not ASCII names nothing."""
    return content.decode("latin-1")
