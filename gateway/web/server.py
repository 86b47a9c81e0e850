"""Runs the application with uvicorn, on the gateway's own loop."""

import asyncio
import socket
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from uvicorn.protocols.http.h11_impl import H11Protocol

from gateway.base.section import Address
from gateway.net.peers import explaining_listen_errors
from gateway.net.tls import certificate_names
from gateway.web.access.identity import Identifier
from gateway.web.app import build_app
from gateway.web.contact import CONTACT_FILE, write_contact
from gateway.web.context import Web

MAX_CONNECTIONS = 256
IDLE_TIMEOUT_S = 30
STOP_TIMEOUT_S = 2


class _Connection(H11Protocol):
    """Adds what uvicorn lacks: the client's certificate, and an end to a request whose head never arrives."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.app_state = {"certificate_names": certificate_names(transport.get_extra_info("peercert"))}
        self._watchdog = self.loop.call_later(IDLE_TIMEOUT_S, self._close_if_idle, self.cycle)
        if len(self.connections) > MAX_CONNECTIONS:
            idle = [each for each in self.connections if isinstance(each, _Connection) and each.idle]
            oldest = min(idle, key=lambda each: each._watchdog.when())
            self.connections.discard(oldest)
            oldest.transport.abort()

    def connection_lost(self, exc: Exception | None) -> None:
        self._watchdog.cancel()
        super().connection_lost(exc)

    @property
    def idle(self) -> bool:
        return self.cycle is None or self.cycle.response_complete

    def _close_if_idle(self, earlier_request: object) -> None:
        if self.idle and self.cycle is earlier_request:
            self.transport.abort()
        else:
            finished = self.cycle if self.idle else None
            self._watchdog = self.loop.call_later(IDLE_TIMEOUT_S, self._close_if_idle, finished)


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config) -> None:
        super().__init__(config)
        self.listening = asyncio.Event()

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # the runtime owns them

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        try:
            await super().startup(sockets)
        finally:
            self.listening.set()


class WebServer:
    def __init__(self, web: Web) -> None:
        self._web = web
        config = uvicorn.Config(
            build_app(web),
            http=_Connection,
            ws="none",
            lifespan="off",
            log_config=None,
            log_level="error",
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_keep_alive=IDLE_TIMEOUT_S,
            timeout_graceful_shutdown=STOP_TIMEOUT_S,
        )
        config.load()
        if web.section.tls is not None:
            config.ssl = web.section.tls.server_context(require_peer=False)
        self._server = _Server(config)

    async def start(self) -> Address:
        web, address = self._web, self._web.section.listen
        with explaining_listen_errors("web", address):
            family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
            listener = socket.create_server(address, family=family)
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        address = address._replace(port=listener.getsockname()[1])
        self._task = asyncio.create_task(self._server.serve([listener]), name="web")
        await self._server.listening.wait()
        if not self._server.started:
            await self._task
        write_contact(web.state_dir, address, web.section.tls, web.part(Identifier).command_line_token)
        return address

    async def stop(self) -> None:
        for callback in self._web.on_stop:
            callback()
        self._server.should_exit = True
        await self._task
        (self._web.state_dir / CONTACT_FILE).unlink(missing_ok=True)
