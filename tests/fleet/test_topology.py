import csv
import io
import random
from contextlib import closing, suppress

import pytest

from gateway.base.errors import BadInput
from gateway.cli.main import main
from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.basics.roles import Origin, Role
from gateway.der.commands import booking
from gateway.der.schedules.schedule import CHARGE_DISCHARGE, Schedule
from gateway.runtime.reconfiguring.topology import LiveTopology
from gateway.runtime.saving import Saver
from gateway.store.folder import StateFolder
from tests.support.site import BANK, LOCAL_OPERATOR, OPERATOR, VirtualSite

CELL = "{driver: simulated, voltage_v: 50, capacity_wh: 1000, max_charge_w: 1000, max_discharge_w: 1000}"
FOUR = "site: {initial_state: normal}\nbatteries:\n" + "".join(f"  {name}: {CELL}\n" for name in "abcd")


def change(site, key, name, entry, origin=LOCAL_OPERATOR, **options):
    effects = LiveTopology(site).change(key, name, entry, origin, **options)
    site.run()
    return effects


def discharge(site, battery, power_w):
    site.write(battery, {"charge_discharge.target_w": power_w, "charge_discharge.enabled": True})


def energies_wh(site, *names):
    return [site.batteries[name].status.energy_wh for name in names]


def test_an_aggregate_is_made_grown_and_removed_while_another_battery_runs():
    site = VirtualSite(FOUR)
    discharge(site, "d", 300)
    ders, heard = dict(site.plant.ders), []
    ders["d"].watch(lambda change: heard.extend(change.names))
    assert change(site, "batteries", "pair", {"aggregate": ["a", "b"]}) == []
    discharge(site, "pair", 600)
    pair = site.plant.ders["pair"]
    assert change(site, "batteries", "pair", {"aggregate": ["a", "b", "c"]}) == []
    assert site.plant.ders["pair"] is pair
    assert [site.power_w(name) for name in "abc"] == pytest.approx([200] * 3)
    change(site, "batteries", "pair", None, confirm=True)
    assert [site.power_w(name) for name in "abcd"] == [0, 0, 0, 300]
    assert (site.plant.ders, heard) == (ders, [])
    discharge(site, "a", 100)
    assert site.power_w("a") == 100


def test_a_target_stays_as_it_was_written_when_the_rating_changes(tmp_path):
    def target(site):
        names = ("charge_discharge.target_w", "charge_discharge.target_pct")
        return pytest.approx([site.power_w("all"), *(site.value("all", name) for name in names)])

    with closing(StateFolder(tmp_path)) as state:
        site = VirtualSite(FOUR, state=state)
        change(site, "batteries", "all", {"aggregate": ["a", "b"]})
        discharge(site, "all", -1500)
        change(site, "batteries", "all", {"aggregate": ["a"]}, confirm=True)
        assert target(site) == [-1000, -1500, -100]
        change(site, "batteries", "all", {"aggregate": ["a", "b", "c"]})
        assert target(site) == [-1500, -1500, -50]
        Saver(site, state).save()  # a target of unknown age would not resume
    with closing(StateFolder(tmp_path)) as state:
        site = VirtualSite(FOUR, site.clock, state)
        change(site, "batteries", "all", {"aggregate": ["a", "b", "c", "d"]})
        assert target(site) == [-1500, -1500, -37.5]
        site.write("all", {"charge_discharge.target_pct": -37.5})
        change(site, "batteries", "all", {"aggregate": ["a", "b"]}, confirm=True)
        assert target(site) == [-750, -750, -37.5]


def test_a_schedule_replaces_a_target_in_watts_and_gives_it_back():
    site = VirtualSite(FOUR)
    discharge(site, "a", 300)
    schedule = Schedule.of(CHARGE_DISCHARGE, site.clock.utc_s() + 10, [(0, 50), (10, 60)], identity=1)
    site.plant.apply(booking.submit("a", 1, schedule), OPERATOR)
    powers_w = []
    for _ in range(4):
        site.run(5)
        powers_w.append(site.power_w("a"))
        site.run(5)
    assert powers_w == pytest.approx([300, 500, 600, 300])


def test_new_shares_conserve_charge_and_running_partitions_go_on():
    site = VirtualSite()
    discharge(site, "utility", 1000)
    site.run(600)
    utility_wh, homes_wh, backup_wh = energies_wh(site, "utility", "homes", "backup")
    meter = site.batteries["utility"].virtual_meter
    shares = {"policy": "tranched", "shares_pct": {"utility": 50, "homes": 30, "school": 20}}
    assert change(site, "partitions", "bank", shares, confirm=True) == [
        "backup is no longer served",
        "1.152 kWh of the energy stored in bank moves to school",
        "1.152 kWh of the energy stored in bank moves from backup",
    ]
    assert energies_wh(site, "utility", "homes", "school") == pytest.approx([utility_wh, homes_wh, backup_wh])
    assert (site.power_w("utility"), site.batteries["utility"].virtual_meter) == (pytest.approx(1000), meter)


def test_nothing_that_is_served_moves_without_confirmation():
    site = VirtualSite()
    discharge(site, "container", 1000)
    with pytest.raises(Refusal, match="rack_a moves from battery block 1 of bank to 2"):
        change(site, "batteries", "bank", {"aggregate": ["rack_b", "rack_a"]})
    effects = change(site, "batteries", "all", {"aggregate": ["container"]}, dry_run=True)
    assert effects == ["container stops following this: charge/discharge asks for 1 kW of discharge (by master 1)"]
    site.write("container", {"power_limit.discharge_pct": 0.5, "power_limit.enabled": True})
    assert change(site, "batteries", "all", {"aggregate": ["container"]}, dry_run=True) == effects  # the limit stays
    assert "all" not in site.batteries
    assert site.config is site.amendments.file


@pytest.mark.parametrize(
    ("key", "name", "entry", "message"),
    [
        ("batteries", "x", {"aggregate": ["rack_a"]}, "already belongs to bank"),
        ("batteries", "bank", {"aggregate": ["rack_a", "homes"]}, "is a cycle"),
        ("batteries", "homes", {"aggregate": ["container"]}, "is already used; choose another"),
        ("batteries", "container", None, "physical battery"),
        ("batteries", "bank", None, "remove those partitions first"),
        ("batteries", "a/b", {"aggregate": ["container"]}, "cannot be a name"),
        ("partitions", "container", {"shares_pct": {"x": 60, "y": 60}}, "add up to 120"),
        ("partitions", "bank", None, r"site file still needs homes at dnp3\.outstations"),
    ],
)
def test_a_bad_change_is_refused_with_its_cause(key, name, entry, message):
    site = VirtualSite(BANK + "dnp3: {masters: [{address: 1}], outstations: {homes: 10}}")
    with pytest.raises(BadInput, match=message):
        change(site, key, name, entry, confirm=True)
    assert site.config is site.amendments.file


def test_roles_and_states_hold():
    site, entry = VirtualSite(FOUR), {"aggregate": ["a"]}
    site.write("a", {"state.lockout": True})
    for origin, cause in ((Origin(Role.AGGREGATOR, "x", "web"), Cause.NOT_AUTHORIZED), (OPERATOR, Cause.LOCKOUT)):
        with pytest.raises(Refusal) as refusal:
            change(site, "batteries", "one", entry, origin)
        assert refusal.value.cause is cause


def test_changes_are_stored_until_the_file_says_otherwise(tmp_path):
    with closing(StateFolder(tmp_path)) as state:
        site = VirtualSite(FOUR, state=state)
        change(site, "batteries", "pair", {"aggregate": ["a", "b"]})
        change(site, "partitions", "pair", {"shares_pct": {"top": 60, "rest": 40}})
        discharge(site, "top", 500)
        Saver(site, state).save()
        assert VirtualSite(FOUR, state=state).power_w("top") == pytest.approx(500)

        change(site, "partitions", "pair", None, confirm=True)
        change(site, "partitions", "pair", {"shares_pct": {"top": 100}})
        assert VirtualSite(FOUR, state=state).power_w("top") == 0

        edited = VirtualSite(FOUR + "  pair: {aggregate: [c, d]}", state=state)
        assert [member.name for member in edited.batteries["pair"].members] == ["c", "d"]
        unfit = VirtualSite(FOUR.replace("  a:", "  z:"), state=state)
        assert list(unfit.batteries) == ["z", "b", "c", "d"]
        assert "there is no battery 'a'" in unfit.plant.site.alarms["topology"].message


@pytest.mark.parametrize("seed", range(8))
def test_random_changes_keep_every_sum(seed):
    draw, site, done = random.Random(seed), VirtualSite(FOUR), 0
    for _ in range(60):
        free = [name for name, owner in site.config.outline.batteries.items() if owner is None]
        name, source = f"g{draw.randrange(3)}", draw.choice(list(site.batteries))
        members = [each.name for each in site.batteries[name].members] if name in site.batteries else []
        shares = {f"{source}_{i}"[-40:]: draw.choice([20, 30]) for i in draw.sample(range(4), draw.randint(1, 3))}
        step = draw.choice(
            [
                ("batteries", name, {"aggregate": [*members[draw.randrange(2) :], draw.choice(free)]}),
                ("partitions", source, {"shares_pct": shares, "policy": draw.choice(["tranched", "proportional"])}),
                ("batteries", name, None),
                ("partitions", source, None),
            ]
        )
        before_wh = energies_wh(site, *"abcd")
        with suppress(BadInput, Refusal):
            change(site, *step, confirm=True)
            done += 1
            discharge(site, draw.choice(free), draw.uniform(-100, 100))
        assert energies_wh(site, *"abcd") == before_wh
        site.run(60, 30)
        for name, battery in site.batteries.items():
            assert (battery.owner and battery.owner.name) == site.config.outline.batteries[name]
            assert all(each.tree is battery.tree and each.serial < battery.serial for each in battery.below())
        for splitter in site.splitters.values():
            assert sum(each.status.energy_wh for each in splitter.partitions) <= splitter.source.status.energy_wh + 1e-6
        roots_w = sum(each.status.power_w for each in site.batteries.values() if each.owner is None)
        assert roots_w == pytest.approx(sum(map(site.power_w, "abcd")), abs=1e-6)
    assert done > 10


def test_the_point_list_has_the_members_that_an_aggregate_gained_while_running(tmp_path, capsys):
    def points():
        assert main(["export", "points", str(tmp_path / "site.yaml")]) == 0
        return {row["source"] for row in csv.DictReader(io.StringIO(capsys.readouterr().out))}

    text = FOUR + "  pair: {aggregate: [a, b]}\ndnp3: {masters: [{address: 1}], outstations: {pair: 10}}\n"
    (tmp_path / "site.yaml").write_text(text)
    before = points()
    with closing(StateFolder(tmp_path / "state")) as state:
        change(VirtualSite(text, state=state), "batteries", "pair", {"aggregate": ["a", "b", "c"]})
        assert points() - before == {"c"}
