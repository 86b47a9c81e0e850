"""A link that can be cut or slowed, and whole gateways on the test's own event loop."""

import asyncio
import time
from contextlib import asynccontextmanager, suppress

import httpx

from gateway.der.commands.request import Write
from gateway.runtime.assembly import parse_site_file
from gateway.runtime.realtime import running_site
from tests.support.site import LOCAL_OPERATOR


class Link:
    """Relays TCP to a port on loopback. While cut it holds all bytes, and delivers them late, as TCP does."""

    def __init__(self, port):
        self.far_port, self.delay_s = port, 0.0
        self._up = asyncio.Event()
        self._up.set()
        self._tasks = set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def cut(self):
        self._up.clear()

    def mend(self):
        self.delay_s = 0.0
        self._up.set()

    async def _serve(self, reader, writer):
        self._tasks.add(asyncio.current_task())
        with suppress(OSError, asyncio.CancelledError):
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self.far_port)
            await asyncio.gather(self._carry(reader, far_writer), self._carry(far_reader, writer))
        writer.close()

    async def _carry(self, reader, writer):
        queue = asyncio.Queue()

        async def take():
            with suppress(OSError):
                while data := await reader.read(65536):
                    queue.put_nowait((time.monotonic() + self.delay_s, data))
            queue.put_nowait((0, b""))

        taking = asyncio.create_task(take())
        try:
            while True:
                due_s, data = await queue.get()
                await asyncio.sleep(due_s - time.monotonic())
                await self._up.wait()
                if not data:
                    return
                writer.write(data)
        finally:
            taking.cancel()
            writer.close()


def gateway(folder, text):
    folder.mkdir(parents=True, exist_ok=True)
    return running_site(parse_site_file(text, folder / "site.yaml", {}))


async def until(condition, timeout_s=45, always=lambda: True):
    """Wait for a function, plain or async, to give a true value. `always` must hold all the while."""
    deadline_s = time.monotonic() + timeout_s
    while True:
        result = condition()
        result = await result if asyncio.iscoroutine(result) else result
        assert always()
        if result:
            return result
        assert time.monotonic() < deadline_s, f"not true within {timeout_s} s"
        await asyncio.sleep(0.03)


def true_power_w(site, battery):
    return site.devices[battery].latest().power_w


def write(site, unit, values):
    site.plant.apply([Write(unit, name, value) for name, value in values.items()], LOCAL_OPERATOR)


def aim(power_w):
    return {"charge_discharge.target_w": power_w, "charge_discharge.enabled": True}


def near(value, wanted, slack=0.01):
    return value is not None and abs(value - wanted) <= slack * max(abs(wanted), 1)


@asynccontextmanager
async def api(port, token):
    """Yields a function that returns the JSON of a call that must succeed."""
    url, headers = f"http://127.0.0.1:{port}/api/v1", {"Authorization": f"Bearer {token}"}
    async with httpx.AsyncClient(base_url=url, headers=headers, timeout=30, trust_env=False) as client:

        async def call(path, method="GET", body=None):
            response = await client.request(method, path, json=body)
            assert response.is_success, response.text
            return response.json()

        yield call
