"""The owner's side, in virtual time."""

import asyncio

import pytest
from pydantic import ValidationError

from gateway.der.basics.refusal import Refusal
from gateway.der.basics.roles import Origin, Role
from gateway.fleet.keys import FleetSection
from gateway.fleet.site_face import SiteFace
from gateway.net.messages import BadMessage, BatteryReport, Command, Target
from tests.support.site import BANK, LOCAL_OPERATOR, VirtualSite

HEAD_END = Origin(Role.AGGREGATOR, "head-end", "web")
RIVAL = Origin(Role.AGGREGATOR, "rival", "web")


class Owner(VirtualSite):
    number = 0

    def command(self, targets=(), release=(), lasts_s=30, **more):
        self.number += 1
        now_s = self.clock.monotonic_s()
        fields = {
            "gateway": self.lease_server.gateway,
            "seen_s": now_s,
            "number": self.number,
            "until_s": now_s + lasts_s,
        }
        targets = {name: each if isinstance(each, Target) else Target(each) for name, each in dict(targets).items()}
        return Command(**fields | more, targets=targets, release=list(release))

    def send(self, command, origin=HEAD_END):
        return self.lease_server.carry_out(Command.decode(command.encode()), origin).refused

    def lease(self, power_w, battery="container", origin=HEAD_END, **options):
        return self.send(self.command({battery: power_w}, **options), origin).get(battery)

    def state_of(self, battery="container"):
        return BatteryReport.decode(self.lease_server.report(self.plant.ders[battery], HEAD_END).encode()).state


def test_a_lease_ends_unless_renewed_and_stores_nothing():
    site = Owner()
    assert site.lease(Target(5000, 1000)) is None
    assert (site.power_w("container"), site.value("container", "battery.reactive_var")) == (5000, 1000)
    assert [site.value("container", name) for name in ("control.decided_by", "lease.holder")] == ["lease", "head-end"]
    site.run(20)
    site.lease(-4000)
    site.run(29)
    assert site.power_w("container") == -4000
    assert not site.plant.ders["container"].settings
    site.run(1)
    assert (site.power_w("container"), site.value("container", "lease.held")) == (0, False)


def test_an_accepted_lease_is_in_force_before_its_pass():
    site = Owner()
    receipt, affected = site.lease_server.accept(site.command({"container": 5000, "nowhere": 1}), HEAD_END)
    assert list(receipt.refused) == ["nowhere"]
    assert (site.state_of().leased, site.power_w("container")) == (True, 0)
    site.lease_server.follow(affected)
    assert site.power_w("container") == 5000


@pytest.mark.parametrize("link_is_lost", [False, True])
async def test_every_battery_of_a_large_site_follows_its_lease(link_is_lost):
    cell = "{driver: simulated, voltage_v: 50, capacity_wh: 1000, max_charge_w: 1000, max_discharge_w: 1000}"
    targets = {f"b{number}": 10.0 * number for number in range(1, 31)}
    site = Owner("site: {initial_state: normal}\nbatteries:\n" + "".join(f"  {name}: {cell}\n" for name in targets))
    face = SiteFace(FleetSection(url="nats://127.0.0.1", site="a"), site.plant, site.lease_server, None)
    task = asyncio.create_task(face._on_command(site.command(targets)))
    begun = asyncio.Event()
    site.plant.pass_hooks.append(lambda der, now: begun.set())
    await begun.wait()
    assert (site.power_w("b1"), site.power_w("b30")) == (10, 0)
    if link_is_lost:
        task.cancel()
    await asyncio.wait([task])
    assert {name: site.power_w(name) for name in targets} == targets


def test_a_lease_outranks_strategies_and_yields_to_modes():
    window = "{type: import_avoidance, priority: 1, schedule: [{days: [all], start: '00:00', end: '24:00'}]}"
    site = Owner(BANK + f"controller: {{battery: container, meter: grid, components: [{window}]}}")
    site.run(2)
    assert site.power_w("container") == pytest.approx(3000)
    site.lease(0)
    assert site.power_w("container") == 0
    site.send(site.command(release=["container"]))
    assert site.power_w("container") == pytest.approx(3000)
    site.lease(7000)
    site.write("container", {"charge_discharge.target_w": -2000, "charge_discharge.enabled": True})
    assert site.power_w("container") == pytest.approx(-2000)


def test_a_repeated_or_overtaken_command_does_nothing():
    site = Owner()
    first, second = site.command({"container": 1000}), site.command({"container": 2000})
    site.send(second)
    site.run(20)
    assert "overtaken" in site.send(first)["container"]
    assert "repeated" in site.send(second)["container"]
    assert site.power_w("container") == 2000
    site.run(10)
    assert site.power_w("container") == 0


def test_a_late_command_lasts_no_longer_and_a_very_late_one_does_nothing():
    site = Owner()
    late, very_late = site.command({"container": 1000}), site.command({"container": 2000})
    site.run(25)
    site.send(late)
    assert site.power_w("container") == 1000
    site.run(5)
    assert "ran out" in site.send(very_late)["container"]
    assert site.power_w("container") == 0


def test_order_holds_across_a_restart_of_either_end():
    site = Owner()
    from_the_old_run = site.command({"container": 1000}, number=900)
    site.run(1)
    assert site.lease(2000, number=1) is None
    assert site.send(from_the_old_run)
    assert site.power_w("container") == 2000
    assert "before this gateway last started" in Owner().send(from_the_old_run)["container"]


def test_a_step_of_the_clock_moves_no_lease():
    site = Owner()
    site.lease(1000)
    site.clock.set_utc(site.clock.utc_s() + 7200)
    site.run(29)
    assert site.power_w("container") == 1000
    assert site.state_of().age_s == 0


@pytest.mark.parametrize(
    ("battery", "power", "origin", "reason"),
    [
        ("rack_a", 100, HEAD_END, "takes its target from bank"),
        ("container", 100, Origin(Role.GUEST, "guest", "web"), "may not write"),
        ("container", 100, HEAD_END._replace(batteries=frozenset({"homes"})), "has no role for container"),
        ("homes", Target(0, 5), HEAD_END, "no inverter"),
        ("nothing", 100, HEAD_END, "there is no battery"),
    ],
)
def test_refusals_name_their_cause_and_spare_the_rest(battery, power, origin, reason):
    site = Owner()
    assert reason in site.lease(power, battery, origin)
    assert not any(each.status.power_w for each in site.batteries.values())
    assert list(site.send(site.command({"rack_a": 100, "utility": 200}))) == ["rack_a"]
    assert site.power_w("utility") == pytest.approx(200)


def test_only_a_higher_rank_takes_a_held_lease():
    site = Owner()
    site.lease(1000)
    assert "leased to head-end" in site.lease(2000, origin=RIVAL)
    site.send(site.command(release=["container"]), RIVAL)
    assert site.power_w("container") == 1000
    assert site.lease(3000, origin=RIVAL._replace(role=Role.UTILITY_OPERATOR)) is None
    assert (site.state_of().leased, site.power_w("container")) == (None, 3000)


def test_a_renewal_that_lockout_refuses_ends_the_lease():
    site = Owner()
    site.lease(1000)
    site.write("container", {"state.lockout": True})
    assert "lockout" in site.state_of().unavailable
    assert "lockout" in site.lease(1000)
    assert site.power_w("container") == 0


@pytest.mark.parametrize("unit", ["homes", "rack_a", "@site"])
def test_opting_out_ends_the_lease_at_once_and_only_an_operator_opts_in(unit):
    site = Owner()
    site.lease(500, "homes")
    site.write(unit, {"lease.opt_out": True}, LOCAL_OPERATOR)
    assert site.power_w("homes") == 0
    assert "opted out" in site.state_of("homes").unavailable
    with pytest.raises(Refusal):
        site.write(unit, {"lease.opt_out": False}, HEAD_END)
    site.write(unit, {"lease.opt_out": False}, LOCAL_OPERATOR)
    assert site.lease(500, "homes") is None


def test_delivered_energy_is_measured_for_each_dispatch():
    site = Owner()
    site.lease(36_000, dispatch="one")
    site.run(10)
    site.lease(-360_000, dispatch="two", lasts_s=18)  # far more than the battery can take
    site.run(60)
    assert site.lease_server.delivered_wh(HEAD_END) == pytest.approx({"one": 100, "two": -500})


def test_the_audit_trail_shows_a_lease_begin_and_end_but_no_renewal():
    site, entries = Owner(), []
    site.plant.journal.listeners.append(entries.append)
    for _ in range(3):
        site.lease(1000)
    site.run(32)
    assert [(each.old, each.new) for each in entries] == [(None, "head-end"), ("head-end", None)]


@pytest.mark.parametrize("targets", ['{"a": [NaN]}', '{"a": [1e400]}', '{"a b": [1]}', "[" * 5000, '{"a": []}'])
def test_a_bad_command_is_not_read(targets):
    with pytest.raises(BadMessage):
        Command.decode(f'{{"gateway": "g", "seen_s": 0, "number": 1, "until_s": 9, "targets": {targets}}}'.encode())


def test_a_later_release_may_add_fields_and_faults():
    site = Owner()
    report = site.lease_server.report(site.plant.ders["bank"], HEAD_END).encode()
    report = report.replace(b'"stale"', b'"new":1,"stale"').replace(b'"ratings":{', b'"ratings":{"new":1,')
    report = BatteryReport.decode(report[:-1] + b',"new":1,"detail":{"faults":["new"]}}')
    assert report.description.ratings == site.batteries["bank"].status.expected
    assert report.detail.detail(0).faults == {"other_alarm"}


def test_a_message_of_many_bad_entries_is_given_up_at_the_first():
    targets = dict.fromkeys(map(str, range(1000)), "bad")
    with pytest.raises(ValidationError) as caught:
        Command(gateway="g", seen_s=0, number=1, until_s=1, targets=targets)
    assert caught.value.error_count() == 1
