"""Runs a driver against a simulator, as the runtime would."""

import asyncio
import contextlib
import time

from gateway.bal.device import Setpoint
from gateway.base.clock import SystemClock
from gateway.drivers.section import DriverContext
from tools.simulators.jbd import JbdBoard
from tools.simulators.terminal import Terminal

FAST = {"poll_s": 0.03, "timeout_s": 0.15}


async def until(condition, deadline_s=30):
    give_up_at = time.monotonic() + deadline_s
    while not (result := condition()):
        assert time.monotonic() < give_up_at, "the condition never held"
        await asyncio.sleep(0.005)
    return result


@contextlib.asynccontextmanager
async def running(section, **context):
    device = section.create("device", DriverContext(SystemClock(), **context))
    await device.first_contact()
    task = asyncio.create_task(device.run())
    try:
        await until(lambda: device.latest() or device.problem)
        yield device
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task
        await device.shut_down()


async def command(device, power_w=0.0, **more):
    """Whether the device took the setpoint."""
    written = asyncio.get_running_loop().create_future()
    device.command(Setpoint(power_w, commanded=True, **more))
    device.when_written(written.set_result)
    return await written


async def next_reading(device):
    """A reading that was begun after this call."""
    asked_s = time.monotonic()
    await until(lambda: device.latest() and device.latest().at_s > asked_s)
    return device.latest()


def is_stale(device):
    return time.monotonic() - device.latest().at_s > device.stale_after_s and device.problem


@contextlib.contextmanager
def jbd_on_terminal(path):
    board = JbdBoard()
    terminal = Terminal(path, board.receive)
    board.send = terminal.send
    terminal.plug()
    try:
        yield board, terminal
    finally:
        terminal.unplug()
