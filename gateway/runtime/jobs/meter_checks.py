"""Tells the checks on each meter's readings which batteries lie behind it, and how much power it can see."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

from gateway.bal import credibility
from gateway.bal.device import Setpoint
from gateway.bal.freeze_detector import SHOWS_WITHIN_S, BatteryFlow, FreezeDetector
from gateway.bal.meter_judge import UNRATED_MOST_W
from gateway.bal.physical import PhysicalBattery
from gateway.der.solar.unit import SolarUnit
from gateway.drivers.simulated_meter import SimulatedMeter
from gateway.runtime.site import Site

_POLL_S = 1.0
"""Added to the response times of a meter and its batteries, for the wait until the next reading."""


def build(site: Site) -> None:
    physical = [battery for battery in site.batteries.values() if isinstance(battery, PhysicalBattery)]
    for meter in site.plant.meters:
        section, judge = site.config.meters[meter.name], meter.judge
        if measured := [battery for battery in physical if battery.meter is meter.device]:
            judge.most_w = measured[0].meter_judge.most_w
            for battery in measured:
                battery.meter_judge = judge  # one verdict, for the battery and for the meter's own signals
        elif section.max_power_w:
            judge.most_w = partial(float, credibility.TIMES_THE_RATING * section.max_power_w)
        elif (batteries_w := _most_power_w(physical)) > UNRATED_MOST_W / 2:
            judge.most_w = partial(float, 2 * batteries_w)
        # A real meter does not see a simulated battery. Unlike in `wiring_of`, one that is only read counts here,
        # because its measured power must move the meter too.
        is_simulated = isinstance(meter.device, SimulatedMeter)
        behind = [battery for battery in measured or physical if is_simulated or not battery.device.ratings.simulated]
        if section.sees_batteries:
            estimate = meter.connection.watts.estimate
            solar = [unit for unit in site.plant.passes.solar.units if estimate in unit.output.estimates]
            flows = partial(_own_flows, behind) if measured else partial(_flows, behind, solar)
            shows_within_s = max(SHOWS_WITHIN_S, estimate.response_s + _POLL_S)
            judge.freeze_detector = FreezeDetector(flows, shows_within_s, section.resolution_w)


def _most_power_w(batteries: Sequence[PhysicalBattery]) -> float:
    return sum(filter(math.isfinite, (credibility.most_power_w(battery.device.ratings) for battery in batteries)))


def _flows(batteries: Sequence[PhysicalBattery], solar: Sequence[SolarUnit]) -> Iterator[BatteryFlow]:
    if any(battery.setpoint.released for battery in batteries):
        return  # its own logic keeps the meter still, whatever else moves
    for battery in batteries:
        status = battery.status
        if status.expected.local and not (status.stale or status.estimated):
            yield BatteryFlow(status.power_w, status.reactive_var, battery.setpoint, status.expected.rated_w)
    for unit in solar:
        if not unit.stale:
            yield BatteryFlow(unit.power_w, None, Setpoint(power_w=unit.output.expected_w), unit.output.max_w)


def _own_flows(batteries: Sequence[PhysicalBattery]) -> Iterator[BatteryFlow]:
    return (flow for battery in batteries for flow in battery.own_flow())
