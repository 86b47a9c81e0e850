"""Events, and one master's queue of them. An event is a few packed octets, which every master's queue shares."""

import struct
from collections.abc import Collection, Iterable, Iterator
from heapq import merge
from itertools import count
from typing import NamedTuple

from py1815.application import IINBit

from gateway.dnp3.objects import EVENT_GROUP, FIELD_OF_FORMAT, STATE_SHIFT, with_state

CLASSES = (1, 2, 3)

# An event begins with a serial number, high octet first, so that events sort by age. From its index on, it is in the
# form that most variations have on the wire.
CLASS_AT, FORM_AT, INDEX_AT, FLAGS_AT, VALUE_AT, TIME_AT, END = 8, 9, 10, 12, 13, 17, 23


class Form(NamedTuple):
    """What kind of event it is."""

    kind: str
    format: str = "int32"
    timely: bool = True
    """False for a state that was stamped while the clock was not synchronized."""

    @property
    def group(self) -> int:
        return EVENT_GROUP[self.kind]

    @property
    def field(self) -> str:
        """How its value is packed."""
        return "r" if self.format == "float" else "i" if self.kind == "AI" else "I"


FORMS = (
    *(Form(kind="AI", format=each) for each in ("int32", "int16", "float")),
    *(Form(kind=kind, timely=timely) for kind in ("BI", "DBI") for timely in (True, False)),
    *(Form(kind="CTR", format=each) for each in ("int32", "int16")),
    Form(kind="FCTR"),
)
_PACKING = {
    tuple(form): (code, struct.Struct(f"<BBHB{form.field.replace('r', 'f')}Q").pack) for code, form in enumerate(FORMS)
}
# A format that a kind does not have, such as a binary's, is passed over.
_PACKING = {
    (kind, each, timely): _PACKING.get((kind, each, timely), _PACKING[kind, "int32", timely])
    for kind, _, timely in FORMS
    for each in FIELD_OF_FORMAT
}
_WAITING_BITS = tuple(map(int, (IINBit.CLASS_1_EVENTS, IINBit.CLASS_2_EVENTS, IINBit.CLASS_3_EVENTS)))
_serials = count()


def new_event(
    event_class: int, form: tuple[str, str, bool], index: int, flags: int, value: float, time_ms: int
) -> bytes:
    code, pack = _PACKING[form]
    if form[0] in STATE_SHIFT:
        flags, value = with_state(form[0], flags, value), 0
    return next(_serials).to_bytes(CLASS_AT) + pack(event_class, code, index, flags, value, time_ms)


class EventQueue:
    """When a class is full, its oldest event gives way."""

    __slots__ = ("_capacity", "_classes", "_losses_confirmed", "added", "losses")

    def __init__(self, capacity: int) -> None:
        """`capacity` is for each class."""
        self._capacity = capacity
        self._classes: tuple[list[bytes], list[bytes], list[bytes]] = ([], [], [])
        self.added = self.losses = self._losses_confirmed = 0

    @property
    def total(self) -> int:
        return sum(map(len, self._classes))

    @property
    def overflowed(self) -> bool:
        return self.losses != self._losses_confirmed

    def add(self, events: Collection[bytes]) -> None:
        classes = self._classes
        for event in events:
            classes[event[CLASS_AT] - 1].append(event)
        self.added += len(events)
        for held in classes:
            if len(held) > self._capacity:
                self.losses += len(held) - self._capacity
                del held[: -self._capacity]

    def of_class(self, event_class: int) -> list[bytes]:
        return self._classes[event_class - 1]

    def of_group(self, group: int) -> Iterator[bytes]:
        codes = {code for code, form in enumerate(FORMS) if form.group == group}
        return (event for event in merge(*self._classes) if event[FORM_AT] in codes)

    def holds_any(self, classes: Iterable[int]) -> bool:
        return any(self._classes[each - 1] for each in classes)

    def holds_untimely(self) -> bool:
        return not all(FORMS[event[FORM_AT]].timely for held in self._classes for event in held)

    def waiting_bits(self, carried: frozenset[bytes]) -> int:
        """The IIN bits of the classes that hold other events than these."""
        one, two, three = self._classes
        bit_1, bit_2, bit_3 = _WAITING_BITS
        covers = carried.issuperset
        return (0 if covers(one) else bit_1) | (0 if covers(two) else bit_2) | (0 if covers(three) else bit_3)

    def confirm(self, events: frozenset[bytes], losses: int) -> None:
        """The master has these events, and was told of so many losses. If more were lost since, it is told again."""
        if losses == self.losses:
            self._losses_confirmed = losses
        if events:
            for held in self._classes:
                if events.issuperset(held):
                    held.clear()
                else:
                    held[:] = [event for event in held if event not in events]
