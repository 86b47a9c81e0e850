"""One byte stream from masters, over TCP, TLS, UDP or a serial line: framing, pacing and keep-alive."""

import asyncio
import logging
from time import perf_counter
from typing import Any, NamedTuple, Protocol

from py1815 import link

from gateway.base.section import Address
from gateway.dnp3.frames import Frame, next_frame
from gateway.dnp3.traffic import Traffic
from gateway.dnp3.turns import TURN_S
from gateway.net.tls import certificate_names

log = logging.getLogger(__name__)

MAX_NOISE_BYTES = 1024
MAX_UNSENT_BYTES = 4 * 2**20
SERIAL_GAP_S = 1.0
_SLICE_BYTES = 1024
_REQUEST_LINK_STATUS = link.control_byte(
    from_master=False, primary=True, function=link.PrimaryFunction.REQUEST_LINK_STATUS
)


class Peer(NamedTuple):
    label: str
    host: str | None = None
    """None on a serial line."""
    certificate_names: frozenset[str] = frozenset()
    dialled: Address | None = None
    """Where we called, if we did."""


class Frames(Protocol):
    """Where a connection's frames go."""

    traffic: Traffic

    def admit(self, connection: "Connection") -> bool: ...

    def route(self, connection: "Connection", frame: Frame) -> None: ...

    def lost(self, connection: "Connection") -> None: ...


class Connection(asyncio.Protocol):
    def __init__(
        self, router: Frames, keep_alive_s: float, answer_within_s: float, dialled: Address | None = None
    ) -> None:
        self.peer = Peer("", dialled=dialled)
        self.addresses: tuple[int, int] | None = None
        """The master and the outstation that last spoke here, which is where a keep-alive goes."""
        self.closed, self.ended = False, asyncio.Event()
        self._router = router
        self._keep_alive_s, self._answer_within_s = keep_alive_s, answer_within_s
        self._loop = asyncio.get_running_loop()
        self._unread = memoryview(b"")
        self._slice, self._position = b"", 0
        """What frames are being taken from, which may end in part of one."""
        self._unsent: list[bytes] = []
        self._is_new = True
        self._noise_bytes = 0
        self._heard_at_s = self._read_at_s = perf_counter()
        self._probed = False
        self._peer_is_slow = self._paused = False
        self._timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: Any) -> None:
        self._transport: asyncio.Transport = transport
        if device := transport.get_extra_info("serial_port"):
            self.peer = Peer(device)
        else:
            host, port, *_ = transport.get_extra_info("peername") or ("unknown", 0)
            self.peer = self.peer._replace(
                label=f"{'UDP ' if transport.get_extra_info('datagrams') else ''}{Address(host, port)}",
                host=host,
                certificate_names=certificate_names(transport.get_extra_info("peercert")),
            )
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
        if self.peer.host is None and not self._paused and perf_counter() - self._read_at_s > SERIAL_GAP_S:
            self._slice, self._position = b"", 0  # a frame that was cut short would swallow the next requests
        self._unread = memoryview(bytes(self._unread) + data if self._unread else data)
        if not self._paused:
            self._work()

    def send(self, battery: str | None, data: bytes, gather: bool = False) -> None:
        """With `gather`, it waits for the end of this turn of the loop: many reports then cost one system call."""
        if self.closed:
            return
        if gather or self._unsent:
            self._unsent.append(data)
            if not gather:
                self._write_gathered()
            elif len(self._unsent) == 1:
                self._loop.call_soon(self._write_gathered)
        else:
            self._write(data)
        self._router.traffic.frames(self.peer.label, battery, "out", data)

    def request_link_status(self, master: int, outstation: int) -> None:
        self.send(None, link.build(_REQUEST_LINK_STATUS, master, outstation), gather=True)

    def close(self, why: str | None = None) -> None:
        if self.closed:
            return
        self.closed = True
        self.ended.set()
        if why:
            self._router.traffic.note(self.peer.label, None, f"connection closed: {why}")
        if self._timer is not None:
            self._timer.cancel()
        self._transport.abort()
        self._router.lost(self)

    def _write_gathered(self) -> None:
        data, self._unsent = b"".join(self._unsent), []
        if data and not self.closed:
            self._write(data)

    def _write(self, data: bytes) -> None:
        self._transport.write(data)
        if self._peer_is_slow and self._transport.get_write_buffer_size() > MAX_UNSENT_BYTES:
            self._loop.call_soon(self.close, "it does not read what it is sent")

    def _work(self) -> None:
        """Handle frames for one short turn, so that a flood cannot hold up the other masters."""
        now_s, waiting = perf_counter(), True
        while waiting and not (self.closed or self._peer_is_slow):
            frame = None
            if self._position < len(self._slice):
                frame, self._position = next_frame(self._slice, self._position)
            if frame is not None:
                self._heard_at_s, self._noise_bytes, self._probed = now_s, 0, False
                self._deliver(frame)
                waiting = self._position < len(self._slice) or bool(self._unread)
            else:
                waiting = self._take_slice()
            if waiting and perf_counter() > now_s + TURN_S and frame is not None:
                self._loop.call_soon(self._work)
                break
        self._read_at_s = perf_counter()
        if waiting != self._paused and not self.closed:
            self._paused = waiting
            (self._transport.pause_reading if waiting else self._transport.resume_reading)()

    def _take_slice(self) -> bool:
        """A damaged frame is dropped in silence, as on any poor link. A stream that is not DNP3 is closed."""
        if self.peer.host is not None and self._noise_bytes:
            begins_badly = self._is_new and not link.START.startswith(self._slice[:2])
            if begins_badly or self._noise_bytes > MAX_NOISE_BYTES:
                hint = "; it looks like TLS, which this port does not use" if self._slice[:2] == b"\x16\x03" else ""
                self.close(f"what it sent is not DNP3{hint}")
        if self._slice:
            self._is_new = False
        data, self._unread = bytes(self._unread[:_SLICE_BYTES]), self._unread[_SLICE_BYTES:]
        self._slice, self._position = self._slice[self._position :] + data, 0
        self._noise_bytes += len(data)  # until a frame is found
        return bool(data)

    def _deliver(self, frame: Frame) -> None:
        try:
            self._router.route(self, frame)
        except Exception:
            log.exception("%s: a request could not be handled", self.peer.label)
            self.close("the gateway failed to handle a request")

    def _check_silence(self) -> None:
        wait_s = self._heard_at_s + self._keep_alive_s - perf_counter()
        if wait_s <= 0:
            if self._probed:
                self.close("it did not answer a keep-alive" if self.addresses else "it addressed no outstation")
                return
            self._probed, wait_s = True, self._answer_within_s
            if self.addresses is not None:
                self.request_link_status(*self.addresses)
        self._timer = self._loop.call_later(wait_s, self._check_silence)
