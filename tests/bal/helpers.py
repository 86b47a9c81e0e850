import math

from gateway.api import ManualClock, make_battery
from gateway.bal.device import Reading
from gateway.bal.physical import PhysicalBattery
from gateway.bal.status import Ratings


class Bench:
    """Simulated batteries on one virtual clock."""

    def __init__(self, tick_s=1.0):
        self.clock, self.tick_s = ManualClock(), tick_s

    def battery(self, name, capacity_ah, max_a, soc_pct=100, voltage_v=48, **keys):
        keys = {"max_charge_a": max_a, "max_discharge_a": max_a, "soc_pct": soc_pct} | keys
        return make_battery(
            name,
            "simulated",
            clock=self.clock,
            tick_s=self.tick_s,
            voltage_v=voltage_v,
            capacity_ah=capacity_ah,
            **keys,
        )

    def hardware(self, name, watchdog_s=math.inf, **ratings):
        device = FakeDevice(self.clock, Ratings(100, 10_000, 5000, 5000, **ratings), watchdog_s)
        return PhysicalBattery(name, device, self.clock)

    def run(self, battery, seconds):
        for _ in range(round(seconds / self.tick_s)):
            self.clock.advance(self.tick_s)
            battery.get_status()


class FakeDevice:
    """Hardware that can fall silent and go on running, or deliver less than it is told."""

    stale_after_s = 3.0
    settle_s = 5.0

    def __init__(self, clock, ratings, watchdog_s):
        self.clock, self.ratings, self.watchdog_s = clock, ratings, watchdog_s
        self.answers, self.delivers = True, 1.0
        self.setpoint_w, self.coasts_until_s, self.reading = 0.0, -math.inf, None

    def latest(self):
        if self.answers:
            now_s = self.clock.monotonic_s()
            self.reading = Reading(now_s, self.setpoint_w * self.delivers, 50)
            self.coasts_until_s = now_s + self.watchdog_s if self.setpoint_w else self.coasts_until_s
        return self.reading

    def command(self, setpoint):
        self.setpoint_w = setpoint.power_w

    def when_written(self, callback):
        callback(self.answers)
