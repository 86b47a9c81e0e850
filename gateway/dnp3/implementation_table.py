"""The Device Profile's implementation table, made from the tables that the session itself uses."""

from collections.abc import Iterator
from typing import NamedTuple

from py1815.application import FunctionCode as Function

from gateway.dnp3.events import Form
from gateway.dnp3.objects import DEADBAND_GROUP, EVENT_GROUP, PACKED, STATE_SHIFT, STATIC_GROUP, VARIATIONS
from gateway.dnp3.section import MasterSection
from gateway.dnp3.session.event_blocks import variation_for
from gateway.dnp3.station_points import StationPoints

_RANGE, _ALL, _COUNT, _INDEXED, _ONE = (0x00, 0x01), (0x06,), (0x07, 0x08), (0x17, 0x28), (0x07,)
_POINTS = _RANGE + _ALL + _INDEXED
_TITLES = {
    "BI": "Binary Input",
    "DBI": "Double-bit Binary Input",
    "BO": "Binary Output",
    "CTR": "Counter",
    "FCTR": "Frozen Counter",
    "AI": "Analog Input",
    "AO": "Analog Output Status",
}
_WORDS = {
    "f": "flags",
    **dict.fromkeys("hH", "16-bit value"),
    **dict.fromkeys("iI", "32-bit value"),
    "r": "single-precision value",
    "d": "double-precision value",
    "t": "time",
    "o": "relative time",
}
_COMMANDS = {
    "BO": [(12, 1, "Control Relay Output Block")],
    "AO": [(41, 1, "Analog Output - 32-bit"), (41, 2, "Analog Output - 16-bit")],
}
_FLOAT_COMMANDS = [
    (41, 3, "Analog Output - single-precision floating point"),
    (41, 4, "Analog Output - double-precision floating point"),
]
_FREEZES = (Function.IMMED_FREEZE, Function.IMMED_FREEZE_NR, Function.FREEZE_CLEAR, Function.FREEZE_CLEAR_NR)

Use = tuple[int, tuple[int, ...]]
"""A function code, and its qualifiers."""


class Row(NamedTuple):
    group: int
    variation: int
    description: str
    request: Use | None = None
    response: Use | None = None


def rows(points: StationPoints, master: MasterSection, sets_time: bool) -> list[Row]:
    kinds = {point.kind for point in points.map.served}
    found = [row for kind in kinds for row in _point_rows(kind)]
    found += [*_command_rows(kinds, points.takes_floats), *_other_rows(kinds, sets_time)]
    if master.unsolicited != "never":
        found += _unsolicited_rows(points, master.analog_event_variation)
    return sorted(found, key=lambda row: (row.group, row.variation))


def _variations(group: int, title: str) -> Iterator[tuple[int, int, str]]:
    for variation, fields in VARIATIONS[group].items():
        yield (
            group,
            variation,
            f"{title} - {fields if fields == PACKED else ', '.join(map(_WORDS.__getitem__, fields))}",
        )


def _readable(group: int, title: str, asked: tuple[int, ...], answered: tuple[int, ...]) -> Iterator[Row]:
    yield Row(group, 0, f"{title} - any variation", request=(Function.READ, asked))
    for each in _variations(group, title):
        yield Row(*each, request=(Function.READ, asked), response=(Function.RESPONSE, answered))


def _point_rows(kind: str) -> Iterator[Row]:
    group, title = STATIC_GROUP[kind], _TITLES[kind]
    yield from _readable(group, title, _POINTS, _RANGE + _INDEXED)
    if kind in EVENT_GROUP:
        yield Row(group, 0, f"{title} - any variation", request=(Function.ASSIGN_CLASS, _POINTS))
        yield from _readable(EVENT_GROUP[kind], f"{title} Event", _ALL + _COUNT, _INDEXED)
    if kind == "AI":
        yield from _readable(DEADBAND_GROUP, f"{title} Deadband", _POINTS, _RANGE + _INDEXED)
        for each in _variations(DEADBAND_GROUP, f"{title} Deadband"):
            yield Row(*each, request=(Function.WRITE, _RANGE + _INDEXED))
    if kind == "FCTR":
        for function in _FREEZES:
            yield Row(STATIC_GROUP["CTR"], 0, "Counter - any variation", request=(function, _RANGE + _ALL))


def _command_rows(kinds: set[str], takes_floats: bool) -> Iterator[Row]:
    commands = [each for kind in kinds for each in _COMMANDS.get(kind, ())]
    for each in commands + _FLOAT_COMMANDS * (takes_floats and "AO" in kinds):
        for function in (Function.SELECT, Function.OPERATE, Function.DIRECT_OPERATE):
            yield Row(*each, request=(function, _INDEXED), response=(Function.RESPONSE, _INDEXED))
        yield Row(*each, request=(Function.DIRECT_OPERATE_NR, _INDEXED))


def _other_rows(kinds: set[str], sets_time: bool) -> Iterator[Row]:
    read = Function.READ, (0x00, *_ALL)
    yield Row(0, 254, "Device Attributes - all attributes", request=read)
    yield Row(0, 255, "Device Attributes - list of variations", request=read, response=(Function.RESPONSE, (0x00,)))
    if sets_time:
        yield Row(50, 1, "Time and Date - absolute time", request=(Function.WRITE, _ONE))
        yield Row(50, 3, "Time and Date - last recorded time", request=(Function.WRITE, _ONE))
    if kinds & {"BI", "DBI"}:
        yield from _common_times(Function.RESPONSE)
    yield Row(52, 2, "Time Delay - fine", response=(Function.RESPONSE, _ONE))
    for number in range(4):
        named = 60, number + 1, f"Class Objects - class {number} data"
        yield Row(*named, request=(Function.READ, _ALL + _COUNT if number else _ALL))
        yield Row(*named, request=(Function.ASSIGN_CLASS, _ALL))
    yield Row(80, 1, "Internal Indications - packed", request=(Function.WRITE, _RANGE))


def _common_times(function: int) -> Iterator[Row]:
    for variation, clock in ((1, "synchronized"), (2, "unsynchronized")):
        yield Row(51, variation, f"Common Time of Occurrence - {clock}", response=(function, _ONE))


def _unsolicited_rows(points: StationPoints, analog_variation: int) -> Iterator[Row]:
    forms = {
        Form(kind=point.kind, format=point.format, timely=timely or point.kind not in STATE_SHIFT)
        for point in points.map.served
        if point.kind in EVENT_GROUP
        for timely in (True, False)
    }
    sent = {(form.group, variation_for(form, 0, analog_variation)) for form in forms}
    for kind, group in EVENT_GROUP.items():
        for each in _variations(group, f"{_TITLES[kind]} Event"):
            if each[:2] in sent:
                yield Row(*each, response=(Function.UNSOLICITED_RESPONSE, _INDEXED))
    if not all(form.timely for form in forms):
        yield from _common_times(Function.UNSOLICITED_RESPONSE)
    for number in (1, 2, 3):
        for function in (Function.ENABLE_UNSOLICITED, Function.DISABLE_UNSOLICITED):
            yield Row(60, number + 1, f"Class Objects - class {number} data", request=(function, _ALL))
