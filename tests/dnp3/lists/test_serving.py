"""A list on the wire: values, signs and flags, outputs, roles, and the heartbeat."""

from contextlib import closing

import pytest

from gateway.base.errors import BadInput
from gateway.der.basics.roles import Origin, Role
from gateway.der.profile_unit import ProfileReading, ProfileSignal, ProfileUnit
from gateway.runtime import assembly
from gateway.runtime.reconfiguring.topology import LiveTopology
from gateway.runtime.saving import Saver
from gateway.store.folder import StateFolder
from tests.dnp3.lists.sample import HEADER, LIST, control, entry, read, write
from tests.dnp3.rig import site_text
from tests.dnp3.wire import DEVICE_TROUBLE, DIRECT_OPERATE, EVENTS, LOCAL_CONTROL, OPERATE, READ, SELECT, latch
from tests.support.site import LOCAL_OPERATOR, OPERATOR, VirtualSite

OK, NOT_SUPPORTED, NOT_AUTHORIZED, OUT_OF_RANGE, BLOCKED = 0, 4, 9, 12, 15
ONLINE, COMM_LOST, FORCED, OVER_RANGE = 0x01, 0x04, 0x10, 0x20
ALARM = "heartbeat_lost.rtu"
MASTERS = [
    {"address": 1, "role": "utility_operator", "group": "centre"},
    {"address": 2, "role": "utility_operator", "group": "centre"},
    {"address": 3, "role": "aggregator"},
    {"address": 4, "role": "utility_operator", "batteries": ["homes"]},
    {"address": 5, "role": "utility_operator", "batteries": ["container"]},
]


@pytest.fixture
def serve(rig, tmp_path):
    def start(text=LIST, **keys):
        gateway = rig(masters=MASTERS, outstations={"container": 10}, point_lists=entry(tmp_path, text, **keys))
        return gateway, gateway.wire(20)

    return start


def test_each_point_has_its_scale_sign_and_format(serve):
    gateway, wire = serve()
    assert write(wire, 3, -43) == OK
    gateway.run(60)
    assert gateway.site.power_w("container") == pytest.approx(43_000)
    assert {name: read(wire, name) for name in ("AI0", "AI1", "AI2", "AI3", "AI4", "AI7", "AI9", "AO3", "CTR0")} == {
        "AI0": (40, ONLINE, 2),
        "AI1": (50.0, ONLINE, 5),
        "AI2": (496, ONLINE, 2),
        "AI3": (43.0, ONLINE, 5),
        "AI4": (-43_000, ONLINE, 1),
        "AI7": (0, 0, 2),
        "AI9": (5, ONLINE, 2),
        "AO3": (-43, ONLINE, 2),
        "CTR0": (7, ONLINE, 1),
    }
    assert [read(wire, name)[:2] for name in ("BI0", "BI2", "DBI0")] == [(1, ONLINE), (0, ONLINE), (2, ONLINE)]
    gateway.write("container", {"switch.close": False})
    gateway.run(2)
    assert read(wire, "DBI0")[:2] == (1, ONLINE)


def test_a_value_that_does_not_fit_is_flagged_and_keeps_its_sign(serve):
    gateway, wire = serve(LIST.replace("power_w,-1,int32", "power_w,-1,int16"))
    write(wire, 3, -43)
    gateway.run(1)
    assert read(wire, "AI4") == (-32768, ONLINE | OVER_RANGE, 2)


def test_a_silent_device_shows_on_every_format(serve):
    gateway, wire = serve()
    gateway.set_device("container", silent=True)
    gateway.call(setattr, gateway.site.meters["grid"], "silent", True)
    gateway.run(10)
    assert {read(wire, name)[1] for name in ("AI0", "AI1", "AI2", "AI3", "AI4", "DBI0", "CTR0")} == {COMM_LOST}
    assert read(wire, "BI0")[:2] == (0, ONLINE)
    assert wire.ask(READ, EVENTS).iin & DEVICE_TROUBLE


@pytest.mark.parametrize(("value", "variation"), [(12, 1), (12, 2), (12.3, 3), (12.3, 4)])
def test_an_output_takes_every_variation(serve, value, variation):
    gateway, wire = serve()
    assert [write(wire, 0, value, variation), write(wire, 1, value, variation)] == [OK, OK]
    assert gateway.site.value("container", "grid_target.export_w") == round(value * 1000)
    assert gateway.site.value("@site", "limits.export_w") == round(value * 1000)
    assert gateway.site.value("container", "grid_target.enabled")


def test_a_select_changes_nothing_and_a_refused_write_takes_its_companions_with_it(serve):
    also = "container.grid_target.enabled=on; homes.charge_discharge.enabled=on"
    gateway, wire = serve(f"{LIST}AO4,container.grid_target.export_w,1000,,,,{also},\nAO5,,,,,,,\n")
    confined = gateway.wire(20, address=5)
    assert [write(confined, 4, 7), write(confined, 1, 7), write(gateway.wire(20, 9), 0, 7)] == [NOT_AUTHORIZED] * 3
    assert [write(wire, 1, -1), write(wire, 3, 101), write(wire, 5, 1)] == [OUT_OF_RANGE, OUT_OF_RANGE, NOT_SUPPORTED]
    assert wire.ask(SELECT, control(4, 7.5)).body[-1] == OK
    assert not gateway.site.plant.ders["container"].settings
    assert wire.ask(OPERATE, control(4, 7.5)).body[-1] == OK
    assert gateway.site.value("container", "grid_target.export_w") == 7500
    assert gateway.site.value("homes", "charge_discharge.enabled")
    assert write(confined, 0, 8) == OK


def test_an_inverted_output_and_an_enumeration(serve):
    gateway, wire = serve(f"{HEADER}BO0,not container.run.may_charge\nAO0,container.state\nAI0,container.state\n")
    wire.ask(DIRECT_OPERATE, latch(0))
    assert (gateway.site.value("container", "run.may_charge"), read(wire, "BO0")[0]) == (False, 1)
    assert [write(wire, 0, 3), write(wire, 0, 0.5), write(wire, 0, 1)] == [OUT_OF_RANGE, OUT_OF_RANGE, OK]
    assert (gateway.site.value("container", "state"), read(wire, "AI0")[0]) == ("lockout", 1)
    gateway.write("container", {"state": "normal"})
    gateway.write("container", {"state": "maintenance"})
    assert wire.ask(READ, EVENTS).iin & LOCAL_CONTROL


def test_the_deadband_is_in_wire_units(serve):
    gateway, wire = serve(f"{HEADER}AI0,container.battery.power_w,1000,int16,2,10\n")
    for target_w, events in ((9000, []), (12_000, [("AI0", 12)]), (21_000, [])):
        gateway.write("container", {"charge_discharge.target_w": target_w, "charge_discharge.enabled": True})
        gateway.run(1)
        assert wire.drain_events() == events


class Contacts:
    stale_after_s, reading = 5, None

    def latest(self):
        return self.reading

    def command(self, output, value):
        self.commanded = output, value


def test_a_unit_with_signals_of_its_own(serve, monkeypatch):
    device = Contacts()
    signals = [
        ProfileSignal("fire", bool),
        ProfileSignal("air_c", float, "degC"),
        ProfileSignal("fan", bool, is_output=True),
    ]

    def add_contacts(site):
        site.plant.add_equipment(ProfileUnit("plc", site.plant.context, device, signals))

    monkeypatch.setattr(assembly, "TABLE", [add_contacts, *assembly.TABLE])
    gateway, wire = serve(f"{HEADER}BI0,not plc.fire\nAI0,plc.air_c,0.1\nBO0,plc.fan\n")
    assert [read(wire, name)[:2] for name in ("BI0", "AI0")] == [(0, COMM_LOST)] * 2
    device.reading = ProfileReading(gateway.site.clock.monotonic_s(), {"fire": 0, "air_c": -4.2})
    gateway.run(1)
    assert [read(wire, name)[:2] for name in ("BI0", "AI0")] == [(1, ONLINE), (-42, ONLINE)]
    wire.ask(DIRECT_OPERATE, latch(0))
    assert device.commanded == ("fan", True)
    gateway.run(6)
    assert [read(wire, name)[1] for name in ("BI0", "AI0")] == [COMM_LOST] * 2


def test_a_heartbeat_that_stops_changing_ends_its_masters_targets_though_they_poll(serve):
    gateway, wire = serve(heartbeat_timeout_s=30, on_loss={"@site.limits.export_w": 20_000})
    site, other = gateway.site, Origin(Role.AGGREGATOR, "master 3", "dnp3", supervised=True)
    gateway.write("homes", {"charge_discharge.target_w": 300, "charge_discharge.enabled": True}, other)
    assert write(gateway.wire(20, address=2), 3, -10) == OK
    for beat in (1, 2, 3):
        assert (write(wire, 2, beat), read(wire, "AI6")[0], read(wire, "AO2")[0]) == (OK, beat, beat)
        gateway.run(20)
    assert write(wire, 2, 3) == OK
    assert [write(gateway.wire(20, address), 2, 4) for address in (4, 9)] == [NOT_AUTHORIZED] * 2
    assert wire.ask(SELECT, control(2, 4)).body[-1] == OK
    assert ALARM not in site.plant.site.alarms and site.power_w("container") == 10_000
    gateway.run(12)
    assert ALARM in site.plant.site.alarms and "target_lapsed" in site.plant.ders["container"].alarms
    assert (site.power_w("container"), site.value("@site", "limits.export_w")) == (0, 20_000)
    assert site.value("homes", "charge_discharge.enabled")
    write(wire, 3, -10)
    gateway.run(1)
    assert site.power_w("container") == 0
    assert write(wire, 2, 4) == OK
    gateway.run(1)
    assert ALARM not in site.plant.site.alarms and site.power_w("container") == 0
    assert [write(wire, 1, 90), write(wire, 3, -50)] == [OK, OK]
    gateway.run(5)
    assert site.power_w("container") == 50_000


def test_a_fallback_target_outlasts_the_silence_and_a_refused_one_waits_and_holds_no_stop_back(serve):
    on_loss = ["container.grid_target.export_w=1000", "homes.charge_discharge.enabled=on, homes.run.stop"]
    gateway, wire = serve(heartbeat_timeout_s=5, on_loss=on_loss)
    gateway.write("homes", {"state": "lockout"})
    write(wire, 0, 30.0)
    gateway.run(40)
    assert gateway.site.power_w("container") == pytest.approx(4000, abs=50)
    assert gateway.site.value("homes", "run.stopped")
    alarms = gateway.site.plant.site.alarms
    assert "homes: homes is in lockout" in alarms["on_loss_refused.rtu"].message
    gateway.write("container", {"grid_target.enabled": False})
    gateway.write("homes", {"state": "normal"})
    gateway.run(1)
    assert gateway.site.value("homes", "charge_discharge.enabled") and "on_loss_refused.rtu" not in alarms
    assert not gateway.site.value("container", "grid_target.enabled")


async def test_a_target_that_resumes_after_a_restart_lapses_if_the_heartbeat_does_not(tmp_path):
    text, clock = site_text(point_lists=entry(tmp_path, heartbeat_timeout_s=30)), None
    for first in (True, False):
        with closing(StateFolder(tmp_path / "state")) as state:
            site = VirtualSite(text, clock, state)
            server, clock = site.services["dnp3"], site.clock
            await server.start()
            if first:
                server.outstations[20].writer_for(OPERATOR).write("AO3", -10)
            site.run(25)
            assert site.power_w("container") == 10_000
            site.run(0 if first else 10)
            await server.stop()
            await Saver(site, state).close()
    assert site.power_w("container") == 0


def test_live_changes_of_the_topology_mind_the_list(serve):
    gateway, wire = serve(f"{LIST}AI10,backup.battery.power_w\n")
    change = LiveTopology(gateway.site).change
    with pytest.raises(BadInput, match="the point list rtu still needs backup at AI10"):
        gateway.call(change, "partitions", "bank", {"shares_pct": {"utility": 50, "homes": 50}}, LOCAL_OPERATOR, True)
    effects = gateway.call(change, "batteries", "pool", {"aggregate": ["container"]}, LOCAL_OPERATOR, True)
    assert "AO0, AO3 of the point list rtu can no longer give container a target" in effects
    assert (write(wire, 0, 5), read(wire, "AI2")[:2]) == (BLOCKED, (500, ONLINE))


def test_a_fallback_does_not_loosen_a_limit(serve):
    gateway, wire = serve(heartbeat_timeout_s=5, on_loss={"@site.limits.export_w": 20_000, "@site.limits.import_w": 0})
    assert write(wire, 1, 5) == OK
    gateway.run(10)
    assert [gateway.site.value("@site", f"limits.{side}_w") for side in ("export", "import")] == [5000, 0]


async def test_a_lost_heartbeat_stays_lost_across_a_restart_until_it_changes(tmp_path):
    text, clock, lost = site_text(point_lists=entry(tmp_path, heartbeat_timeout_s=30)), None, []
    for beat, seconds in [(77, 40), (77, 1), (78, 1), (78, 1)]:
        with closing(StateFolder(tmp_path / "state")) as state:
            site = VirtualSite(text, clock, state)
            server, clock = site.services["dnp3"], site.clock
            await server.start()
            server.outstations[20].writer_for(OPERATOR).write("AO2", beat)
            site.run(seconds)
            lost.append(ALARM in site.plant.site.alarms)
            await server.stop()
            await Saver(site, state).close()
    assert lost == [True, True, False, False]
