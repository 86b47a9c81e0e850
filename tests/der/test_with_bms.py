"""A battery of an inverter and a separate BMS, in a plant."""

import math

import pytest

from gateway.bal.aggregate import Aggregate
from gateway.bal.detail import Detail, Fault
from gateway.bal.device import Reading
from gateway.bal.status import Ratings
from gateway.bal.with_bms import BatteryWithBms
from gateway.der.signals.signal import Quality
from tests.support.site import VirtualSite

GOOD, STALE = Quality.GOOD, Quality.STALE
SITE = """
site: {initial_state: normal}
batteries:
  other: {driver: simulated, voltage_v: 800, capacity_wh: 200000, max_charge_w: 100000, max_discharge_w: 100000}
"""


class Polled:
    """Gives what it was last made to read. As an inverter, it delivers its setpoint unless it is stuck."""

    settle_s, coasts_until_s = None, math.inf

    def __init__(self, clock, ratings, stale_after_s, **values):
        self.clock, self.ratings, self.stale_after_s, self.values = clock, ratings, stale_after_s, values
        self.answers, self.stuck, self.reading, self.setpoint = True, False, None, None

    def poll(self):
        if self.answers:
            self.reading = Reading(at_s=self.clock.monotonic_s(), **self.values)

    def latest(self):
        return self.reading

    def command(self, setpoint):
        self.setpoint = setpoint
        if not self.stuck:
            self.values["power_w"] = setpoint.power_w

    def when_written(self, callback):
        callback(self.answers)


class Container:
    def __init__(self, in_aggregate=False):
        self.site = site = VirtualSite(SITE)
        rated = Ratings(800, 200_000, 100_000, 100_000, charge_efficiency=0.8, discharge_efficiency=0.9)
        self.inverter = Polled(site.clock, rated, 3, power_w=0.0, soc_pct=math.nan, voltage_v=1.0)
        cells = Detail(cell_voltages_v=(3.2, 3.3), watched=frozenset({Fault.OVER_VOLTAGE}))
        values = {"power_w": 123.0, "soc_pct": 60.0, "voltage_v": 790.0, "current_a": 2.0, "detail": cells}
        self.bms = Polled(site.clock, Ratings(800, 0, 0, 0), 10, **values)
        self.battery = BatteryWithBms("c1", self.inverter, self.bms, site.clock)
        batteries = [site.batteries["other"], self.battery]
        site.plant.set_batteries([*batteries, Aggregate("bank", batteries)] if in_aggregate else batteries)
        self.unit = site.plant.units["c1"]

    def run(self, seconds):
        for _ in range(seconds):
            self.site.clock.advance(1)
            self.inverter.poll()
            self.bms.poll()
            self.site.run()

    def discharge(self, pct, battery="c1"):
        self.run(1)
        self.site.write(battery, {"charge_discharge.target_pct": pct, "charge_discharge.enabled": True})
        self.run(2)

    def age_s(self, signal):
        return self.site.clock.utc_s() - self.unit.timestamp_s(signal)


@pytest.fixture
def container():
    return Container()


def test_ac_values_come_from_the_inverter_and_the_rest_from_the_bms(container):
    container.discharge(50)
    expected = {"battery.power_w": 50_000, "battery.soc_pct": 60, "battery.voltage_v": 790, "cells.max_v": 3.3}
    assert {name: container.unit.read(name) for name in expected} == {n: (v, GOOD) for n, v in expected.items()}
    assert container.bms.setpoint is None
    assert not container.unit.alarms


@pytest.mark.parametrize(
    ("inverter_w", "bms_dc_w", "pct", "sent_w"),
    [(30_000, 50_000, 100, 30_000), (None, 50_000, 100, 45_000), (70_000, 40_000, -100, -50_000)],
)
def test_the_tighter_limit_holds_and_the_bms_gives_dc_watts(container, inverter_w, bms_dc_w, pct, sent_w):
    container.inverter.values |= {"max_charge_w": inverter_w, "max_discharge_w": inverter_w}
    container.bms.values |= {"max_charge_w": bms_dc_w, "max_discharge_w": bms_dc_w}
    container.discharge(pct)
    assert container.inverter.setpoint.power_w == pytest.approx(sent_w)


def test_the_rating_of_the_bms_is_a_limit_too(container):
    container.bms.ratings = Ratings(800, 200_000, 20_000, 20_000)
    container.discharge(100)
    assert container.inverter.setpoint.power_w == pytest.approx(18_000)


def test_a_silent_bms_is_stale_by_its_own_clock_and_then_means_zero(container):
    container.discharge(50)
    container.bms.answers, container.inverter.stuck = False, True
    container.run(10)  # far past the inverter's limit
    assert container.unit.read("battery.soc_pct") == (60, GOOD)
    assert container.inverter.setpoint.power_w == 50_000

    container.inverter.values["power_w"] = 48_000.0
    container.run(1)
    assert container.inverter.setpoint.power_w == 0
    assert container.unit.read("battery.soc_pct") == (60, STALE)
    assert container.unit.read("fault.over_voltage") == (False, STALE)
    assert container.unit.read("battery.power_w") == container.unit.read("meter.power_w") == (48_000, GOOD)
    assert (container.age_s("battery.soc_pct"), container.age_s("battery.power_w")) == pytest.approx((11, 0))
    assert set(container.unit.alarms) == {"stale", "bms_stale"}

    container.bms.answers, container.inverter.stuck = True, False
    container.run(2)
    assert container.inverter.setpoint.power_w == 50_000
    assert not container.unit.alarms


def test_energy_is_counted_while_the_inverter_answers(container):
    container.discharge(36)
    container.bms.answers, container.inverter.stuck = False, True
    container.run(11)
    before_wh = container.unit.value("energy.delivered_wh")
    container.run(10)
    assert container.unit.read("energy.delivered_wh") == (pytest.approx(before_wh + 100), GOOD)


def test_the_bms_stays_up_to_date_while_the_inverter_is_silent(container):
    container.discharge(50)
    container.inverter.answers, container.bms.values["soc_pct"] = False, 55.0
    container.run(6)
    assert container.unit.read("battery.soc_pct") == (55, GOOD)
    assert container.unit.read("battery.current_a") == (2, GOOD)
    assert container.unit.read("battery.power_w") == (50_000, STALE)
    assert container.unit.read("battery.max_discharge_w") == (0, STALE)
    assert (container.age_s("battery.soc_pct"), container.age_s("battery.power_w")) == pytest.approx((0, 6))
    assert container.battery.status.held_w == 50_000
    assert set(container.unit.alarms) == {"stale", "inverter_stale", "unguarded"}


@pytest.mark.parametrize(
    ("silent", "unknown", "known"), [("bms", "soc_pct", "power_w"), ("inverter", "power_w", "soc_pct")]
)
def test_a_part_that_has_never_answered_has_no_values(container, silent, unknown, known):
    getattr(container, silent).answers = False
    container.discharge(50)
    assert container.unit.read(f"battery.{unknown}") == (None, STALE)
    assert container.unit.read(f"battery.{known}")[1] is GOOD
    assert container.inverter.setpoint.power_w == 0


@pytest.mark.parametrize(
    ("values", "sent_w"),
    [
        ({"detail": Detail(faults=frozenset({Fault.OVER_VOLTAGE}))}, 0),
        ({"detail": Detail(faults=frozenset({Fault.OVER_VOLTAGE_WARNING}))}, 50_000),
        ({"connected": False}, 0),
    ],
)
def test_a_fault_or_an_open_contactor_at_the_bms_means_zero(container, values, sent_w):
    container.inverter.values["connected"] = True
    container.discharge(50)
    container.bms.values |= values
    container.run(1)
    assert container.inverter.setpoint.power_w == sent_w


def test_a_reading_that_cannot_be_true_spoils_only_its_own_part(container):
    container.discharge(50)
    container.bms.values["soc_pct"] = 6553.5
    container.run(2)
    assert container.unit.read("battery.soc_pct") == (60, STALE)
    assert container.unit.read("battery.power_w") == (0, GOOD)
    assert "the BMS: its state of charge reads 6553.5 %" in container.unit.alarms["implausible"].message


def test_an_aggregate_makes_up_only_what_the_inverter_truly_drops():
    container = Container(in_aggregate=True)
    container.discharge(40, "bank")
    asked_w, own_w = 80_000, container.inverter.setpoint.power_w
    container.bms.answers, container.inverter.stuck = False, True
    container.run(12)
    assert container.site.power_w("other") == pytest.approx(asked_w - own_w)
    container.inverter.values["power_w"] = 0.0
    container.run(1)
    assert container.site.power_w("other") == pytest.approx(asked_w)
