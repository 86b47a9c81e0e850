"""The port opens before FastAPI is loaded."""

import asyncio
import socket
import subprocess
import sys
import threading

import pytest

from gateway.base.errors import GatewayError
from gateway.web.listener import Listener
from tests.fleet.rig import gateway, until
from tests.web.rig import site_text


def port_of(site):
    return int(site.endpoints["web"].rpartition(":")[2])


def test_what_runs_before_ready_imports_no_web_framework():
    modules = ("gateway.runtime.faces.web", "gateway.runtime.reconfiguring.site_file_editor")
    script = f"import sys, {', '.join(modules)}; print({{'fastapi', 'starlette', 'uvicorn'}} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


async def test_a_request_that_comes_while_it_loads_is_answered(tmp_path, monkeypatch):
    may_load, load = threading.Event(), Listener._load
    monkeypatch.setattr(Listener, "_load", lambda listener: may_load.wait(60) and load(listener))
    async with gateway(tmp_path, site_text()) as site:
        reader, writer = await asyncio.open_connection("127.0.0.1", port_of(site))
        writer.write(b"GET /healthz HTTP/1.1\r\nHost: gateway\r\nConnection: close\r\n\r\n")
        await writer.drain()
        may_load.set()
        assert (await reader.read()).startswith(b"HTTP/1.1 200")
        writer.close()


async def test_a_stop_while_it_loads_frees_the_port(tmp_path):
    async with gateway(tmp_path, site_text()) as site:
        port = port_of(site)
    with socket.create_server(("127.0.0.1", port)), pytest.raises(GatewayError, match="already in use"):
        async with gateway(tmp_path, site_text(listen=port)):
            pass


async def test_a_failure_to_load_raises_an_alarm_and_closes_the_port(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "gateway.web.server", None)
    async with gateway(tmp_path, site_text()) as site:
        await until(lambda: "web" in site.plant.site.alarms)
        with pytest.raises(ConnectionRefusedError):
            await asyncio.open_connection("127.0.0.1", port_of(site))
