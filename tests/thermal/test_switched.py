"""Loads on Modbus, against simulated controllers on a real socket."""

import asyncio
import copy
import shutil
from contextlib import asynccontextmanager, closing

import pytest

from gateway.bal.device import Setpoint
from gateway.base.clock import ManualClock, SystemClock
from gateway.base.errors import BadInput
from gateway.runtime.assembly import parse_site_file
from gateway.runtime.devices import running_devices
from gateway.runtime.site import Site
from gateway.simulators.faults import Fault
from gateway.simulators.modbus import ModbusServer
from tests.support.needs import ROOT
from tools.simulators.load_controller import LoadController

HEADER = "name,kind,power_kw,resistance_k_per_kw,tank_l,setpoint_c,band_k,ambient_c,draw_l_per_h,unit\n"
TANKS = HEADER + "".join(f"t{unit},water_heater,4,500,200,52,6,20,10,{unit}\n" for unit in (1, 2, 3, 4))


def build(folder, port, tanks=TANKS, edit=lambda profile: profile):
    (folder / "tanks.csv").write_text(tanks)
    profile = shutil.copy(ROOT / "examples/thermal/relay.yaml", folder / "relay.yaml")
    profile.write_text(edit(profile.read_text()))
    link = f"{{profile: relay.yaml, host: 127.0.0.1, port: {port}, timeout_s: 0.3, own_connection: true}}"
    text = f"batteries:\n  tanks: {{driver: thermal, ensemble: tanks.csv, poll_s: 0.2, modbus: {link}}}"
    return Site(parse_site_file(text, folder / "site.yaml", {}), SystemClock()).devices["tanks"]


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.02)


@asynccontextmanager
async def tanks(folder, clock):
    """From cold to hot, with the two coldest heating. The controllers' watchdogs run on `clock`."""
    units = {n: LoadController(49 + n, n <= 2, clock.monotonic_s) for n in (1, 2, 3, 4)}
    server = await ModbusServer(units).listen()
    driver = build(folder, server.port)
    try:
        async with running_devices({"tanks": driver}):
            await until(lambda: driver.latest() and driver.latest().detail.extra["devices_online"] == 4)
            yield driver, list(units.values())
    finally:
        server.close()


def running(units):
    return [unit.running for unit in units]


async def test_nothing_is_written_until_there_is_a_command(tmp_path):
    async with tanks(tmp_path, ManualClock()) as (driver, units):
        reading = driver.latest()
        assert (reading.power_w, reading.max_discharge_w, reading.max_charge_w) == (0, 8000, 8000)
        assert reading.soc_pct == pytest.approx(100 * 2.5 / 6)
        await until(lambda: len(units[0].reads) > 6)
    assert not any(unit.writes for unit in units)


async def test_a_start_that_has_lost_its_commands_hands_back_what_an_earlier_run_held(tmp_path):
    async with tanks(tmp_path, ManualClock()) as (earlier, units):
        earlier.command(Setpoint(-4000, commanded=True))
        await until(lambda: running(units) == [True, True, True, False] and all(unit.remote for unit in units))
        left = [copy.deepcopy(unit) for unit in units]  # as a killed gateway leaves them
    server = await ModbusServer(dict(enumerate(left, 1))).listen()
    driver = build(tmp_path, server.port)
    with closing(server):
        async with running_devices({"tanks": driver}):
            assert all(unit.remote for unit in left)
            driver.assume_running()
            await until(lambda: not any(unit.remote for unit in left))


async def test_commands_switch_whole_devices_and_a_stop_or_the_end_hands_them_back(tmp_path):
    async with tanks(tmp_path, ManualClock()) as (driver, units):
        driver.command(Setpoint(4000, commanded=True))
        written = []
        driver.when_written(written.append)
        await until(lambda: written and driver.latest().power_w == 4000)
        assert (written, running(units)) == ([True], [True, False, False, False])

        units[0].temperature_c = 55.2
        await until(lambda: running(units) == [False, True, False, False])
        units[1].restart()
        await until(lambda: units[1].remote)

        driver.command(Setpoint(commanded=True, may_charge=False, may_discharge=False))
        await until(lambda: not any(unit.remote for unit in units) and driver.latest().power_w == 0)
        driver.command(Setpoint(-4000, commanded=True))
        await until(lambda: all(unit.remote for unit in units))
    assert not any(unit.remote for unit in units)


async def test_a_lost_device_returns_to_its_thermostat_and_the_others_take_over(tmp_path):
    clock = ManualClock()
    async with tanks(tmp_path, clock) as (driver, units):
        driver.command(Setpoint(-4000, commanded=True))
        await until(lambda: running(units) == [True, True, True, False])
        units[2].faults.add(Fault.SILENT)
        await until(lambda: units[3].running and driver.latest().detail.extra["devices_online"] == 3)
        assert driver.latest().detail.faults
        clock.advance(31)
        assert (units[2].remote, units[2].running) == (False, False)

        for unit in units:
            unit.faults.add(Fault.SILENT)
        await until(lambda: driver.latest().stale)
        for unit in units:
            unit.faults.clear()
        await until(lambda: all(unit.remote for unit in units) and driver.latest().power_w == -4000)


async def test_a_device_with_a_broken_probe_or_relay_is_left_to_its_thermostat(tmp_path):
    async with tanks(tmp_path, ManualClock()) as (driver, units):
        units[2].faults.add(Fault.DROP_WRITES)
        driver.command(Setpoint(-4000, commanded=True))
        await until(lambda: running(units) == [True, True, False, True])
        units[0].temperature_c = 320
        await until(lambda: not units[0].remote and driver.latest().detail.extra["devices_online"] == 2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tanks": TANKS.replace(",4\n", ",3\n")}, "tanks.csv, line 5: t4 has the address of an earlier device"),
        ({"tanks": TANKS.replace(",4\n", ",400\n")}, "tanks.csv, line 5: t4: unit"),
        ({"edit": lambda text: text.replace("  watchdog_s: timeout_s", "")}, "could leave a device without its"),
        ({"edit": lambda text: text.replace("temperature_c", "degrees")}, "needs a point temperature_c"),
    ],
)
def test_an_unsafe_description_is_refused(tmp_path, changes, message):
    with pytest.raises(BadInput, match=message):
        build(tmp_path, 5020, **changes)
