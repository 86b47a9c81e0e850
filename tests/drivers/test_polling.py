"""The polling task, on a driver that does no I/O."""

import asyncio
import math
import time
from typing import ClassVar

from gateway.bal.device import PASSIVE, Reading, Setpoint
from gateway.bal.physical import PhysicalBattery
from gateway.base.clock import ManualClock
from gateway.drivers.errors import DeviceRefused
from gateway.drivers.hardware import BatteryHardware
from gateway.drivers.section import PolledBatterySection
from tests.drivers.rigs import JBD, command, next_reading, running, until


class Recorder(BatteryHardware):
    def __init__(self, ratings):
        self.ratings = ratings
        self.written = []
        self.refuses = lambda setpoint: False
        self.soc_pct = 50
        self.gate = asyncio.Event()
        self.gate.set()

    async def open(self):
        pass

    async def close(self):
        pass

    async def read(self, at_s):
        return Reading(at_s, 0, float(self.soc_pct))

    async def write(self, setpoint):
        self.written.append(setpoint.power_w)
        await self.gate.wait()
        if self.refuses(setpoint):
            raise DeviceRefused("no")


class RecorderSection(PolledBatterySection):
    needs_ratings: ClassVar[bool] = True

    def hardware(self, context):
        return Recorder(self.ratings())


SECTION = RecorderSection(**JBD, poll_s=0.02)


async def test_a_setpoint_is_written_without_waiting_for_a_poll_and_again_inside_the_watchdog():
    async with running(SECTION.model_copy(update={"poll_s": 3600})) as device:
        device.hardware.watchdog_s = 0.06
        assert await command(device, 100)
        await until(lambda: len(device.hardware.written) > 3)
    assert set(device.hardware.written[:-1]) == {100} and device.hardware.written[-1] == 0


async def test_a_device_that_falls_silent_after_a_write_counts_at_that_setpoint():
    async with running(SECTION.model_copy(update={"poll_s": 3600})) as device:
        assert await command(device, 200)
        clock = ManualClock()
        clock.advance(time.monotonic())
        battery = PhysicalBattery("silent", device, clock)
        battery.tree.refresh()
        clock.advance(4 * 3600)
        battery.tree.refresh()
        assert (battery.status.stale, battery.status.held_w) == (True, 200)


async def test_of_the_setpoints_that_come_during_a_write_only_the_newest_is_sent():
    async with running(SECTION) as device:
        device.hardware.gate.clear()
        device.command(Setpoint(1))
        await until(lambda: device.hardware.written)
        results = []
        for power_w in (2, 3, 4):
            device.command(Setpoint(power_w))
            device.when_written(results.append)
        device.hardware.gate.set()
        await until(lambda: results)
        assert (device.hardware.written, results) == ([1, 4], [True] * 3)


async def test_a_question_during_a_write_is_answered_when_that_write_ends():
    async with running(SECTION) as device:
        device.hardware.gate.clear()
        device.command(Setpoint(1))
        await until(lambda: device.hardware.written)
        results = []
        device.when_written(results.append)
        device.hardware.gate.set()
        assert await until(lambda: results, deadline_s=20) == [True]


async def test_it_coasts_for_the_watchdogs_time_after_a_write_of_power_and_not_after_zero():
    async with running(SECTION) as device:
        await command(device, 100)
        assert device.coasts_until_s == math.inf
        device.hardware.watchdog_s, before_s = 10, time.monotonic()
        await command(device, 200)
        assert before_s + 10 <= device.coasts_until_s <= time.monotonic() + 10
        await command(device, 0)
        assert device.coasts_until_s == -math.inf


async def test_a_battery_that_was_moving_is_zeroed_once_when_it_becomes_passive():
    async with running(SECTION) as device:
        await command(device, 100)
        device.command(PASSIVE)
        await next_reading(device)
        await next_reading(device)
    assert device.hardware.written == [100, 0]


async def test_a_refused_setpoint_is_tried_twice_and_then_replaced_by_zero():
    async with running(SECTION) as device:
        device.hardware.refuses = lambda setpoint: setpoint.power_w < 0
        assert not await command(device, -100)
        assert device.hardware.written[:3] == [-100, -100, 0]


async def test_a_bug_in_a_driver_and_an_absurd_reading_are_survived_and_never_shown(caplog):
    async with running(SECTION) as device:
        for soc_pct, problem in (("text", "its driver failed"), (6553.5, "far outside"), (math.nan, "no state of")):
            device.hardware.soc_pct = soc_pct
            await until(lambda: problem in (device.problem or ""))  # noqa: B023
            assert device.latest().soc_pct == 50
        device.hardware.soc_pct = 60
        assert (await next_reading(device)).soc_pct == 60
    assert caplog.text.count("Traceback") == 1


async def test_the_sites_dry_run_holds_for_every_device():
    async with running(SECTION, dry_run=True) as device:
        assert not await command(device, 100)
    assert device.hardware.written == [] and device.settle_s is None
