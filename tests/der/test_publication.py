"""The faces never scan, so a change that is not published would stand as a good value for ever."""

import random
from contextlib import suppress

import pytest

from gateway.der.catalog import SIGNALS
from gateway.der.plant import SITE
from gateway.der.refusal import Refusal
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

    def watcher(unit, names):
        seen.update({(unit, name): unit.reported(name) for name in names if (unit, name) in seen})

    for name in ("rack_b", "bank", "container", "utility", "grid", SITE):
        unit = site.plant.units[name]
        unit.watch(watcher)
        seen |= {(unit, name): unit.read(name) for name in unit.signal_names() if SIGNALS[name].readable}
    site.write("container", {f"curve.{number}": any_curve(rng, kind) for kind, number in CURVE_OF.items()})
    for _ in range(40):
        with suppress(Refusal):
            disturb(site, rng)
        site.run(rng.choice([0, 1, 30]), step_s=30)
        assert [(unit, name, told) for (unit, name), told in seen.items() if unit.read(name) != told] == []
