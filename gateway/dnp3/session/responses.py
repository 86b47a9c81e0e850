"""Answers to reads, fragment by fragment, and the confirms that they wait for."""

from collections import deque

from py1815.application import CON_MASK, FIN_MASK, FIR_MASK, RESPONSE_HEADER_SIZE, SEQ_MASK, ObjectHeader
from py1815.link import Broadcast

from gateway.dnp3.objects import FRAGMENT_BYTES
from gateway.dnp3.session.event_blocks import NO_EVENTS, Wanted, choose
from gateway.dnp3.session.owner import Options
from gateway.dnp3.session.status import Sent, SessionStatus

BODY_BYTES = FRAGMENT_BYTES - RESPONSE_HEADER_SIZE
MOST_EVENT_FRAGMENTS = 16
"""Events may come as fast as they are read, and the static values must have their turn."""


class Responses:
    """Events go first. The static values are those of the moment of the request, so no event may follow them."""

    __slots__ = ("_blocks", "_confirmed", "_fragments", "_options", "_status", "_wanted", "awaited", "request")

    def __init__(self, status: SessionStatus, options: Options) -> None:
        self._status, self._options = status, options
        self.awaited: Sent | None = None
        self.request = b""
        """The request that the awaited fragment answers, if that is the first."""
        self._wanted: list[Wanted] = []
        self._blocks: deque[bytes] | None = None
        """The static values that are still to go. None once the last fragment has gone."""
        self._fragments = 0
        self._confirmed: int | None = None
        """The sequence number of the fragment before the awaited one."""

    def abandon(self) -> None:
        """Unconfirmed events stay in the queue."""
        self.awaited = self._blocks = self._confirmed = None
        self.request, self._wanted, self._fragments = b"", [], 0

    def wait_s(self, now_s: float) -> float:
        """How much longer a confirm may take."""
        return 0.0 if self.awaited is None else max(self.awaited.at_s + self._options.confirm_timeout_s - now_s, 0.0)

    def begin(
        self, request: bytes, event_headers: tuple[ObjectHeader, ...], blocks: list[bytes], now_s: float
    ) -> bytes:
        self._blocks, self.request = deque(blocks), request
        if self._status.events.total:
            self._wanted = [_wanted_by(header) for header in event_headers]
        return self._next_fragment(FIR_MASK | request[0] & SEQ_MASK, now_s)

    def is_too_late(self, sequence: int, now_s: float) -> bool:
        sent = self.awaited
        return sent is not None and sent.sequence == sequence and now_s - sent.at_s > self._options.confirm_timeout_s

    def confirm(self, sequence: int, now_s: float) -> bytes:
        """The next fragment, if there is one."""
        sent = self.awaited
        if sent is None:
            return b""
        if sequence == self._confirmed:  # the master has not had what followed
            return sent.fragment
        if sequence != sent.sequence:
            return b""
        self._status.confirmed(sent)
        if self._blocks is None:
            self.abandon()
            return b""
        self._confirmed, self.request = sequence, b""
        return self._next_fragment(CON_MASK | sequence + 1 & SEQ_MASK, now_s)

    def tell_of_broadcast(self, response: bytes, request: bytes, now_s: float) -> bytes:
        """Most broadcasts are told of until the master confirms a response that does so."""
        if self._status.broadcast == Broadcast.NO_CONFIRM:
            self._status.broadcast = None
            return response
        response = bytes([response[0] | CON_MASK]) + response[1:]
        if self.awaited is None or self.awaited.sequence != response[0] & SEQ_MASK:
            self.awaited, self.request = Sent(fragment=response, at_s=now_s), request
        self.awaited = self.awaited._replace(fragment=response, told_of_broadcast=True)
        return response

    def _next_fragment(self, control: int, now_s: float) -> bytes:
        queue, blocks, chosen = self._status.events, self._blocks, NO_EVENTS
        self._fragments += 1
        if self._wanted:
            chosen = choose(queue, self._wanted, self._options.analog_event_variation, BODY_BYTES)
        body = chosen.body
        if not chosen.more or self._fragments >= MOST_EVENT_FRAGMENTS:
            while blocks and len(body) + len(blocks[0]) <= BODY_BYTES:
                body += blocks.popleft()
            if len(body) > len(chosen.body) or self._fragments >= MOST_EVENT_FRAGMENTS:
                self._wanted = []
            if not blocks:
                control, self._blocks = control | FIN_MASK, None
        if chosen.events or queue.overflowed or not control & FIN_MASK:
            control |= CON_MASK
        fragment = self._status.header(control, 0, chosen.events) + body
        if control & CON_MASK:
            self.awaited = Sent(fragment=fragment, at_s=now_s, events=chosen.events, losses=queue.losses)
        return fragment


def _wanted_by(header: ObjectHeader) -> Wanted:
    if event_class := header.event_class:
        return Wanted(event_class=event_class, left=header.count)
    return Wanted(group=header.group, variation=header.variation, left=header.count)
