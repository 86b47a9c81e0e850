"""The table of faces and jobs."""

import asyncio
import re
import subprocess
import sys

import pytest

from gateway.base.errors import BadInput
from gateway.runtime import assembly
from gateway.runtime.schema import site_file_schema
from tests.fleet.rig import gateway, until
from tests.support import site as support
from tests.support.needs import ROOT

BANK = support.BANK.partition("partitions:")[0]
LARGE_PARTS = {"dnp3": "gateway.dnp3.server", "iec61850": "gateway.iec61850.face", "web": "gateway.web.listener"}
SECTIONS = {"dnp3": "{outstations: {bank: 10}}", "web": "{}"}


@pytest.fixture
def section(monkeypatch):
    """Add CONTRIBUTING's face to the table, and give its section, on any free port."""
    text = (ROOT / "CONTRIBUTING.md").read_text().partition("## A whole face")[2]
    face, row, printed = re.findall(r"^```\w+\n(.*?)^```", text, re.DOTALL | re.MULTILINE)[:3]
    names = {"__name__": __name__, "Row": assembly.Row}
    exec(face, names)
    monkeypatch.setattr(assembly, "TABLE", [*assembly.TABLE, eval(row, names)])
    return printed.replace(":7000", ":0")


async def connect(site):
    return await asyncio.open_connection("127.0.0.1", int(site.endpoints["lines"].rpartition(":")[2]))


async def answer(reader, writer, line):
    writer.write(line + b"\n")
    while (reply := await reader.readline()).startswith(b"battery.power_w"):
        pass
    return reply.decode().strip()


async def test_the_printed_face_moves_power_and_reports_it(tmp_path, section):
    async with gateway(tmp_path, BANK + section) as site:
        (watching, watcher), (reader, writer) = await connect(site), await connect(site)
        assert await watching.readline() == b"battery.power_w 0.0 good\n"
        assert await answer(reader, writer, b"charge_discharge.target_w 2000") == "ok"
        assert await answer(reader, writer, b"charge_discharge.enabled true") == "ok"
        while abs(float((await watching.readline()).split()[1]) - 2000) > 1:
            pass
        await until(
            lambda: sum(site.devices[name].true_power_w for name in ("rack_a", "rack_b")) == pytest.approx(2000)
        )
        for bad in (b"", b"\xff 1", b"charge_discharge.target_w NaN", b"battery.soc_pct 5", b"nothing 1"):
            assert (await answer(reader, writer, bad)).startswith("refused: ")
    await reader.read()  # the stop has closed it
    writer.close()
    watcher.close()


async def test_the_printed_face_gets_the_plants_and_the_site_files_checks(tmp_path, section):
    async with gateway(tmp_path, BANK + section.replace(", role: facility_operator", "")) as site:
        reader, writer = await connect(site)
        assert await answer(reader, writer, b"charge_discharge.enabled true") == "refused: a guest may only monitor"
        writer.close()
    with pytest.raises(BadInput, match="there is no battery 'bang'"):
        gateway(tmp_path, BANK + section.replace("bank", "bang"))
    with pytest.raises(BadInput, match="web listens on port 7000 too"):
        async with gateway(tmp_path, BANK + section.replace(":0", ":7000") + "web: {listen: 7000}"):
            pass
    assert "lines" in site_file_schema()["properties"]


@pytest.mark.parametrize("key", ["dnp3", "web"])
def test_a_site_loads_only_the_parts_that_it_uses(key):
    optional = {*LARGE_PARTS.values(), "gateway.offers.book", "fastapi", "httpx", "nats", "numpy", "pymodbus"}
    script = f"""
import sys, pathlib, gateway.cli.main, gateway.runtime.realtime
from gateway.runtime.assembly import attach_services, parse_site_file
from gateway.runtime.site import Site
attach_services(Site(parse_site_file(sys.stdin.read(), pathlib.Path("site.yaml"))))
print(*{optional} & set(sys.modules))
"""
    loaded = subprocess.check_output([sys.executable, "-c", script], input=f"{BANK}{key}: {SECTIONS[key]}", text=True)
    assert loaded.split() == [LARGE_PARTS[key]]
