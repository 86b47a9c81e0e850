"""Clients that come, go, stall and flood, on every port, while one master must always be answered."""

import random
import socket
import struct
import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import psutil
from py1815 import link

from tools.gateway_process import GatewayProcess
from tools.peers.dnp3_master import Master
from tools.peers.mms_client import ClientError, MmsClient
from tools.soak.site import FACES, SITE, TOKEN, WEB, require

_HELD_CONNECTIONS = 300
"""More than any face accepts."""
_HTTP_REQUEST = f"GET /metrics HTTP/1.1\r\nHost: 127.0.0.1\r\nAuthorization: Bearer {TOKEN}\r\n\r\n".encode()


def run(folder: Path, seconds: float, seed: int) -> str:
    with GatewayProcess(folder, SITE + FACES + WEB) as gateway, Master(gateway.port("dnp3"), 10) as master:
        process, until_s = psutil.Process(gateway.process.pid), time.monotonic() + seconds
        floods = {"dnp3": _integrity_polls(), "iec61850": b"", "web": _HTTP_REQUEST * 200}
        with ThreadPoolExecutor(4) as pool:
            others = [
                pool.submit(_misbehave, gateway.port(face), flood, until_s, random.Random(f"{seed} {face}"))
                for face, flood in floods.items()
            ]
            others.append(pool.submit(_come_and_go, gateway.port("iec61850"), until_s))
            times_s: list[float] = []
            memory_mb: list[float] = []
            while time.monotonic() < until_s:
                started_s, value = time.monotonic(), len(times_s) % 1000
                require(master.write("AO89", value) == "SUCCESS", "the master's command was refused")
                times_s.append(time.monotonic() - started_s)
                require(master.value("AI150") == value, "the master read back another value")
                memory_mb.append(process.memory_info().rss / 1e6)
                time.sleep(0.05)
            connections = sum(other.result() for other in others)
        require("Traceback" not in gateway.log, gateway.log[-3000:])
        require(gateway.stop() == 0, "the gateway did not stop in order")
    half = len(memory_mb) // 2 + 1
    return (
        f"{seconds:g} s with {connections:,} other connections: all {len(times_s):,} commands were answered, "
        f"the slowest in {1000 * max(times_s):.0f} ms; peak memory {max(memory_mb[:half]):.0f} MB at half time "
        f"and {max(memory_mb):.0f} MB at the end"
    )


def _integrity_polls() -> bytes:
    """From a master that the site file does not name."""
    requests = (bytes([0xC0 | n, 0xC0 | n % 16, 0x01, 60, 1, 0x06]) for n in range(64))
    return b"".join(link.build(0xC4, 10, 77, request) for request in requests) * 4


def _misbehave(port: int, flood: bytes, until_s: float, rng: random.Random) -> int:
    held: deque[socket.socket] = deque()
    connections = 0
    while time.monotonic() < until_s:
        with suppress(OSError):
            peer = socket.create_connection(("127.0.0.1", port), timeout=1)
            held.append(peer)
            connections += 1
            garbage = rng.randbytes(rng.randint(1, 2000))
            peer.sendall(rng.choice([b"", b"", garbage, flood[: rng.randint(1, 15)], flood or garbage]))  # never read
            if rng.random() < 0.3:
                peer.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))  # close with a reset
                held.pop().close()
        if len(held) > _HELD_CONNECTIONS:
            held.popleft().close()
        time.sleep(0.02)
    for peer in held:
        peer.close()
    return connections


def _come_and_go(port: int, until_s: float) -> int:
    connections = 0
    while time.monotonic() < until_s:
        with suppress(ClientError), MmsClient(port) as client:
            connections += 1
            client.variables("GWutility")
            client.subscribe("GWutility/LLN0.RP.urcbMeas01")
        time.sleep(0.2)
    return connections
