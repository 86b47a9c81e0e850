"""A report's content, and its form on the wire (IEC 61850-8-1 clause 17.2)."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

from gateway.iec61850.mms import pdus, tlv, values
from gateway.iec61850.mms.errors import Access
from gateway.iec61850.model.datatypes import Option, Trigger

Change = tuple[int, int, bytes]
"""A member's position in the data set, the reason for reporting it, and its encoded value."""

_REPORT_LIST = tlv.wrap(0xA1, pdus.name(pdus.Name(pdus.SERVER, "RPT")))
_SEGMENT_FIELDS_BYTES = 8
_REASON_BYTES = 4


class Content(NamedTuple):
    """Encoded once, whichever blocks send or buffer it. `included` has a bit for each member, the first highest."""

    included: int
    values: bytes
    reasons: bytes


def content_of(changes: list[Change], member_count: int) -> Content:
    positions, reasons, encoded = zip(*changes, strict=True)
    return Content(_inclusion(positions, member_count), b"".join(encoded), bytes(reasons))


@lru_cache(maxsize=512)
def _inclusion(positions: tuple[int, ...], member_count: int) -> int:
    return sum(1 << member_count - 1 - position for position in positions)


def wanted(changes: list[Change], triggers: int) -> list[Change]:
    """The changes that a block asked for. A data change is not also given as an update."""
    both = Trigger.DATA_CHANGE | Trigger.DATA_UPDATE
    if triggers & both != both:
        return [(at, reason & triggers, value) for at, reason, value in changes if reason & triggers]
    return [
        (at, reason & triggers & ~(Trigger.DATA_UPDATE if reason & Trigger.DATA_CHANGE else 0), value)
        for at, reason, value in changes
        if reason & triggers
    ]


class Format:
    """How one enabled block writes its reports. None of this can change until the block is disabled."""

    __slots__ = ("_count", "_data_set", "_options", "_pdu_bytes", "_reference_of", "_report_id", "_revision")

    def __init__(
        self,
        report_id: str,
        options: int,
        data_set: str,
        revision: int,
        member_count: int,
        reference_of: Callable[[int], str],
        pdu_bytes: int,
    ) -> None:
        self._report_id = values.text(report_id)
        self._options = options & ~Option.SEGMENTATION
        self._data_set = values.text(data_set) if options & Option.DATA_SET else b""
        self._revision = values.unsigned(revision) if options & Option.REVISION else b""
        self._count, self._reference_of, self._pdu_bytes = member_count, reference_of, pdu_bytes

    def pdus(self, content: Content, sequence: int, time_s: float, entry_id: int, overflow: bool) -> Iterator[bytes]:
        options = self._options
        optional = b"".join(
            (
                values.unsigned(sequence) if options & Option.SEQUENCE_NUMBER else b"",
                values.entry_time(time_s) if options & Option.TIME else b"",
                self._data_set,
                values.boolean(overflow) if options & Option.OVERFLOW else b"",
                values.octets(entry_id.to_bytes(8)) if options & Option.ENTRY_ID else b"",
                self._revision,
            )
        )
        whole = self._pdu(options, optional, content)
        if len(whole) <= self._pdu_bytes:
            yield whole
            return
        empty = self._pdu(options, optional, Content(0, b"", b""))
        segments = self._segments(content, self._pdu_bytes - len(empty) - _SEGMENT_FIELDS_BYTES * 2)
        for number, segment in enumerate(segments):
            numbering = values.unsigned(number) + values.boolean(number + 1 < len(segments))
            yield self._pdu(options | Option.SEGMENTATION, optional + numbering, content_of(segment, self._count))

    def _pdu(self, options: int, optional: bytes, content: Content) -> bytes:
        references = map(self._reference, self._positions(content)) if options & Option.REFERENCE else ()
        fields = (
            self._report_id,
            _bits(options, 10),
            optional,
            _bits(content.included, self._count),
            *references,
            content.values,
            _reasons(content.reasons) if options & Option.REASON else b"",
        )
        return pdus.information_report(_REPORT_LIST, b"".join(fields))

    def _positions(self, content: Content) -> list[int]:
        return [at for at in range(self._count) if content.included >> self._count - 1 - at & 1]

    def _reference(self, position: int) -> bytes:
        return values.text(self._reference_of(position)) if self._options & Option.REFERENCE else b""

    def _segments(self, content: Content, room_bytes: int) -> list[list[Change]]:
        """A member cannot be divided, so one that fits in no segment is reported as an error."""
        segments: list[list[Change]] = []
        left_bytes = 0
        for at, reason, field in zip(self._positions(content), content.reasons, tlv.split(content.values), strict=True):
            value, extra_bytes = tlv.wrap(*field), len(self._reference(at)) + _REASON_BYTES
            if len(value) + extra_bytes > room_bytes:
                value = values.failure(Access.UNSUPPORTED)
            if len(value) + extra_bytes > left_bytes:
                segments.append([])
                left_bytes = room_bytes
            segments[-1].append((at, reason, value))
            left_bytes -= len(value) + extra_bytes
        return segments


_bits = lru_cache(maxsize=512)(values.bit_string)


@lru_cache(maxsize=512)
def _reasons(reasons: bytes) -> bytes:
    return b"".join([values.bit_string(reason, 6) for reason in reasons])
