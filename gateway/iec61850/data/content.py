"""Some members of a data set at one moment, with the reason why each is included."""

from collections.abc import Iterable, Iterator
from functools import lru_cache

from gateway.iec61850.data import tlv, values

MemberValue = tuple[int, int, bytes]
"""A member's position in the data set, the reason for reporting it, and its encoded value."""


class Heading:
    """Which members of a data set a report holds, and why."""

    __slots__ = ("encoded_reasons", "included", "inclusion", "member_count", "positions", "reasons")

    def __init__(self, positions: tuple[int, ...], reasons: tuple[int, ...], member_count: int) -> None:
        self.positions, self.reasons, self.member_count = positions, reasons, member_count
        self.included = sum(1 << member_count - 1 - position for position in positions)
        self.inclusion = values.bit_string(self.included, member_count)
        self.encoded_reasons = b"".join([values.bit_string(reason, 6) for reason in reasons])


heading_of = lru_cache(maxsize=512)(Heading)

Content = tuple[Heading, bytes, float]
"""The heading, the values and the time. It is encoded once, whichever blocks send or buffer it."""


def content_of(changes: Iterable[MemberValue], member_count: int, time_s: float) -> Content:
    positions, reasons, encoded = zip(*changes, strict=True)
    return heading_of(positions, reasons, member_count), b"".join(encoded), time_s


def merged(contents: list[Content]) -> Content:
    """Contents that have no member in common, under the time of the first."""
    heading, _, time_s = contents[0]
    if len(contents) == 1:
        return contents[0]
    return content_of(
        sorted(each for content in contents for each in members_in(content)), heading.member_count, time_s
    )


def members_in(content: Content) -> Iterator[MemberValue]:
    heading, encoded, _ = content
    return zip(heading.positions, heading.reasons, (tlv.wrap(*each) for each in tlv.split(encoded)), strict=True)
