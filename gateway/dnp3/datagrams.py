"""DNP3 over UDP. Each address and port that sends a valid frame is served as a connection of its own."""

import asyncio
from collections.abc import Callable, Iterator
from typing import Any

from gateway.dnp3.frames import next_frame

MAX_WAITING_BYTES = 8192
"""Of one peer's requests. UDP cannot slow a sender down, so any more is dropped."""
_MOST_UNSENT_BYTES = 2**20


class DatagramPort(asyncio.DatagramProtocol):
    def __init__(self, protocol: Callable[[], asyncio.Protocol]) -> None:
        self._protocol = protocol
        self._peers: dict[Any, _PeerTransport] = {}

    def connection_made(self, transport: Any) -> None:
        self._port: asyncio.DatagramTransport = transport

    def datagram_received(self, data: bytes, addr: Any) -> None:
        frames = b"".join(_frames_in(data))  # a frame that is cut short must not swallow the next datagram
        if not frames:
            return
        peer = self._peers.get(addr)
        if peer is None:
            peer = self._peers[addr] = _PeerTransport(self._port, addr, self._protocol(), self._peers.pop)
            peer.protocol.connection_made(peer)
        peer.receive(frames)


class _PeerTransport(asyncio.Transport):
    def __init__(self, port: Any, address: Any, protocol: asyncio.Protocol, forget: Callable[[Any], object]) -> None:
        super().__init__({"peername": address, "datagrams": True})
        self._port, self._address, self.protocol, self._forget = port, address, protocol, forget
        self._closed = False
        self._waiting_bytes: int | None = None
        """What has come since reading was paused."""

    def receive(self, frames: bytes) -> None:
        if self._waiting_bytes is not None:
            self._waiting_bytes += len(frames)
        if not self._closed and (self._waiting_bytes or 0) <= MAX_WAITING_BYTES:
            self.protocol.data_received(frames)

    def pause_reading(self) -> None:
        self._waiting_bytes = 0

    def resume_reading(self) -> None:
        self._waiting_bytes = None

    def write(self, data: Any) -> None:
        """One frame to a datagram, as some masters read no more."""
        if self._port.get_write_buffer_size() < _MOST_UNSENT_BYTES:
            for frame in _frames_in(data):
                self._port.sendto(frame, self._address)

    def abort(self) -> None:
        if not self._closed:
            self._closed = True
            self._forget(self._address)


def _frames_in(data: bytes) -> Iterator[bytes]:
    frame, position = next_frame(data, 0)
    while frame is not None:
        yield frame.octets
        frame, position = next_frame(data, position)
