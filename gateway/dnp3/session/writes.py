"""What a master can write: the restart bit, the time, and deadbands."""

import struct
from collections.abc import Iterator

from py1815.application import ObjectHeader, QualifierCode
from py1815.objects import TIME_SIZE

from gateway.dnp3.objects import DEADBAND_GROUP, NUMBERS, VARIATIONS, ParameterError, UnknownObject
from gateway.dnp3.session.owner import Owner
from gateway.dnp3.session.requests import Request
from gateway.dnp3.session.status import SessionStatus

_INDICATIONS, _RESTART_INDEX = (80, 1), 7
_TIME, _RECORDED_TIME = (50, 1), (50, 3)

# By qualifier: the width of its numbers, and whether each object has its own index. If not, they are a range.
_ADDRESSING: dict[int, tuple[str, bool]] = {
    QualifierCode.UINT8_START_STOP: ("B", False),
    QualifierCode.UINT16_START_STOP: ("H", False),
    QualifierCode.UINT8_COUNT_UINT8_INDEX: ("B", True),
    QualifierCode.UINT16_COUNT_UINT16_INDEX: ("H", True),
}


class Writes:
    __slots__ = ("_owner", "_sets_time", "_status", "recorded_at_s")

    def __init__(self, owner: Owner, status: SessionStatus, sets_time: bool) -> None:
        self._owner, self._status, self._sets_time = owner, status, sets_time
        self.recorded_at_s: float | None = None
        """When the master said "record the current time". It then writes what its own clock showed."""

    def write(self, request: Request, now_s: float) -> None:
        if not request.headers:
            raise ParameterError("it names nothing to write")
        header = request.headers[0]
        target = header.group, header.variation
        if target == _INDICATIONS and header.start == header.stop == _RESTART_INDEX:
            self._status.restarted = False
        elif target in (_TIME, _RECORDED_TIME) and _is_single(header):
            self._write_time(request.data, target == _RECORDED_TIME, now_s)
        elif header.group == DEADBAND_GROUP:
            self._owner.write_deadbands(list(_deadbands(request.objects)))
        else:
            raise UnknownObject(f"group {header.group} variation {header.variation} cannot be written like this")

    def _write_time(self, data: bytes, recorded: bool, now_s: float) -> None:
        if not self._sets_time:
            raise UnknownObject("this master does not set the time")
        if len(data) != TIME_SIZE:
            raise ParameterError(f"a time has {TIME_SIZE} octets")
        utc_ms = int.from_bytes(data, "little")
        if recorded:
            if self.recorded_at_s is None:
                raise ParameterError("no time has been recorded")
            utc_ms += round((now_s - self.recorded_at_s) * 1000)
            self.recorded_at_s = None
        self._owner.set_time(utc_ms)
        self._status.need_time = False


def _is_single(header: ObjectHeader) -> bool:
    return header.qualifier is QualifierCode.UINT8_COUNT and header.count == 1


def _deadbands(objects: bytes) -> Iterator[tuple[int, float]]:
    at = 0

    def take(layout: str) -> tuple[int, ...]:
        nonlocal at
        start, at = at, at + struct.calcsize(f"<{layout}")
        if at > len(objects):
            raise ParameterError("its deadbands are cut short")
        return struct.unpack_from(f"<{layout}", objects, start)

    while at < len(objects):
        group, variation, qualifier = take("BBB")
        if group != DEADBAND_GROUP or variation not in VARIATIONS[group]:
            raise UnknownObject(f"group {group} variation {variation} is not a deadband")
        if qualifier not in _ADDRESSING:
            raise ParameterError("deadbands need a range, or an index each")
        (width, indexed), number = _ADDRESSING[qualifier], NUMBERS[VARIATIONS[group][variation]].format[1:]
        if indexed:
            for _ in range(*take(width)):
                index, deadband = take(width + number)
                yield index, deadband
        else:
            first, last = take(width * 2)
            if last < first:
                raise ParameterError("a range ends before it begins")
            for index in range(first, last + 1):
                yield index, take(number)[0]
