"""A report's form on the wire (IEC 61850-8-1 clause 17.2)."""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

from gateway.iec61850.data import tlv, values
from gateway.iec61850.data.content import Content, Heading, MemberValue, content_of, heading_of, members_in
from gateway.iec61850.data.errors import DataAccess
from gateway.iec61850.data.names import SERVER, Name
from gateway.iec61850.mms import pdus
from gateway.iec61850.model.datatypes import Option

_REPORT_LIST = tlv.wrap(0xA1, pdus.name(Name(SERVER, "RPT")))
_SEGMENT_FIELDS_BYTES = 8
_REASON_BYTES = 4


class DataSetIdentity(NamedTuple):
    """What a block's reports say of its data set."""

    reference: str
    revision: int
    member_reference: Callable[[int], str]


class Format:
    """How one enabled block writes its reports. None of this can change until the block is disabled."""

    __slots__ = ("_data_set", "_last", "_opening", "_options", "_pdu_bytes", "_reference_of", "_report_id", "_revision")

    def __init__(self, report_id: str, options: int, subject: DataSetIdentity, pdu_bytes: int) -> None:
        self._report_id = values.text(report_id)
        self._options = options & ~Option.SEGMENTATION
        self._opening = self._report_id + values.bit_string(self._options, 10)
        self._data_set = values.text(subject.reference) if options & Option.DATA_SET else b""
        self._revision = values.unsigned(subject.revision) if options & Option.REVISION else b""
        self._reference_of, self._pdu_bytes = subject.member_reference, pdu_bytes
        self._last: tuple[Heading | None, int, bytes, bytes, bytes] = None, 0, b"", b"", b""
        """An unbuffered report's heading and size, and what came before, between and after the parts that vary."""

    def pdus(self, content: Content, sequence: int, entry: tuple[int, bool] | None = None) -> Iterable[bytes]:
        """`entry` is a buffered report's id, and whether entries were lost before it."""
        heading, encoded, time_s = content
        options = self._options
        stamp = _sequence_number(sequence) if options & Option.SEQUENCE_NUMBER else b""
        if options & Option.TIME:
            stamp += values.entry_time(time_s)
        last_heading, size, before, between, after = self._last
        if heading is last_heading and len(stamp) + len(encoded) == size:
            return (b"".join((before, stamp, between, encoded, after)),)
        whole = self._pdu(self._opening + stamp, content, entry, b"")
        if len(whole) > self._pdu_bytes:
            return self._segmented(content, stamp, entry)
        if entry is None:
            stamp_at = whole.index(self._opening) + len(self._opening)
            after = heading.encoded_reasons if options & Option.REASON else b""
            between = whole[stamp_at + len(stamp) : len(whole) - len(encoded) - len(after)]
            self._last = heading, len(stamp) + len(encoded), whole[:stamp_at], between, after
        return (whole,)

    def _pdu(self, opening: bytes, content: Content, entry: tuple[int, bool] | None, numbering: bytes) -> bytes:
        """`opening` goes up to the sequence number and the time."""
        options = self._options
        heading, encoded, _ = content
        body = b"".join(
            (
                opening,
                self._data_set,
                self._entry(*entry) if entry else b"",
                self._revision,
                numbering,
                heading.inclusion,
                b"".join(map(self._reference, heading.positions)) if options & Option.REFERENCE else b"",
                encoded,
                heading.encoded_reasons if options & Option.REASON else b"",
            )
        )
        return _before(len(body)) + body

    def _entry(self, entry_id: int, overflow: bool) -> bytes:
        flag = values.boolean(overflow) if self._options & Option.OVERFLOW else b""
        return flag + values.octets(entry_id.to_bytes(8)) if self._options & Option.ENTRY_ID else flag

    def _reference(self, position: int) -> bytes:
        return values.text(self._reference_of(position)) if self._options & Option.REFERENCE else b""

    def _segmented(self, content: Content, stamp: bytes, entry: tuple[int, bool] | None) -> Iterator[bytes]:
        count, time_s = content[0].member_count, content[2]
        opening = self._report_id + values.bit_string(self._options | Option.SEGMENTATION, 10) + stamp
        empty = self._pdu(opening, (heading_of((), (), count), b"", time_s), entry, b"")
        segments = self._segments(content, self._pdu_bytes - len(empty) - _SEGMENT_FIELDS_BYTES * 2)
        for number, segment in enumerate(segments):
            numbering = values.unsigned(number) + values.boolean(number + 1 < len(segments))
            yield self._pdu(opening, content_of(segment, count, time_s), entry, numbering)

    def _segments(self, content: Content, room_bytes: int) -> list[list[MemberValue]]:
        """A member cannot be divided, so one that fits in no segment is reported as an error."""
        segments: list[list[MemberValue]] = []
        left_bytes = 0
        for at, reason, value in members_in(content):
            extra_bytes = len(self._reference(at)) + _REASON_BYTES
            sent = value if len(value) + extra_bytes <= room_bytes else values.failure(DataAccess.UNSUPPORTED)
            if len(sent) + extra_bytes > left_bytes:
                segments.append([])
                left_bytes = room_bytes
            segments[-1].append((at, reason, sent))
            left_bytes -= len(sent) + extra_bytes
        return segments


_sequence_number = lru_cache(maxsize=256)(values.unsigned)


@lru_cache(maxsize=512)
def _before(body_bytes: int) -> bytes:
    return pdus.information_report(_REPORT_LIST, bytes(body_bytes))[:-body_bytes]
