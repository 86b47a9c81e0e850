"""A TLS listener that bounds its unfinished handshakes, and says why one failed. asyncio's own does neither."""

import asyncio
import socket
from collections.abc import Callable
from ssl import SSLContext

from gateway.base.section import Address
from gateway.dnp3.traffic import Traffic

HANDSHAKE_S = 10.0
MAX_HANDSHAKES = 128


class TlsListener:
    def __init__(
        self, address: Address, context: SSLContext, protocol: Callable[[], asyncio.Protocol], traffic: Traffic
    ) -> None:
        family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        self.sockets = (socket.create_server(address, family=family, backlog=1024),)
        self.sockets[0].setblocking(False)
        self._context, self._protocol, self._traffic = context, protocol, traffic
        self._loop = asyncio.get_running_loop()
        self._handshakes: dict[asyncio.Task[None], None] = {}
        self._resume()

    def close(self) -> None:
        self._loop.remove_reader(self.sockets[0])
        self.sockets[0].close()
        for handshake in self._handshakes:
            handshake.cancel()

    def _resume(self) -> None:
        if self.sockets[0].fileno() >= 0:
            self._loop.add_reader(self.sockets[0], self._accept)

    def _accept(self) -> None:
        try:
            accepted, peer = self.sockets[0].accept()
        except (BlockingIOError, ConnectionAbortedError):
            return
        except OSError as error:  # such as too many open files, which will not pass at once
            self._traffic.note("TLS", None, f"a connection could not be accepted: {error.strerror}")
            self._loop.remove_reader(self.sockets[0])
            self._loop.call_later(1, self._resume)
            return
        if len(self._handshakes) >= MAX_HANDSHAKES:
            oldest = next(iter(self._handshakes))
            del self._handshakes[oldest]
            oldest.cancel()
        handshake = self._loop.create_task(self._shake_hands(accepted, Address(*peer[:2])))
        self._handshakes[handshake] = None
        handshake.add_done_callback(lambda done: self._handshakes.pop(done, None))

    async def _shake_hands(self, accepted: socket.socket, peer: Address) -> None:
        try:
            await self._loop.connect_accepted_socket(
                self._protocol, accepted, ssl=self._context, ssl_handshake_timeout=HANDSHAKE_S
            )
        except OSError as error:
            cause = getattr(error, "verify_message", None) or getattr(error, "reason", None) or "it was not finished"
            remedy = "a master needs TLS, and a certificate from the authority in `ca`"
            self._traffic.note(str(peer), None, f"the TLS handshake failed ({cause}); {remedy}")
