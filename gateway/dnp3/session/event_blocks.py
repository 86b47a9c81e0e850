"""Chooses the events for one fragment, and encodes them."""

import struct
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import groupby, islice
from operator import itemgetter
from typing import NamedTuple

from py1815.application import QualifierCode
from py1815.objects import MAX_RELATIVE_MS, common_time

from gateway.dnp3.events import END, FLAGS_AT, FORM_AT, FORMS, INDEX_AT, TIME_AT, VALUE_AT, EventQueue, Form
from gateway.dnp3.objects import FIELD_OF_FORMAT, NUMBERS, VARIATIONS, encoded, size_of, variation_with

_NARROW, _WIDE = struct.Struct("<BBBB"), struct.Struct("<BBBH")
_NARROW_INDEXES = int(QualifierCode.UINT8_COUNT_UINT8_INDEX)
_WIDE_INDEXES = int(QualifierCode.UINT16_COUNT_UINT16_INDEX)
_USUAL_FIELDS = {"BI": "ft", "DBI": "ft", "CTR": "fI", "FCTR": "fIt"}
_form_code, _high_index_octet = itemgetter(FORM_AT), itemgetter(INDEX_AT + 1)


@dataclass(slots=True, kw_only=True)
class Wanted:
    """The events that one object header asks for: those of a class, or else those of a group."""

    event_class: int = 0
    group: int = 0
    variation: int = 0
    left: int | None = None
    """How many more, if the header has a count."""


class Chosen(NamedTuple):
    body: bytes
    events: frozenset[bytes]
    more: bool
    """Others are wanted, but did not fit."""


NO_EVENTS = Chosen(body=b"", events=frozenset(), more=False)


def choose(queue: EventQueue, wanted: Sequence[Wanted], analog_variation: int, room_bytes: int) -> Chosen:
    """In the order of their times. When there are too many, the earlier headers have the first claim."""
    places = queue.total
    if not places:
        return NO_EVENTS
    if places > room_bytes // (1 + size_of("ft")):
        places = room_bytes // _smallest_bytes(queue, wanted, analog_variation)
    claims: dict[bytes, Wanted] = {}
    more = False
    for each in wanted:
        held = queue.of_class(each.event_class) if each.event_class else queue.of_group(each.group)
        if held:
            fresh = [event for event in islice(held, places + 1) if event not in claims][: each.left]
            free = places - len(claims)
            more |= len(fresh) > free
            claims |= dict.fromkeys(fresh[:free], each)

    body, sent = b"", list[bytes]()
    for form, variation, run in _runs(claims, analog_variation):
        block, fitting = _block(form, variation, run, room_bytes - len(body))
        body += block
        sent += run[:fitting]
        if fitting < len(run):
            more = True
            break
    for each in wanted:
        if each.left is not None:
            each.left -= sum(claims[event] is each for event in sent)
    return Chosen(body=body, events=frozenset(sent), more=more)


@cache
def variation_for(form: Form, asked: int, analog_variation: int) -> int:
    """The master's `analog_variation` decides whether analogs carry a time, and the width of the 32-bit ones."""
    if asked:
        fields = VARIATIONS[form.group][asked]
    elif form.kind != "AI":
        fields = _USUAL_FIELDS[form.kind].replace("I", "H" if form.format == "int16" else "I")
    else:
        fields = VARIATIONS[form.group][analog_variation]
        if form.format != "int32":
            fields = f"f{FIELD_OF_FORMAT[form.format]}{fields[2:]}"
    # Only the time that precedes a block can say that the clock was not synchronized.
    return variation_with(form.group, "fo" if fields == "ft" and not form.timely else fields)


def _smallest_bytes(queue: EventQueue, wanted: Sequence[Wanted], analog_variation: int) -> int:
    possible = ["fo" if queue.holds_untimely() else "ft", VARIATIONS[32][analog_variation]]
    possible += [VARIATIONS[each.group][each.variation] for each in wanted if each.variation]
    return 1 + min(map(size_of, possible))


def _runs(claims: dict[bytes, Wanted], analog_variation: int) -> Iterator[tuple[Form, int, list[bytes]]]:
    """Stretches of events that can share an object header."""
    for code, alike in groupby(sorted(claims), _form_code):
        form = FORMS[code]
        events = list(alike)
        asked = [claims[event].variation for event in events]
        variations = {each: variation_for(form, each, analog_variation) for each in set(asked)}
        start = 0
        for variation, same in groupby(map(variations.__getitem__, asked)):
            run = events[start : (start := start + len(list(same)))]
            for part in _close_in_time(run) if VARIATIONS[form.group][variation] == "fo" else [run]:
                yield form, variation, part


def _close_in_time(events: list[bytes]) -> Iterator[list[bytes]]:
    first = 0
    for position, event in enumerate(events):
        if not 0 <= _time_ms(event) - _time_ms(events[first]) <= MAX_RELATIVE_MS:
            yield events[first:position]
            first = position
    yield events[first:]


def _block(form: Form, variation: int, events: list[bytes], room_bytes: int) -> tuple[bytes, int]:
    """As many as fit under one header, and how many that is."""
    group, lead = form.group, b""
    encode, size = _encoder(form, variation)
    if encode is None:
        base_ms = _time_ms(events[0])
        lead = common_time(base_ms, synchronized=form.timely)
        room_bytes -= len(lead)

        def encode(event: bytes) -> bytes:
            return event[INDEX_AT:VALUE_AT] + NUMBERS["H"].pack(_time_ms(event) - base_ms)

    high_octets = bytes(map(_high_index_octet, events))
    narrow = min(len(events) - len(high_octets.lstrip(b"\0")), 0xFF, (room_bytes - _NARROW.size) // (1 + size))
    wide = min(len(events), (room_bytes - _WIDE.size) // (2 + size))
    if wide > max(narrow, 0):
        return lead + _WIDE.pack(group, variation, _WIDE_INDEXES, wide) + b"".join(map(encode, events[:wide])), wide
    if narrow <= 0:
        return b"", 0
    objects = bytearray().join(map(encode, events[:narrow]))
    del objects[1 :: 2 + size]  # the high octet of each index
    return lead + _NARROW.pack(group, variation, _NARROW_INDEXES, narrow) + objects, narrow


@cache
def _encoder(form: Form, variation: int) -> tuple[Callable[[bytes], bytes] | None, int]:
    """What gives an event's 16-bit index and object, unless that depends on the block; and the object's size."""
    fields = VARIATIONS[form.group][variation]

    def converted(event: bytes) -> bytes:
        (value,) = NUMBERS[form.field].unpack_from(event, VALUE_AT)
        return event[INDEX_AT:FLAGS_AT] + encoded(fields, event[FLAGS_AT], value, _time_ms(event))

    encoders: dict[str, Callable[[bytes], bytes] | None] = {
        "f": itemgetter(slice(INDEX_AT, VALUE_AT)),
        "ft": lambda event: event[INDEX_AT:VALUE_AT] + event[TIME_AT:END],
        "fo": None,
        f"f{form.field}": itemgetter(slice(INDEX_AT, TIME_AT)),
        f"f{form.field}t": itemgetter(slice(INDEX_AT, END)),
    }
    return encoders.get(fields, converted), size_of(fields)


def _time_ms(event: bytes) -> int:
    return int.from_bytes(event[TIME_AT:END], "little")
