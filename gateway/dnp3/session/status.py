"""The internal indications (IIN) that every response carries, and what a confirm settles."""

from typing import NamedTuple

from py1815.application import SEQ_MASK, UNS_MASK, FunctionCode, IIN2Bit, IINBit

from gateway.dnp3.events import EventQueue
from gateway.dnp3.session.owner import Owner

# As plain numbers, because looking up an enum's member is slow.
_RESPONSE, _UNSOLICITED = int(FunctionCode.RESPONSE), int(FunctionCode.UNSOLICITED_RESPONSE)
_RESTART, _NEED_TIME, _BROADCAST = int(IINBit.DEVICE_RESTART), int(IINBit.NEED_TIME), int(IINBit.BROADCAST)
_OVERFLOW = int(IIN2Bit.EVENT_BUFFER_OVERFLOW)
_NOTHING = frozenset[bytes]()


class Sent(NamedTuple):
    """A fragment that waits for its confirm, with what it told the master."""

    fragment: bytes
    at_s: float
    events: frozenset[bytes] = _NOTHING
    losses: int = 0
    told_of_broadcast: bool = False

    @property
    def sequence(self) -> int:
        return self.fragment[0] & SEQ_MASK


class SessionStatus:
    __slots__ = ("_owner", "broadcast", "events", "need_time", "restarted")

    def __init__(self, owner: Owner, events: EventQueue) -> None:
        self._owner, self.events = owner, events
        self.restarted, self.need_time = True, False
        self.broadcast: int | None = None
        """The address of a broadcast that the master has yet to be told of."""

    def restart(self) -> None:
        self.restarted, self.need_time, self.broadcast = True, False, None

    def header(self, control: int, errors: int = 0, carried: frozenset[bytes] = _NOTHING) -> bytes:
        """A response's first four octets. `carried` are the events in it, which do not count as waiting."""
        events = self.events
        first = self._owner.indications() | events.waiting_bits(carried)
        if self.restarted:
            first |= _RESTART
        if self.need_time:
            first |= _NEED_TIME
        if self.broadcast is not None:
            first |= _BROADCAST
        function = _UNSOLICITED if control & UNS_MASK else _RESPONSE
        return bytes((control, function, first, errors | _OVERFLOW if events.overflowed else errors))

    def confirmed(self, sent: Sent) -> None:
        if sent.told_of_broadcast:
            self.broadcast = None
        self.events.confirm(sent.events, sent.losses)
