"""An outstation's static values, kept encoded so that an integrity poll only copies bytes."""

import struct
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

from py1815.application import CLASS_GROUP, ObjectHeader, QualifierCode, object_header
from py1815.objects import event_block

from gateway.dnp3.objects import (
    FIELD_OF_FORMAT,
    KIND_OF_GROUP,
    ONLINE,
    PACKED,
    STATE_SHIFT,
    STATIC_GROUP,
    VARIATIONS,
    ParameterError,
    UnknownObject,
    encoded,
    fitted,
    variation_with,
    with_state,
)
from gateway.dnp3.profile import Point

# Each point is kept as its object with flags; a number has 32 bits there, whatever its format.
_INTEGER, _COUNT, _REAL = struct.Struct("<Bi"), struct.Struct("<BI"), struct.Struct("<Bf")
_NUMBER = {"CTR": _COUNT, "FCTR": _COUNT, "AI": _INTEGER, "AO": _INTEGER}
_KEPT_FIELDS = ("f", "fi", "fI", "fr")

# A block is never split between fragments. Two of these fill a 2048-byte fragment.
_BLOCK_BYTES = 1010
MOST_IN_A_BLOCK = _BLOCK_BYTES // 13  # of the widest object, with its index


def usual_fields(point: Point) -> str:
    """Those of its variation in class 0."""
    if point.kind in STATE_SHIFT:
        return "f"
    if _NUMBER[point.kind] is _COUNT:
        return "fH" if point.format == "int16" else "fI"
    return f"f{FIELD_OF_FORMAT[point.format]}"


class Layout:
    """Where each served point lies in an image. Outstations with the same points share one."""

    def __init__(self, points: Iterable[Point]) -> None:
        self.fields: dict[str, dict[int, str]] = {kind: {} for kind in STATIC_GROUP}
        """Of each point's variation in class 0, by kind and index."""
        for point in points:
            self.fields[point.kind][point.position] = usual_fields(point)
        self.indexes = {kind: sorted(fields) for kind, fields in self.fields.items()}
        self.size = 0
        self._starts: dict[str, int] = {}
        self.real_offsets: set[int] = set()
        self.class_0: list[tuple[bytes, int, int]] = []
        """Each block's header, and the stretch of the image that follows it."""
        self.narrowed: list[tuple[int, str, str]] = []
        """The blocks of 16-bit points, which are not kept as they are sent: their position, kind and fields."""
        for kind, indexes in self.indexes.items():
            self._starts[kind] = self.size
            self.size += _width(kind) * len(indexes)
            for fields, alike in groupby(indexes, self.fields[kind].__getitem__):
                for run in runs(list(alike), _BLOCK_BYTES // _width(kind)):
                    self._add_block(kind, fields, run)

    def _add_block(self, kind: str, fields: str, run: Sequence[int]) -> None:
        group, start = STATIC_GROUP[kind], self.offset(kind, run[0])
        end = start + _width(kind) * len(run)
        if fields == "fr":
            self.real_offsets.update(range(start, end, _REAL.size))
        elif fields not in _KEPT_FIELDS:
            self.narrowed.append((len(self.class_0), kind, fields))
        header = object_header(group, variation_with(group, fields), start=run[0], stop=run[-1])
        self.class_0.append((header, start, end))

    def offset(self, kind: str, index: int) -> int:
        return self._starts[kind] + _width(kind) * bisect_left(self.indexes[kind], index)

    def serves(self, kind: str, index: int) -> bool:
        indexes = self.indexes[kind]
        return bisect_left(indexes, index) != bisect_right(indexes, index)

    def spans(self, points: Iterable[Point]) -> list[slice]:
        """The stretches of an image that these points fill."""
        spans: list[slice] = []
        for start, width in sorted((self.offset(each.kind, each.position), _width(each.kind)) for each in points):
            first = spans.pop().start if spans and spans[-1].stop == start else start
            spans.append(slice(first, start + width))
        return spans


class Image:
    """Copies share their octets until one is changed."""

    __slots__ = ("_data", "frozen_at_ms", "layout")

    def __init__(self, layout: Layout, data: bytes | None = None) -> None:
        self.layout = layout
        self._data: bytes | bytearray = bytes(layout.size) if data is None else data
        self.frozen_at_ms = 0

    def copy(self) -> "Image":
        self._data = bytes(self._data)
        return Image(self.layout, self._data)

    def writable(self) -> bytearray:
        if not isinstance(self._data, bytearray):
            self._data = bytearray(self._data)
        return self._data

    def take(self, other: "Image", spans: Iterable[slice]) -> None:
        data = self.writable()
        for span in spans:
            data[span] = other._data[span]

    def get(self, kind: str, offset: int) -> tuple[int, float]:
        """The flags and the value."""
        number = _NUMBER.get(kind)
        if number is None:
            state, flags = divmod(self._data[offset], 1 << STATE_SHIFT[kind])
            return flags, state
        return (_REAL if offset in self.layout.real_offsets else number).unpack_from(self._data, offset)

    def put(self, kind: str, offset: int, flags: int, value: float) -> None:
        number = _NUMBER.get(kind)
        if number is None:
            self.writable()[offset] = with_state(kind, flags, value)
        elif offset in self.layout.real_offsets:
            _REAL.pack_into(self.writable(), offset, *fitted("r", flags, value))
        else:
            number.pack_into(self.writable(), offset, flags, value)

    def read_blocks(self, headers: Sequence[ObjectHeader]) -> list[bytes]:
        blocks: list[bytes] = []
        for header in headers:
            if header.group == CLASS_GROUP:
                blocks += self._class_0(header)
                continue
            kind = KIND_OF_GROUP.get(header.group)
            if kind is None or header.variation not in (0, *VARIATIONS[header.group]):
                raise UnknownObject(f"group {header.group} variation {header.variation} is not served")
            for usual, alike in groupby(selected(self.layout, kind, header), self.layout.fields[kind].__getitem__):
                blocks += [self._block(kind, header, usual, run) for run in runs(list(alike), MOST_IN_A_BLOCK)]
        return blocks

    def _class_0(self, header: ObjectHeader) -> list[bytes]:
        if header.event_class != 0:
            raise UnknownObject(f"group {CLASS_GROUP} has no variation {header.variation}")
        if header.qualifier is not QualifierCode.ALL_OBJECTS:
            raise ParameterError("class 0 is read whole")
        data, layout = self._data, self.layout
        blocks = [prefix + data[start:end] for prefix, start, end in layout.class_0]
        for position, kind, fields in layout.narrowed:
            prefix, start, end = layout.class_0[position]
            values = _NUMBER[kind].iter_unpack(data[start:end])
            blocks[position] = prefix + b"".join([encoded(fields, flags, value) for flags, value in values])
        return blocks

    def _block(self, kind: str, header: ObjectHeader, usual: str, run: Sequence[int]) -> bytes:
        start, width = self.layout.offset(kind, run[0]), _width(kind)
        offsets = range(start, start + width * len(run), width)
        values = [self.get(kind, offset) for offset in offsets]
        fields = _truthful(VARIATIONS[header.group].get(header.variation, usual), header, values)
        if fields == PACKED:
            each_bits = 8 - STATE_SHIFT[kind]
            bits = sum(int(value) << each_bits * position for position, (_, value) in enumerate(values))
            objects = [bits.to_bytes((each_bits * len(run) + 7) // 8, "little")]
        elif fields == usual and usual in _KEPT_FIELDS:
            objects = [bytes(self._data[offset : offset + width]) for offset in offsets]
        else:
            objects = [encoded(fields, flags, value, self.frozen_at_ms) for flags, value in values]
        return block_for(header, variation_with(header.group, fields), run, objects)


def block_for(header: ObjectHeader, variation: int, run: Sequence[int], objects: Sequence[bytes]) -> bytes:
    """Points that were asked for by their indexes are answered so. Any others are answered as a range."""
    if header.indices is None:
        return object_header(header.group, variation, start=run[0], stop=run[-1]) + b"".join(objects)
    return event_block(header.group, variation, list(zip(run, objects, strict=True)), qualifier=header.qualifier)


def selected(layout: Layout, kind: str, header: ObjectHeader) -> Sequence[int]:
    """The served indexes that a header names. A range may span a gap, but must hold a point."""
    indexes = layout.indexes[kind]
    if header.indices is not None:
        if not all(layout.serves(kind, index) for index in header.indices):
            raise ParameterError(f"an index of {kind} is not served")
        return header.indices
    if header.start is None or header.stop is None:
        return indexes[: header.count]
    within = indexes[bisect_left(indexes, header.start) : bisect_right(indexes, header.stop)]
    if not within:
        raise ParameterError(f"no point from {kind}{header.start} to {kind}{header.stop} is served")
    return within


def _truthful(fields: str, header: ObjectHeader, values: Sequence[tuple[int, float]]) -> str:
    """The fields to answer with. Without flags they claim that all is well, so flags are added when that is untrue."""
    if fields == PACKED:
        return fields if header.indices is None and all(flags == ONLINE for flags, _ in values) else "f"
    if "f" in fields or all(fitted(fields, flags, value)[0] == ONLINE for flags, value in values):
        return fields
    return f"f{fields}"


def _width(kind: str) -> int:
    return _INTEGER.size if kind in _NUMBER else 1


def runs(indexes: Sequence[int], longest: int) -> Iterator[Sequence[int]]:
    """Split into stretches of consecutive indexes."""
    first = 0
    for position in range(1, len(indexes) + 1):
        if position == len(indexes) or indexes[position] != indexes[position - 1] + 1 or position - first == longest:
            yield indexes[first:position]
            first = position
