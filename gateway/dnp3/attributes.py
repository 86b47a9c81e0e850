"""Device attributes (group 0): what an outstation says about itself. They cannot be written."""

import struct
from functools import cache
from importlib.metadata import version

from py1815.application import ObjectHeader, QualifierCode, object_header

from gateway.dnp3.image import Layout
from gateway.dnp3.objects import FRAGMENT_BYTES, ParameterError, UnknownObject
from gateway.dnp3.station_points import StationPoints

ATTRIBUTE_GROUP = 0
PRODUCT = "bal-gateway"
_ALL, _LIST = 254, 255
_TEXT, _UNSIGNED, _SIGNED, _VARIATION_LIST = 1, 2, 3, 254  # the codes of the data types
_LONGEST_TEXT = 255

# By kind: the variations for whether it has events, its highest index, and its number of points.
_COUNTS = {
    "AO": (219, 220, 221),
    "BO": (222, 223, 224),
    "CTR": (227, 228, 229),
    "AI": (231, 232, 233),
    "DBI": (234, 235, 236),
    "BI": (237, 238, 239),
}
_FROZEN_COUNTER_EVENTS, _FROZEN_COUNTERS, _FROZEN_ANALOGS = 225, 226, 230
_LONGEST_SENT, _LONGEST_RECEIVED = 240, 241
_SOFTWARE_VERSION, _DEVICE_NAME, _PRODUCT_NAME, _MANUFACTURER = 242, 247, 250, 252


def read_attributes(points: StationPoints, layout: Layout, header: ObjectHeader) -> bytes:
    if header.qualifier is not QualifierCode.ALL_OBJECTS and (header.start, header.stop) != (0, 0):
        raise ParameterError("only the standard attributes, at index 0, are served")
    attributes = _attributes(points.name, layout)
    if header.variation == _LIST:
        return _object(_LIST, _VARIATION_LIST, b"".join(bytes([each, 0]) for each in sorted(attributes)))
    if header.variation == _ALL:
        return b"".join(_encoded(*each) for each in sorted(attributes.items()))
    if header.variation not in attributes:
        raise UnknownObject(f"attribute {header.variation} is not served")
    return _encoded(header.variation, attributes[header.variation])


def _attributes(name: str, layout: Layout) -> dict[int, str | int]:
    freezes = bool(layout.indexes["FCTR"])
    attributes: dict[int, str | int] = {
        _FROZEN_COUNTER_EVENTS: freezes,
        _FROZEN_COUNTERS: freezes,
        _FROZEN_ANALOGS: False,
        _LONGEST_SENT: FRAGMENT_BYTES,
        _LONGEST_RECEIVED: FRAGMENT_BYTES,
        _SOFTWARE_VERSION: _version(),
        _DEVICE_NAME: name,
        _PRODUCT_NAME: PRODUCT,
        _MANUFACTURER: PRODUCT,
    }
    for kind, (events, highest, number) in _COUNTS.items():
        indexes = layout.indexes[kind]
        attributes |= {events: kind not in ("AO", "BO"), highest: max(indexes, default=0), number: len(indexes)}
    return attributes


def _encoded(variation: int, value: str | int) -> bytes:
    if isinstance(value, str):
        return _object(variation, _TEXT, value.encode("ascii", "replace")[:_LONGEST_TEXT])
    if isinstance(value, bool):
        return _object(variation, _SIGNED, bytes([value]))
    return _object(variation, _UNSIGNED, struct.pack("<I", value))


def _object(variation: int, data_type: int, data: bytes) -> bytes:
    return object_header(ATTRIBUTE_GROUP, variation, start=0, stop=0) + bytes([data_type, len(data)]) + data


@cache
def _version() -> str:
    return version(PRODUCT)
