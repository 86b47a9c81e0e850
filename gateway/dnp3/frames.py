"""Link frames as they are on the wire."""

import struct
from functools import lru_cache
from typing import NamedTuple

from fastcrc.crc16 import dnp as crc_of
from py1815 import crc, link

_HEADER, _UNCHECKED_HEADER = struct.Struct("<2xBBHHH"), struct.Struct("<2sBBHH")
_CRC = struct.Struct("<H")
_BLOCK_BYTES = link.DATA_BLOCK_SIZE + crc.SIZE
_FRAME_BYTES = [link.frame_size(payload_bytes) for payload_bytes in range(link.MAX_USER_DATA + 1)]


class Frame(NamedTuple):
    control: int
    destination: int
    source: int
    payload: bytes
    octets: bytes


def next_frame(data: bytes, start: int) -> tuple[Frame | None, int]:
    """The first valid frame from `start` on, and where it ends. If there is none: None, and where one may yet begin."""
    while (found := data.find(link.START, start)) >= 0:
        body = found + link.HEADER_SIZE
        if body > len(data):
            return None, found
        length, control, destination, source, checksum = _HEADER.unpack_from(data, found)
        if length < link.MIN_LENGTH or crc_of(data[found : body - crc.SIZE]) != checksum:
            start = found + len(link.START)
            continue
        start = found + _FRAME_BYTES[length - link.MIN_LENGTH]
        if start > len(data):
            return None, found
        payload = b""
        for at in range(body, start, _BLOCK_BYTES):
            end = min(at + _BLOCK_BYTES, start) - crc.SIZE
            block = data[at:end]
            if crc_of(block) != data[end] | data[end + 1] << 8:
                break
            payload += block
        else:
            return Frame(
                control=control, destination=destination, source=source, payload=payload, octets=data[found:start]
            ), start
    return None, len(data) - data.endswith(link.START[:1], start)


def build_frame(control: int, destination: int, source: int, payload: bytes = b"") -> bytes:
    parts = [_checked_header(control, destination, source, len(payload))]
    for at in range(0, len(payload), link.DATA_BLOCK_SIZE):
        block = payload[at : at + link.DATA_BLOCK_SIZE]
        parts += block, _CRC.pack(crc_of(block))
    return b"".join(parts)


@lru_cache(maxsize=64)
def _checked_header(control: int, destination: int, source: int, payload_bytes: int) -> bytes:
    header = _UNCHECKED_HEADER.pack(link.START, link.MIN_LENGTH + payload_bytes, control, destination, source)
    return header + _CRC.pack(crc_of(header))
