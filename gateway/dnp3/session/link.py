"""The link and transport layers: frames in, fragments out, and the other way."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from py1815 import link
from py1815.link import PrimaryFunction as Asked
from py1815.link import SecondaryFunction as Reply
from py1815.transport import FIN_MASK, FIR_MASK, MAX_PAYLOAD, Reassembler, TransportError, segment

from gateway.dnp3.frames import Frame, build_frame
from gateway.dnp3.objects import FRAGMENT_BYTES

BROADCASTS = frozenset(map(int, link.Broadcast))
_TO_MASTER = link.control_byte(from_master=False, primary=True, function=Asked.UNCONFIRMED_USER_DATA)
_ONLY_SEGMENT = bytes([FIR_MASK | FIN_MASK])
_LONG_BYTES = 3 * MAX_PAYLOAD


class _Rule(NamedTuple):
    reply: Reply | None
    has_data: bool = False
    counted: bool = False
    """It carries a bit that alternates, so that a repeat can be told. That needs a link that has been reset."""
    resets: bool = False


_RULES: dict[int, _Rule] = {
    Asked.RESET_LINK_STATES: _Rule(reply=Reply.ACK, resets=True),
    Asked.TEST_LINK_STATES: _Rule(reply=Reply.ACK, counted=True),
    Asked.CONFIRMED_USER_DATA: _Rule(reply=Reply.ACK, has_data=True, counted=True),
    Asked.UNCONFIRMED_USER_DATA: _Rule(reply=None, has_data=True),
    Asked.REQUEST_LINK_STATUS: _Rule(reply=Reply.LINK_STATUS),
}
_ANY_OTHER = _Rule(reply=Reply.NOT_SUPPORTED)


class Link:
    __slots__ = ("_addressed", "_broadcast", "_master", "_next_count_bit", "_note", "_outstation")

    def __init__(self, outstation: int, master: int, note: Callable[[str], None]) -> None:
        self._outstation, self._master, self._note = outstation, master, note
        self._addressed = Reassembler(max_fragment=FRAGMENT_BYTES)
        self._broadcast = Reassembler(max_fragment=FRAGMENT_BYTES)
        self._next_count_bit: int | None = None
        """None until the master resets the link."""

    def forget(self) -> None:
        self._addressed.reset()
        self._broadcast.reset()
        self._next_count_bit = None

    def receive(self, frame: Frame) -> tuple[bytes, bytes | None]:
        """The link's own reply, and the fragment that this frame completes."""
        control, destination, _, payload, _ = frame
        if not control & link.MASK_PRM:
            return b"", None
        answer, has_data, counted, resets = _RULES.get(control & link.MASK_FUNC, _ANY_OTHER)
        if counted != bool(control & link.MASK_FCV) or has_data != bool(payload):
            self._note(f"a frame was dropped: link control {control:#04x} with {len(payload)} octets is not valid")
            return b"", None
        to_all = destination in BROADCASTS
        if (to_all and not has_data) or (counted and self._next_count_bit is None):
            return b"", None
        reply = b"" if answer is None or to_all else build_frame(answer, self._master, self._outstation)
        if resets:
            self.forget()
            self._next_count_bit = link.MASK_FCB
        elif counted:
            if control & link.MASK_FCB != self._next_count_bit:
                return reply, None
            self._next_count_bit = ~control & link.MASK_FCB
        try:
            return reply, (self._broadcast if to_all else self._addressed).add(payload) if has_data else None
        except TransportError as error:
            self._note(f"a request was dropped in the transport layer: {error}")
            return reply, None

    def framed(self, fragment: bytes) -> bytes:
        master, outstation = self._master, self._outstation
        if len(fragment) <= MAX_PAYLOAD:
            return fragment and build_frame(_TO_MASTER, master, outstation, _ONLY_SEGMENT + fragment)
        if len(fragment) < _LONG_BYTES:
            return b"".join([build_frame(_TO_MASTER, master, outstation, part) for part in segment(fragment)])
        return _kept_fragment(master, outstation, fragment)


# Little changes from one integrity poll to the next. So the frames of long responses are kept ready, whole and one by
# one, under their content: what has changed is not found, and is built again.
_kept_frame = lru_cache(maxsize=512)(build_frame)


@lru_cache(maxsize=128)
def _kept_fragment(master: int, outstation: int, fragment: bytes) -> bytes:
    return b"".join([_kept_frame(_TO_MASTER, master, outstation, part) for part in segment(fragment)])
