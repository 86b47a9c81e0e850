"""The link to the broker, against a stand-in that misbehaves."""

import asyncio
import socket
from contextlib import asynccontextmanager

import pytest

from gateway.fleet import broker
from gateway.fleet.keys import FleetSection
from gateway.net.fleet_messages import HistoryBatch
from tests.fleet.rig import until
from tests.support.gateway import free_port


@asynccontextmanager
async def dialling(url):
    async def keep_sending(client):
        bulky = HistoryBatch.model_construct(number=1, after="", cursor="x" * 900_000, readings=[])
        for _ in range(8):
            await link.send("bal.up.a.report", bulky)
            await asyncio.sleep(0.01)
        await asyncio.Event().wait()

    link = broker.Broker(FleetSection(url=url, site="a", password="secret"), {}, keep_sending)
    link.start()
    try:
        yield link
    finally:
        await link.stop()


@asynccontextmanager
async def stand_in():
    """It offers no TLS, and once a client has connected it reads nothing more. Yields its port and what it read."""
    heard, writers = [], []

    async def serve(reader, writer):
        writers.append(writer)
        writer.write(b'INFO {"max_payload": 1048576}\r\n')
        while heard.count(b"PING\r\n") < 2 and (line := await reader.readline()):
            heard.append(line)
            if line == b"PING\r\n":
                writer.write(b"PONG\r\n")

    port = socket.create_server(("127.0.0.1", 0))
    port.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    server = await asyncio.start_server(serve, sock=port)
    try:
        yield port.getsockname()[1], heard
    finally:
        server.close()
        for writer in writers:
            writer.transport.abort()


async def test_a_dead_link_is_given_up_although_its_buffer_cannot_be_sent(monkeypatch):
    monkeypatch.setattr(broker, "PING_S", 0.2)
    monkeypatch.setattr(broker, "LINK_CHECK_S", 0.05)
    async with stand_in() as (port, _), dialling(f"nats://127.0.0.1:{port}") as link:
        problems = []
        link.on_change = lambda: problems.append(link.problem)
        await until(lambda: len(problems) > 1, 20)
        assert problems[:2] == [None, "the connection was lost"]


async def test_with_tls_the_password_is_not_sent_to_a_broker_without_it():
    async with stand_in() as (port, heard), dialling(f"tls://127.0.0.1:{port}") as link:
        await link.tried.wait()
        assert ("secure connection" in link.problem, heard) == (True, [])


async def test_a_failure_to_connect_names_its_cause():
    async with dialling(f"nats://127.0.0.1:{free_port()}") as link:
        await link.tried.wait()
        assert link.problem == "nothing listens there"


@pytest.mark.parametrize("host", ["", "my broker", "192.0.2.999", "a..example"])
def test_a_mistyped_host_is_refused(host):
    with pytest.raises(ValueError, match="not a usable address"):
        FleetSection(url=f"nats://{host}:4222", site="a")
