"""One master's events. They stay packed until py1815 needs them, as most are confirmed or pushed out before then."""

import struct
from collections.abc import Sequence

from py1815.application import IIN2Bit, QualifierCode
from py1815.events import EventBuffers, EventClass
from py1815.objects import (
    ANALOG_EVENT_SIZES,
    GROUP_ANALOG_INPUT_EVENT,
    AnalogEventVariation,
    AnalogPoint,
    BinaryPoint,
    CounterPoint,
)

EVENT = struct.Struct("<BBHBiQ")
"""Class, kind, index, flags, value and time in ms. From the index on, an analog event is in its form on the wire."""
ANALOG, BINARY, UNTIMELY_BINARY, FROZEN_COUNTER = range(4)
"""The kinds. UNTIMELY_BINARY is a binary event that was stamped while the clock was not synchronized."""

_MOST_PACKED = 128  # unpacking them takes about a turn, and as analog events they fit one fragment
_ANY_CHANGE = -1.0  # the deadband has been applied, so py1815 need not be primed with every point
_CLASSES = tuple(EventClass)
_OBJECT_END = {
    variation: struct.calcsize("<BBH") + ANALOG_EVENT_SIZES[variation]
    for variation in (AnalogEventVariation.INT32, AnalogEventVariation.INT32_WITH_TIME)
}
_WIDE_HEADER, _WIDE_INDEXES = struct.Struct("<BBBH"), QualifierCode.UINT16_COUNT_UINT16_INDEX


class EventQueue:
    __slots__ = ("_buffers", "_capacity", "_crowded_at", "packed")

    def __init__(self, capacity: int) -> None:
        """`capacity` is for each class."""
        self.packed: list[bytes] = []
        """Oldest first, and all newer than those in the buffers."""
        self._capacity = capacity
        self._crowded_at = min(_MOST_PACKED, 5 * (capacity + 1))
        self._buffers: EventBuffers | None = None

    @property
    def buffers(self) -> EventBuffers:
        self._buffers = self._buffers or EventBuffers(capacity=self._capacity)
        return self._buffers

    @property
    def total(self) -> int:
        return sum(min(count, self._capacity) for count in self._counts())

    @property
    def overflowed(self) -> bool:
        return bool(self.indications()[1])

    def indications(self) -> tuple[int, int]:
        """The bits of the two IIN octets that tell of events waiting, and of events lost."""
        one, two, three = counts = self._counts()
        lost = max(counts) > self._capacity or (self._buffers is not None and self._buffers.overflowed())
        return bool(one) << 1 | bool(two) << 2 | bool(three) << 3, IIN2Bit.EVENT_BUFFER_OVERFLOW if lost else 0

    def add(self, events: Sequence[bytes]) -> bool:
        """Returns whether `make_room` is due."""
        self.packed += events
        return len(self.packed) > self._crowded_at

    def make_room(self) -> None:
        self._drop_overwritten()
        if len(self.packed) > self._crowded_at * 3 // 4:
            self.unpack()

    def unpack(self, count: int | None = None) -> None:
        """Move the oldest events, or all, into py1815's buffers."""
        events = self.packed[:count]
        del self.packed[:count]
        for event in events:
            self._record(*EVENT.unpack(event))

    def analog_block(self, variation: AnalogEventVariation, classes: frozenset[EventClass]) -> bytes | None:
        """The packed events with their object header, if all are 32-bit analogs of these classes and none is lost."""
        events, end = self.packed, _OBJECT_END.get(variation)
        if end is None or len(events) > self._capacity:
            return None
        wide = 0
        for event in events:
            if event[1] != ANALOG or event[0] not in classes:
                return None
            wide |= event[3]
        if wide:
            header = _WIDE_HEADER.pack(GROUP_ANALOG_INPUT_EVENT, variation, _WIDE_INDEXES, len(events))
            return header + b"".join([event[2:end] for event in events])
        header = bytes([GROUP_ANALOG_INPUT_EVENT, variation, QualifierCode.UINT8_COUNT_UINT8_INDEX, len(events)])
        return header + b"".join([event[2:3] + event[4:end] for event in events])

    def _counts(self) -> list[int]:
        classes, buffers = bytes([event[0] for event in self.packed]), self._buffers
        return [classes.count(each) + (0 if buffers is None else buffers.count(each)) for each in _CLASSES]

    def _drop_overwritten(self) -> None:
        """One more than a class holds is kept, so that py1815 sees the overflow."""
        room = [self._capacity + 1] * (len(_CLASSES) + 1)
        kept = []
        for event in reversed(self.packed):
            if room[event[0]]:
                room[event[0]] -= 1
                kept.append(event)
        self.packed = kept[::-1]

    def _record(self, number: int, kind: int, index: int, flags: int, value: int, time_ms: int) -> None:
        buffers, event_class = self.buffers, _CLASSES[number - 1]
        if kind == ANALOG:
            point = AnalogPoint(value, flags)
            buffers.record_analog(index, point, event_class=event_class, deadband=_ANY_CHANGE, timestamp_ms=time_ms)
        elif kind == FROZEN_COUNTER:
            count = CounterPoint(value % 2**32, flags)
            buffers.record_frozen_counter(index, count, event_class=event_class, timestamp_ms=time_ms)
        else:
            # py1815 passes over a state that equals the last it saw, and it does not see those that were pushed out.
            buffers.prime_binary(index, BinaryPoint(not value, flags))
            state, timely = BinaryPoint(bool(value), flags), kind == BINARY
            buffers.record_binary(index, state, event_class=event_class, timestamp_ms=time_ms, synchronized=timely)
