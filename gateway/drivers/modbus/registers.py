"""Register types, and how reads are merged into blocks. No I/O."""

import math
import struct
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

Table = Literal["holding", "input", "coil", "discrete"]
NumberType = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]

MAX_BLOCK = 125
BIT_TABLES = ("coil", "discrete")

_FORMATS = {
    name: struct.Struct(f">{code}")
    for name, code in {
        "int16": "h",
        "uint16": "H",
        "int32": "i",
        "uint32": "I",
        "int64": "q",
        "uint64": "Q",
        "float32": "f",
        "float64": "d",
    }.items()
}


class RegisterSpan(NamedTuple):
    table: Table
    address: int
    size: int

    @property
    def end(self) -> int:
        return self.address + self.size

    def __str__(self) -> str:
        return f"{self.table} {self.address}" + (f" to {self.end - 1}" if self.size > 1 else "")


Block = tuple[RegisterSpan, list[RegisterSpan]]
"""One request, and the values that it covers."""


def merge(spans: Iterable[RegisterSpan], max_gap: int, max_block: int = MAX_BLOCK) -> list[Block]:
    """The fewest requests that cover `spans`. No value is split, for its halves could be of different moments."""
    blocks: list[Block] = []
    for span in sorted(set(spans)):
        if blocks:
            block, members = blocks[-1]
            size = max(block.end, span.end) - block.address
            if span.table == block.table and span.address - block.end <= max_gap and size <= max_block:
                members.append(span)
                blocks[-1] = block._replace(size=size), members
                continue
        blocks.append((span, [span]))
    return blocks


def size_of(number_type: NumberType) -> int:
    return _FORMATS[number_type].size // 2


def _bytes(words: Sequence[int]) -> bytes:
    return struct.pack(f">{len(words)}H", *words)


def decode_number(number_type: NumberType, words: Sequence[int]) -> float | None:
    """`words` come high word first. NaN and infinity are no measurements, and give None."""
    number: float = _FORMATS[number_type].unpack(_bytes(words))[0]
    return number if math.isfinite(number) else None


def encode_number(number_type: NumberType, number: float) -> tuple[int, ...]:
    """Raises OverflowError where the number does not fit: wrapping round would reverse a command."""
    try:
        packed = _FORMATS[number_type].pack(number if number_type.startswith("float") else round(number))
    except (struct.error, OverflowError, ValueError):
        raise OverflowError(f"{number:g} does not fit in {number_type}") from None
    return struct.unpack(f">{len(packed) // 2}H", packed)


def decode_text(words: Sequence[int]) -> str:
    text = _bytes(words).partition(b"\0")[0].decode(errors="replace")
    return "".join(filter(str.isprintable, text)).strip()


def as_hex(words: Sequence[int]) -> str:
    return " ".join(f"{word:04X}" for word in words)
