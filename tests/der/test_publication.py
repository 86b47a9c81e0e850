"""The faces never scan, so a change that is not published would stand as a good value for ever."""

import random
from contextlib import suppress
from dataclasses import replace

import pytest

from gateway.bal.detail import Detail, Fault
from gateway.bal.location import Location
from gateway.bal.meter import MeterReading
from gateway.der.basics.refusal import Refusal
from gateway.der.catalog import SIGNALS
from gateway.der.plant import SITE
from gateway.der.signals.signal import Quality
from tests.der.modes.test_properties import CURVE_OF, any_curve, any_writes
from tests.support.site import BANK, LOCAL_OPERATOR, VirtualSite


def disturb(site, rng):
    device = rng.choice([*site.devices.values(), site.meters["grid"]])
    match rng.randrange(8):
        case 0:
            device.online = not device.online or rng.random() < 0.3
        case 1:
            site.devices["rack_b"].soc_pct = rng.choice([0, 100, rng.uniform(0, 100)])
            site.meters["grid"].voltage_v = rng.uniform(350, 450)
        case 2:
            state = rng.choice(["normal", "normal", "lockout", "maintenance"])
            site.write(rng.choice([SITE, *site.batteries]), {"state": state}, LOCAL_OPERATOR)
        case 3:
            site.write(rng.choice(list(site.batteries)), {"system.capacity_in_wh": rng.random() < 0.5})
        case _:
            name, writes = rng.choice(["container", "utility", "bank"]), any_writes(rng, site.clock.utc_s())
            for each in writes if isinstance(writes, list) else [writes]:
                site.write(name, each, LOCAL_OPERATOR)


@pytest.mark.parametrize("seed", range(4))
def test_a_watcher_that_reads_only_what_it_is_told_of_misses_nothing(seed):
    rng, site, seen = random.Random(seed), VirtualSite(BANK), {}

    def watcher(change):
        unit = site.plant.units[change.unit]
        seen.update(
            {(unit, name): (value, quality) for name, value, quality in change.signals() if (unit, name) in seen}
        )

    for name in ("rack_b", "bank", "container", "utility", "grid", SITE):
        unit = site.plant.units[name]
        unit.watch(watcher)
        seen |= {(unit, name): unit.read(name) for name in unit.signal_names() if SIGNALS[name].readable}
    site.write("container", {f"curve.{number}": any_curve(rng, kind) for kind, number in CURVE_OF.items()})
    for _ in range(40):
        with suppress(Refusal):
            disturb(site, rng)
        for _ in range(2):
            site.run(rng.choice([0, 1, 30]), step_s=30)
            assert [(unit, name, told) for (unit, name), told in seen.items() if unit.read(name) != told] == []


def test_a_signal_that_is_watched_later_is_reported_at_its_present_value():
    site, heard = VirtualSite(BANK), []
    der = site.plant.ders["container"]
    der.watch(heard.append, frozenset({"battery.soc_pct"}))
    site.write("container", {"charge_discharge.target_pct": 50, "charge_discharge.enabled": True})
    site.run(5)
    assert dict(zip(heard[-1].names, heard[-1].values, strict=True))["battery.soc_pct"] == der.value("battery.soc_pct")
    der.watch(heard.append, frozenset({"battery.energy_wh"}))
    site.run(1)
    assert ("battery.energy_wh", *der.read("battery.energy_wh")) in heard[-1].signals()


def test_a_change_that_is_queued_keeps_its_value_and_time():
    site, heard, name = VirtualSite(BANK), [], "charge_discharge.enabled"
    site.plant.ders["container"].watch(heard.append)
    began_s = site.clock.utc_s()
    for enabled in (True, False, True):
        site.write("container", {name: enabled})
        site.run(1)
    told = [
        (each.unit, each.values[each.names.index(name)], each.utc_s - began_s) for each in heard if name in each.names
    ]
    assert told == [("container", True, 0), ("container", False, 1), ("container", True, 2)]


def inverter(voltage_v):
    return {"detail": Detail(ac=MeterReading(0.0, voltage_v=voltage_v, frequency_hz=50.0))}


@pytest.mark.parametrize(
    ("before", "after", "signal"),
    [
        ({}, {"reactive_var": 0.0}, "meter.power_a_w"),
        ({}, {"voltage_v": None, "current_a": None}, "battery.voltage_v"),
        ({}, {"power_w": None, "current_a": None}, "battery.charging"),
        ({"detail": Detail()}, {"detail": Detail(watched=frozenset(Fault))}, "battery.over_temperature"),
        (inverter(400.0), inverter(0.0), "meter.frequency_hz"),
        ({}, {"capacity_wh": 1500.0}, "battery.capacity_wh"),
    ],
)
def test_one_part_of_a_reading_that_changes_alone_is_published(before, after, signal):
    """Together with something else, it would be published even if `steady_inputs` lacked it."""
    site, heard, changed = VirtualSite(BANK), [], before
    device, der = site.devices["rack_b"], site.plant.ders["rack_b"]
    latest = device.latest
    device.latest = lambda: latest()._replace(**changed)
    site.run(2)
    der.watch(heard.append)
    earlier, changed = der.read(signal), after
    site.run(1)
    assert der.read(signal) != earlier
    assert (signal, *der.read(signal)) in heard[-1].signals()


def test_a_meter_that_is_lost_on_a_dead_bus_is_published_for_the_batteries():
    site, heard = VirtualSite(BANK), []
    der, meter = site.plant.ders["rack_b"], site.meters["grid"]
    meter.voltage_v = 0.0
    site.run(2)
    der.watch(heard.append)
    meter.online = False
    site.run(60, step_s=60)
    assert ("meter.voltage_v", 0.0, Quality.STALE) in heard[-1].signals()


def test_new_ratings_and_a_new_location_are_published():
    site, heard = VirtualSite(BANK), []
    der, device = site.plant.ders["rack_b"], site.devices["rack_b"]
    der.watch(heard.append)
    site.run(2)
    device.ratings = replace(device.ratings, max_charge_w=500.0)
    site.run(1)
    assert any(name.startswith("rating.") for name in heard[-1].names)
    der.location = Location("substation 7")
    site.run(1)
    assert "substation 7" in heard[-1].values
