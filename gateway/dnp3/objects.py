"""DNP3's data objects: the variations of each kind of point, and how a value is put into one."""

import math
import struct

from py1815.application import IIN2Bit, RequestError
from py1815.objects import encode_time

ONLINE, COMM_LOST, LOCAL_FORCED, OVER_RANGE, REFERENCE_ERR = 0x01, 0x04, 0x10, 0x20, 0x40
FRAGMENT_BYTES = 2048

STATIC_GROUP = {"BI": 1, "DBI": 3, "BO": 10, "CTR": 20, "FCTR": 21, "AI": 30, "AO": 40}
"""In the order of a class 0 response."""
EVENT_GROUP = {"BI": 2, "DBI": 4, "CTR": 22, "FCTR": 23, "AI": 32}
DEADBAND_GROUP = 34
KIND_OF_GROUP = {group: kind for kind, group in STATIC_GROUP.items()}
STATE_SHIFT = {"BI": 7, "BO": 7, "DBI": 6}
"""These kinds keep their state in the top bits of their flags."""

# Each group's variations, by their fields: f flags, h or i a signed integer, H or I a count, r or d a real number of
# single or double precision, t a time, and o a time as an offset from the one that precedes the block.
PACKED = "packed"
VARIATIONS = {
    1: {1: PACKED, 2: "f"},
    2: {1: "f", 2: "ft", 3: "fo"},
    3: {1: PACKED, 2: "f"},
    4: {1: "f", 2: "ft", 3: "fo"},
    10: {1: PACKED, 2: "f"},
    20: {1: "fI", 2: "fH", 5: "I", 6: "H"},
    21: {1: "fI", 2: "fH", 5: "fIt", 6: "fHt", 9: "I", 10: "H"},
    22: {1: "fI", 2: "fH", 5: "fIt", 6: "fHt"},
    23: {1: "fI", 2: "fH", 5: "fIt", 6: "fHt"},
    30: {1: "fi", 2: "fh", 3: "i", 4: "h", 5: "fr", 6: "fd"},
    32: {1: "fi", 2: "fh", 3: "fit", 4: "fht", 5: "fr", 6: "fd", 7: "frt", 8: "fdt"},
    34: {1: "H", 2: "I", 3: "r"},
    40: {1: "fi", 2: "fh", 3: "fr", 4: "fd"},
}
FIELD_OF_FORMAT = {"int32": "i", "int16": "h", "float": "r"}

NUMBERS = {field: struct.Struct(f"<{code}") for field, code in zip("hiHIrd", "hiHIfd", strict=True)}
_FIELD_BYTES = {"f": 1, "t": 6, "o": 2} | {field: number.size for field, number in NUMBERS.items()}
_LARGEST_SINGLE = (2 - 2**-23) * 2**127
_RANGES = {"h": (-(2**15), 2**15 - 1), "i": (-(2**31), 2**31 - 1), "r": (-_LARGEST_SINGLE, _LARGEST_SINGLE)}


class UnknownObject(RequestError):
    def __init__(self, reason: str) -> None:
        super().__init__(reason, IIN2Bit.OBJECT_UNKNOWN)


class ParameterError(RequestError):
    def __init__(self, reason: str) -> None:
        super().__init__(reason, IIN2Bit.PARAM_ERROR)


def variation_with(group: int, fields: str) -> int:
    return next(variation for variation, each in VARIATIONS[group].items() if each == fields)


def size_of(fields: str) -> int:
    return sum(_FIELD_BYTES[field] for field in fields)


def with_state(kind: str, flags: int, value: float) -> int:
    return flags | (int(value) & 3 if kind == "DBI" else bool(value)) << STATE_SHIFT[kind]


def fitted(field: str, flags: int, value: float) -> tuple[int, float]:
    """The flags and the value as this field carries them. A count rolls over; a measurement stops at the end."""
    if field == "d":
        return flags, value
    if field in "HI":
        return flags, round(value) % 256 ** NUMBERS[field].size
    if math.isnan(value):
        return flags & ~ONLINE, 0
    if field != "r" and math.isfinite(value):
        value = round(value)
    low, high = _RANGES[field]
    if not low <= value <= high:
        return flags | OVER_RANGE, high if value > 0 else low
    return flags, NUMBERS["r"].unpack(NUMBERS["r"].pack(value))[0] if field == "r" else value


def encoded(fields: str, flags: int, value: float, time_ms: int = 0) -> bytes:
    """One object that holds a number."""
    field = fields.strip("ft")
    flags, value = fitted(field, flags, value)
    head, tail = bytes([flags]) if "f" in fields else b"", encode_time(time_ms) if "t" in fields else b""
    return head + NUMBERS[field].pack(value) + tail
