"""Link frames as they are on the wire. py1815's reader drops the octets, which its session then needs again."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from py1815 import crc, link
from py1815.transport import FIR_MASK

_HEADER = struct.Struct("<2xBBHHH")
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
        if length < link.MIN_LENGTH or crc.compute(data[found : body - crc.SIZE]) != checksum:
            start = found + len(link.START)
            continue
        start = found + _FRAME_BYTES[length - link.MIN_LENGTH]
        if start > len(data):
            return None, found
        payload = b""
        for at in range(body, start, _BLOCK_BYTES):
            end = min(at + _BLOCK_BYTES, start) - crc.SIZE
            block = data[at:end]
            if crc.compute(block) != data[end] | data[end + 1] << 8:
                break
            payload += block
        else:
            return Frame(
                control=control, destination=destination, source=source, payload=payload, octets=data[found:start]
            ), start
    return None, len(data) - data.endswith(link.START[:1], start)


def first_blocks(data: bytes) -> Iterator[slice]:
    """In a run of valid frames, the first block of each fragment, with its checksum."""
    start = 0
    while start < len(data):
        body = start + link.HEADER_SIZE
        start += _FRAME_BYTES[data[start + 2] - link.MIN_LENGTH]
        if start > body and data[body] & FIR_MASK:
            yield slice(body, min(body + _BLOCK_BYTES, start))
