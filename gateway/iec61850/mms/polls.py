"""Frames so short that every length in them takes one byte, and so all that comes before the invoke id is known."""

from functools import lru_cache

from gateway.iec61850.mms import association

PDU_AT = 20
_ID_AT = 24  # after the PDU's tag and length, and the invoke id's
_REQUEST, _RESPONSE = 0xA0, 0xA1


@lru_cache(maxsize=1024)
def _head(context: int, pdu_tag: int, frame_bytes: int) -> bytes:
    pdu_bytes = frame_bytes - PDU_AT
    transport = b"\x03\x00\x00%c\x02\xf0\x80" % frame_bytes
    return transport + association.envelope(context, pdu_bytes) + bytes([pdu_tag, pdu_bytes - 2, 0x02])


def is_short_request(frame: bytes, context: int) -> bool:
    if not (_ID_AT < len(frame) < 0x80 and 0 <= context < 0x80):
        return False
    return frame.startswith(_head(context, _REQUEST, len(frame))) and 0 < frame[_ID_AT - 1] <= 5


def service_of(frame: bytes) -> bytes:
    return frame[_ID_AT + frame[_ID_AT - 1] :]


def answer(request: bytes, context: int, value: bytes) -> bytes:
    """The response to a read of one value, which must be short too."""
    invoke_id = request[_ID_AT - 1 : _ID_AT + request[_ID_AT - 1]]
    rest = b"%b\xa4%c\xa1%c%b" % (invoke_id, len(value) + 2, len(value), value)
    return _head(context, _RESPONSE, _ID_AT - 1 + len(rest)) + rest
