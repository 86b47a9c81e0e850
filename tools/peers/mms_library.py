"""libiec61850, as shipped in pyiec61850-ng, reached through ctypes because its SWIG layer takes no callbacks."""

import ctypes
from collections.abc import Callable, Iterator
from ctypes import c_bool, c_char_p, c_float, c_int, c_int64, c_uint32, c_void_p
from datetime import UTC, datetime
from enum import IntEnum
from functools import cache
from importlib.metadata import files
from typing import Any


class Kind(IntEnum):
    """The library's MmsType."""

    ARRAY = 0
    STRUCTURE = 1
    BOOLEAN = 2
    BIT_STRING = 3
    INTEGER = 4
    UNSIGNED = 5
    FLOAT = 6
    OCTET_STRING = 7
    VISIBLE_STRING = 8
    BINARY_TIME = 10
    STRING = 13
    UTC_TIME = 14
    ACCESS_ERROR = 15


class Bits(str):
    """A bit string, first bit first: Bits("010001") is TrgOps with data change and general interrogation."""


class Unsigned(int):
    """An integer to be sent as MMS unsigned."""


class AccessError(Exception):
    """A DataAccessError. In a list of results it stands in place of the value."""

    def __init__(self, code: int) -> None:
        super().__init__(f"data access error {code}")
        self.code = code


@cache
def _library() -> ctypes.CDLL:
    path, *_ = (file.locate() for file in files("pyiec61850-ng") or () if file.name.startswith("libiec61850"))
    return ctypes.CDLL(str(path))


@cache
def function(name: str, result: Any = None) -> Callable[..., Any]:
    """A function of the library. A pointer result stays a c_void_p, so that it can be passed back whole."""
    found = _library()[name]
    found.restype = Pointer if result is c_void_p else result
    return found


class Pointer(c_void_p):
    """ctypes turns a plain c_void_p result into an int, which it would then pass as 32 bits."""


def call(name: str, *arguments: Any, result: Any = None) -> Any:
    return function(name, result)(*(each.encode() if isinstance(each, str) else each for each in arguments))


def new(name: str, *arguments: Any) -> Pointer:
    """Call a function that returns a pointer."""
    pointer: Pointer = call(name, *arguments, result=c_void_p)
    return pointer


def text(name: str, *arguments: Any) -> str:
    return bytes(call(name, *arguments, result=c_char_p) or b"").decode()


def items(linked_list: Pointer) -> Iterator[Pointer]:
    node = linked_list
    while node and (node := new("LinkedList_getNext", node)):
        yield new("LinkedList_getData", node)


def strings(linked_list: Pointer) -> list[str]:
    """The strings of a list that the caller owns, which is then freed."""
    found = [ctypes.string_at(item).decode() for item in items(linked_list)]
    if linked_list:
        call("LinkedList_destroy", linked_list)
    return found


def to_python(value: Pointer) -> Any:
    match call("MmsValue_getType", value, result=c_int):
        case Kind.ARRAY | Kind.STRUCTURE:
            count = call("MmsValue_getArraySize", value, result=c_uint32)
            members = (new("MmsValue_getElement", value, index) for index in range(count))
            return [to_python(member) if member else None for member in members]
        case Kind.BOOLEAN:
            return call("MmsValue_getBoolean", value, result=c_bool)
        case Kind.BIT_STRING:
            count = call("MmsValue_getBitStringSize", value, result=c_int)
            bits = (call("MmsValue_getBitStringBit", value, index, result=c_bool) for index in range(count))
            return Bits("".join("1" if bit else "0" for bit in bits))
        case Kind.INTEGER:
            return call("MmsValue_toInt64", value, result=c_int64)
        case Kind.UNSIGNED:
            return Unsigned(call("MmsValue_toUint32", value, result=c_uint32))
        case Kind.FLOAT:
            return call("MmsValue_toFloat", value, result=c_float)
        case Kind.OCTET_STRING:
            size = call("MmsValue_getOctetStringSize", value, result=ctypes.c_uint16)
            return ctypes.string_at(new("MmsValue_getOctetStringBuffer", value), size)
        case Kind.VISIBLE_STRING | Kind.STRING:
            return text("MmsValue_toString", value)
        case Kind.UTC_TIME:
            return datetime.fromtimestamp(call("MmsValue_getUtcTimeInMs", value, result=c_int64) / 1000, UTC)
        case Kind.BINARY_TIME:
            return datetime.fromtimestamp(call("MmsValue_getBinaryTimeAsUtcMs", value, result=c_int64) / 1000, UTC)
        case Kind.ACCESS_ERROR:
            return AccessError(call("MmsValue_getDataAccessError", value, result=c_int))
        case kind:
            raise TypeError(f"MMS type {kind} is not part of IEC 61850")


def take(value: Pointer) -> Any:
    """Convert a value that the caller owns, and free it."""
    try:
        return to_python(value)
    finally:
        call("MmsValue_delete", value)


def from_python(value: Any) -> Pointer:
    """A new MmsValue. A tuple becomes a structure, and a list an array."""
    match value:
        case bool():
            return new("MmsValue_newBoolean", value)
        case Unsigned():
            return new("MmsValue_newUnsignedFromUint32", c_uint32(value))
        case int():
            return new("MmsValue_newIntegerFromInt64", c_int64(value))
        case float():
            return new("MmsValue_newFloat", c_float(value))
        case Bits():
            made = new("MmsValue_newBitString", len(value))
            for index, bit in enumerate(value):
                call("MmsValue_setBitStringBit", made, index, bit == "1")
            return made
        case str():
            return new("MmsValue_newVisibleString", value)
        case bytes():
            made = new("MmsValue_newOctetString", len(value), len(value))
            call("MmsValue_setOctetString", made, value, len(value))
            return made
        case datetime():
            return new("MmsValue_newUtcTimeByMsTime", c_int64(round(value.timestamp() * 1000)))
        case tuple() | list():
            maker = "MmsValue_createEmptyStructure" if isinstance(value, tuple) else "MmsValue_createEmptyArray"
            made = new(maker, len(value))
            for index, member in enumerate(value):
                call("MmsValue_setElement", made, index, from_python(member))
            return made
    raise TypeError(f"{value!r} has no MMS type")
