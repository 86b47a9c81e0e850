"""One byte stream from masters, over TCP, TLS or a serial line: framing, pacing and keep-alive."""

import asyncio
import logging
from collections import deque
from typing import Any, NamedTuple, Protocol

from py1815 import link

from gateway.base.section import Address
from gateway.dnp3.traffic import Traffic
from gateway.net.tls import certificate_names

log = logging.getLogger(__name__)

MAX_NOISE_BYTES = 1024
MAX_UNSENT_BYTES = 4 * 2**20
_SLICE_BYTES = 1024
_TURN_S = 0.002
_REQUEST_LINK_STATUS = link.control_byte(
    from_master=False, primary=True, function=link.PrimaryFunction.REQUEST_LINK_STATUS
)


class Peer(NamedTuple):
    label: str
    host: str | None = None
    """None on a serial line."""
    certificate_names: frozenset[str] = frozenset()


class Frames(Protocol):
    """Where a connection's frames go."""

    traffic: Traffic

    def admit(self, connection: "Connection") -> bool: ...

    def route(self, connection: "Connection", frame: link.LinkFrame) -> None: ...

    def lost(self, connection: "Connection") -> None: ...


class Connection(asyncio.Protocol):
    def __init__(self, router: Frames, keep_alive_s: float, answer_within_s: float) -> None:
        self.peer = Peer("")
        self.addresses: tuple[int, int] | None = None
        """The master and the outstation that last spoke here, which is where a keep-alive goes."""
        self.closed = False
        self._router = router
        self._keep_alive_s, self._answer_within_s = keep_alive_s, answer_within_s
        self._loop = asyncio.get_running_loop()
        self._reader = link.FrameReader()
        self._unread = memoryview(b"")
        self._frames: deque[link.LinkFrame] = deque()
        self._unsent: list[bytes] = []
        self._is_new = True
        self._noise_bytes = 0
        self._heard_at_s = self._loop.time()
        self._probed = False
        self._peer_is_slow = self._paused = False
        self._timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: Any) -> None:
        self._transport: asyncio.Transport = transport
        if device := transport.get_extra_info("serial_port"):
            self.peer = Peer(device)
        else:
            host, port, *_ = transport.get_extra_info("peername") or ("unknown", 0)
            self.peer = Peer(str(Address(host, port)), host, certificate_names(transport.get_extra_info("peercert")))
            self._timer = self._loop.call_later(self._keep_alive_s, self._check_silence)
        if not self._router.admit(self):
            self.close("there are too many connections; raise `max_connections`")

    def connection_lost(self, exc: Exception | None) -> None:
        self.close()

    def pause_writing(self) -> None:
        self._peer_is_slow = True

    def resume_writing(self) -> None:
        self._peer_is_slow = False
        self._loop.call_soon(self._work)

    def data_received(self, data: bytes) -> None:
        self._unread = memoryview(bytes(self._unread) + data if self._unread else data)
        if not self._paused:
            self._work()

    def send(self, battery: str | None, data: bytes, gather: bool = False) -> None:
        """With `gather`, it waits for the end of this turn of the loop: many reports then cost one system call."""
        if not data or self.closed:
            return
        self._unsent.append(data)
        if not gather:
            self._write()
        elif len(self._unsent) == 1:
            self._loop.call_soon(self._write)
        self._router.traffic.frames(self.peer.label, battery, "out", data)

    def _write(self) -> None:
        data, self._unsent = b"".join(self._unsent), []
        if not data or self.closed:
            return
        self._transport.write(data)
        if self._peer_is_slow and self._transport.get_write_buffer_size() > MAX_UNSENT_BYTES:
            self._loop.call_soon(self.close, "it does not read what it is sent")

    def request_link_status(self, master: int, outstation: int) -> None:
        self.send(None, link.build(_REQUEST_LINK_STATUS, master, outstation))

    def close(self, why: str | None = None) -> None:
        if self.closed:
            return
        self.closed = True
        if why:
            self._router.traffic.note(self.peer.label, None, f"connection closed: {why}")
        if self._timer is not None:
            self._timer.cancel()
        self._transport.abort()
        self._router.lost(self)

    def _work(self) -> None:
        """Handle frames for one short turn, so that a flood cannot hold up the other masters."""
        until_s = self._loop.time() + _TURN_S
        while (self._frames or self._unread) and not (self.closed or self._peer_is_slow):
            if self._loop.time() > until_s:
                self._loop.call_soon(self._work)
                break
            if self._frames:
                self._deliver(self._frames.popleft())
            else:
                self._take_slice()
        waiting = bool(self._frames or self._unread)
        if waiting != self._paused and not self.closed:
            self._paused = waiting
            (self._transport.pause_reading if waiting else self._transport.resume_reading)()

    def _take_slice(self) -> None:
        data, self._unread = bytes(self._unread[:_SLICE_BYTES]), self._unread[_SLICE_BYTES:]
        if frames := self._reader.feed(data):
            self._frames += frames
            self._heard_at_s, self._noise_bytes, self._probed = self._loop.time(), 0, False
        else:
            self._count_noise(data)
        self._is_new = False

    def _count_noise(self, data: bytes) -> None:
        """A damaged frame is dropped in silence, as on any poor link. A stream that is not DNP3 is closed."""
        begins_badly = self._is_new and not link.START.startswith(data[:2])
        self._noise_bytes += len(data)
        if self.peer.host is not None and (begins_badly or self._noise_bytes > MAX_NOISE_BYTES):
            hint = "; it looks like TLS, which this port does not use" if data.startswith(b"\x16\x03") else ""
            self.close(f"what it sent is not DNP3{hint}")

    def _deliver(self, frame: link.LinkFrame) -> None:
        try:
            self._router.route(self, frame)
        except Exception:
            log.exception("%s: a request could not be handled", self.peer.label)
            self.close("the gateway failed to handle a request")

    def _check_silence(self) -> None:
        wait_s = self._heard_at_s + self._keep_alive_s - self._loop.time()
        if wait_s <= 0:
            if self._probed:
                self.close("it did not answer a keep-alive" if self.addresses else "it addressed no outstation")
                return
            self._probed, wait_s = True, self._answer_within_s
            if self.addresses is not None:
                self.request_link_status(*self.addresses)
        self._timer = self._loop.call_later(wait_s, self._check_silence)
