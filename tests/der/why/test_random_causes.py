"""Over random sites: taking away what the chain names changes the power, or brings the next cause to light."""

import json
import random

import pytest

from gateway.der.basics.roles import Origin, Role
from gateway.der.control.limit_settings import NO_LIMIT_W
from gateway.der.why.explanation import Explainer
from gateway.der.why.reason import NATURAL, Factor
from tests.support.site import VirtualSite

SEEDS = range(150)
FOLLOW = NATURAL | {Factor.STOP_NOT_DELIVERED}
"""Factors that follow from the battery itself, or from a stop and a silence together."""


def random_site(rng):
    """The site file, and the batteries that have no owner."""
    batteries, partitions, free = {}, {}, []
    for number in range(rng.randint(1, 5)):
        rating_w = rng.randrange(2000, 20_000, 500)
        batteries[f"b{number}"] = {
            "driver": "simulated",
            "voltage_v": 400,
            "capacity_wh": rng.randrange(10_000, 90_000, 1000),
            "soc_pct": rng.randint(30, 70),
            "max_charge_w": rating_w,
            "max_discharge_w": rating_w,
        }
        free.append(f"b{number}")
    for number in range(rng.randint(0, 4)):
        rng.shuffle(free)
        if rng.random() < 0.6:
            members = [free.pop() for _ in range(rng.randint(1, min(len(free), 3)))]
            batteries[f"a{number}"] = {"aggregate": members, "dispatch": rng.choice(["balanced", "max_power"])}
            free.append(f"a{number}")
        else:
            shares = {f"p{number}x": rng.randint(10, 50), f"p{number}y": rng.randint(10, 50)}
            policy = rng.choice(["proportional", "tranched", "reserved"])
            partitions[free.pop()] = {"policy": policy, "shares_pct": shares}
            free += shares
    site = {"site": {"initial_state": "normal"}, "batteries": batteries, "partitions": partitions}
    return json.dumps(site), free


def place_causes(site, rng, root, sign):
    """Returns, by battery and factor, who set each cause and how to take it away."""
    side = "discharge" if sign > 0 else "charge"
    reserve = ("reserve.min_pct", 90, 0) if sign > 0 else ("reserve.max_pct", 10, 100)
    settings = {
        Factor.STOP: ({"run.stop": True}, {"run.start": True}),
        Factor.DISCONNECT: ({"switch.close": False}, {"switch.close": True}),
        Factor.BLOCKED: ({f"run.may_{side}": False}, {f"run.may_{side}": True}),
        Factor.RESERVE: ({reserve[0]: reserve[1]}, {reserve[0]: reserve[2]}),
        Factor.MAINTENANCE: ({"state.maintenance": True}, {"state.maintenance": False}),
    }
    placed = {}
    for number in range(rng.randint(0, 5)):
        battery = rng.choice(site.batteries[root].descendants())
        name, factor = battery.name, rng.choice([*settings, Factor.POWER_LIMIT, Factor.POWER_LIMIT, Factor.SILENT])
        if (name, factor) in placed or (factor is Factor.MAINTENANCE and name == root):
            continue
        if factor is Factor.SILENT:
            if battery.device is not None:
                battery.device.online = False
                placed[name, factor] = None, lambda device=battery.device: setattr(device, "online", True)
            continue
        limit = {f"power_limit.{side}_pct": rng.randint(0, 90), "power_limit.enabled": True}
        on, off = settings.get(factor, (limit, {"power_limit.enabled": False}))
        who = Origin(Role.FACILITY_OPERATOR, f"user {number}", "web", local=True)
        site.write(name, on, who)
        placed[name, factor] = who, lambda name=name, off=off, who=who: site.write(name, off, who)
    if rng.random() < 0.3:
        signal, who = f"limits.{'export' if sign > 0 else 'import'}_w", Origin(Role.UTILITY_OPERATOR, "grid", "dnp3")
        site.write("@site", {signal: rng.randrange(0, 8000)}, who)
        placed[root, Factor.SITE_LIMIT] = who, lambda: site.write("@site", {signal: NO_LIMIT_W}, who)
    return placed


def named(site, root):
    for _ in range(2):  # a closed switch offers power one pass later
        site.run()
    explanation = Explainer().explain(site.plant.ders[root])
    return {(end.battery, end.factor): end for reason in explanation.decides for end in reason.ends()}


@pytest.mark.parametrize("seed", SEEDS)
def test_each_named_cause_is_real_and_the_chain_is_empty_only_when_the_target_is_met(seed):
    rng = random.Random(seed)
    text, roots = random_site(rng)
    site, root, sign = VirtualSite(text), rng.choice(roots), rng.choice([1, -1])
    site.write(root, {"charge_discharge.target_pct": sign * rng.randint(20, 100), "charge_discharge.enabled": True})
    placed = place_causes(site, rng, root, sign)
    while True:
        causes, power_w = named(site, root), site.power_w(root)
        assert bool(causes) == (power_w != pytest.approx(site.value(root, "control.requested_w"), abs=0.01))
        for der in site.plant.ders.values():
            for reason in Explainer().explain(der).decides:
                assert not [e for e in reason.ends() if (e.battery, e.factor) not in placed and e.factor not in FOLLOW]
        removable = [key for key in causes if key[1] not in FOLLOW]
        if not removable:
            break
        who, take_away = placed.pop(key := rng.choice(removable))
        assert causes[key].by == who
        take_away()
        after = named(site, root)
        assert key not in after
        assert site.power_w(root) != pytest.approx(power_w, abs=0.01) or after
    # What the chain did not name was not holding the battery back.
    for _, take_away in placed.values():
        take_away()
    named(site, root)
    assert sign * site.power_w(root) <= sign * power_w + 0.01
