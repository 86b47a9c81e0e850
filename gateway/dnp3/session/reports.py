"""Unsolicited responses.

After a restart an empty one announces the outstation, and is repeated until it is confirmed. Then the events of the
enabled classes are reported, one fragment at a time. When the retries run out, the outstation rests until there is a
new event or a request, or a minute has passed.
"""

from enum import Enum, auto

from py1815.application import CON_MASK, SEQ_MASK, UNS_MASK

from gateway.dnp3.session.event_blocks import NO_EVENTS, Wanted, choose
from gateway.dnp3.session.owner import Options
from gateway.dnp3.session.requests import WHOLE
from gateway.dnp3.session.responses import BODY_BYTES
from gateway.dnp3.session.status import Sent, SessionStatus

REST_S = 60.0


class State(Enum):
    UNANNOUNCED = auto()
    ANNOUNCING = auto()
    IDLE = auto()
    REPORTING = auto()
    RESTING = auto()


# What each thing that can happen makes of a state. A state that is not listed stays.
_SENT = {State.UNANNOUNCED: State.ANNOUNCING, State.IDLE: State.REPORTING, State.RESTING: State.REPORTING}
_CONFIRMED = {State.ANNOUNCING: State.IDLE, State.REPORTING: State.IDLE}
_WITHDRAWN = {State.ANNOUNCING: State.UNANNOUNCED, State.REPORTING: State.IDLE, State.RESTING: State.IDLE}
_OUT_OF_RETRIES = {State.REPORTING: State.RESTING}
_MASTER_HEARD = {State.RESTING: State.IDLE}

_BEFORE_EVENTS, _RESTING = (State.UNANNOUNCED, State.ANNOUNCING), State.RESTING


class Reports:
    __slots__ = ("_options", "_rest", "_retries", "_sequence", "_state", "_status", "_wanted", "awaited", "classes")

    def __init__(self, status: SessionStatus, options: Options) -> None:
        self._status, self._options = status, options
        self._state = State.UNANNOUNCED
        self.classes = frozenset[int]()
        self._wanted: list[Wanted] = []
        self.awaited: Sent | None = None
        self._sequence = self._retries = 0
        self._rest = 0.0, 0
        """When the rest ends, and how many events there had been when it began."""

    def enable(self, classes: frozenset[int]) -> None:
        self.classes, self._wanted = classes, [Wanted(event_class=each) for each in sorted(classes)]

    def restart(self) -> None:
        self.enable(frozenset())
        self._state, self.awaited = State.UNANNOUNCED, None

    def master_heard(self) -> None:
        if self._state is _RESTING:
            self._move(_MASTER_HEARD)

    def withdraw(self) -> None:
        """Stop waiting for a confirm. The events stay in the queue."""
        self._move(_WITHDRAWN)
        self.awaited = None

    def wait_s(self, now_s: float, held_s: float) -> float | None:
        """Until `send` is due; None if it is not. Nothing is sent for `held_s`, while a read awaits its confirm."""
        if self.awaited is not None:
            left_s = self.awaited.at_s + self._options.unsolicited_timeout_s - now_s
            return left_s if left_s > 0 else held_s
        queue = self._status.events
        if not self._options.unsolicited or not (self._state in _BEFORE_EVENTS or queue.holds_any(self.classes)):
            return None
        if self._state is _RESTING and not held_s and self._rest[1] == queue.added:
            return max(self._rest[0] - now_s, 0.0)
        return held_s

    def gives_up(self, now_s: float) -> bool:
        """In place of a retry, when there have been enough."""
        limit = self._options.unsolicited_retries
        if limit is None or self._state not in _OUT_OF_RETRIES or self._retries < limit:
            return False
        self._move(_OUT_OF_RETRIES)
        self.awaited, self._rest = None, (now_s + REST_S, self._status.events.added)
        return True

    def send(self, now_s: float) -> bytes:
        """A retry keeps its sequence number only if it is the same in every octet."""
        status, earlier, chosen = self._status, self.awaited, NO_EVENTS
        if self._state not in _BEFORE_EVENTS:
            chosen = choose(status.events, self._wanted, self._options.analog_event_variation, BODY_BYTES)
            if not chosen.events:
                self.withdraw()
                return b""
        fragment = status.header(WHOLE | CON_MASK | UNS_MASK | self._sequence, 0, chosen.events) + chosen.body
        if earlier is not None and earlier.fragment[1:] == fragment[1:]:
            fragment = earlier.fragment
        else:
            self._sequence = self._sequence + 1 & SEQ_MASK
        self._retries = 0 if earlier is None else self._retries + 1
        self._move(_SENT)
        self.awaited = Sent(
            fragment=fragment,
            at_s=now_s,
            events=chosen.events,
            losses=status.events.losses,
            told_of_broadcast=status.broadcast is not None,
        )
        return fragment

    def confirm(self, sequence: int) -> bool:
        """Whether that was the awaited one."""
        if self.awaited is None or self.awaited.sequence != sequence:
            return False
        self._status.confirmed(self.awaited)
        self._move(_CONFIRMED)
        self.awaited = None
        return True

    def _move(self, table: dict[State, State]) -> None:
        self._state = table.get(self._state, self._state)
