"""Events and unsolicited responses. The numbers in test names are faults reported against opendnp3."""

import time

from py1815 import link

from gateway.dnp3.point_map import BatteryPoints
from tests.dnp3.wire import (
    DIRECT_OPERATE,
    DISABLE_UNSOLICITED,
    ENABLE_UNSOLICITED,
    EVENTS,
    NEED_TIME,
    NO_FUNCTION,
    OBJECT_UNKNOWN,
    OPERATE,
    OVERFLOW,
    READ,
    RESTART,
    SELECT,
    WRITE,
    Wire,
    analog,
    latch,
    span,
)
from tests.support.gateway import eventually
from tests.support.site import BANK

QUICK = {"unsolicited_hold_s": 0, "unsolicited_timeout_s": 0.2}
PATIENT = {"unsolicited_hold_s": 0, "unsolicited_timeout_s": 600}


def set_voltage(gateway, wire_value, battery="container"):
    """One change of a setting, which gives one class 2 event, on AI29."""
    gateway.write(battery, {"grid.reference_voltage_v": wire_value / 10})


def enable_unsolicited(wire, to=None):
    wire.ask(ENABLE_UNSOLICITED, EVENTS, to=to)
    null = wire.answer()
    assert (null.unsolicited, null.body) == (True, b"")
    wire.confirm(null)


def test_an_event_carries_its_time_and_stays_until_it_is_confirmed(rig):
    gateway = rig()
    wire = gateway.wire()
    gateway.run(2.5)
    set_voltage(gateway, 4010)
    expected = bytes.fromhex("200317 01 1d 01 aa0f0000") + (1_800_000_002_500).to_bytes(6, "little")
    assert wire.ask(READ, span(1, 2, 0, 0)).iin == 0x0400
    assert wire.ask(READ, EVENTS).body == expected
    again = wire.ask(READ, EVENTS)
    assert again.body == expected
    wire.confirm(again)
    assert wire.drain_events() == []


def test_429_an_event_above_index_255_has_a_16_bit_prefix(rig):
    gateway = rig()
    wire = gateway.wire()
    wire.ask(DIRECT_OPERATE, analog(449, 77))
    assert wire.ask(READ, EVENTS).body.startswith(bytes.fromhex("200328 0100 2d02 01 4d000000"))


def test_343_two_masters_on_one_port_each_get_every_event(rig):
    gateway = rig()
    first, second = gateway.wire(), gateway.wire(address=2)
    set_voltage(gateway, 4010)
    assert first.drain_events() == [("AI29", 4010)]
    set_voltage(gateway, 4020)
    assert second.drain_events() == [("AI29", 4010), ("AI29", 4020)]
    assert first.drain_events() == [("AI29", 4020)]


def test_events_wait_for_a_master_that_has_never_connected(rig):
    gateway = rig()
    gateway.wire(address=2)
    set_voltage(gateway, 4010)
    assert gateway.wire().drain_events() == [("AI29", 4010)]


def test_a_deadband_is_measured_from_the_last_event(rig):
    gateway = rig(points={"AI29": {"deadband": 10, "event_class": 1}, "AI31": {"event_class": 0}})
    wire = gateway.wire()
    gateway.write("container", {"grid.nominal_frequency_hz": 60})
    for value in (4006, 4010, 4011, 4015, 4001, 4000):
        set_voltage(gateway, value)
    answer = wire.ask(READ, span(30, 1, 31, 31))
    assert (answer.iin, answer.objects[0].value) == (0x0200, 60_000)
    assert wire.drain_events() == [("AI29", 4011), ("AI29", 4000)]


def test_a_power_has_a_deadband_of_half_a_per_cent_but_always_reports_zero(rig):
    gateway = rig()
    wire = gateway.wire()
    for target in (8, 4, 2, 0):
        wire.ask(DIRECT_OPERATE, analog(93, target) + latch(18))
    assert [value for name, value in wire.drain_events() if name == "AI537"] == [800, 200, 0]


def test_255_overflow_is_signalled_and_clears_once_confirmed(rig):
    gateway = rig(events_per_class=3)
    wire = gateway.wire()
    for value in range(4001, 4006):
        set_voltage(gateway, value)
    answer = wire.ask(READ, EVENTS)
    assert (answer.iin & OVERFLOW, [value for _, value in answer.events]) == (OVERFLOW, [4003, 4004, 4005])
    wire.confirm(answer)
    assert wire.ask(READ, EVENTS).iin == 0


def test_unsolicited_responses_start_when_asked_for_and_repeat_until_confirmed(rig):
    gateway = rig(**QUICK)
    wire = gateway.wire()
    set_voltage(gateway, 4010)
    assert wire.next_is_link_status()
    enable_unsolicited(wire)
    first = wire.answer()
    assert (first.unsolicited, first.events) == (True, [("AI29", 4010)])
    gateway.call(gateway.site.clock.advance, 0.3)
    assert wire.answer() == first
    wire.confirm(first)
    wire.ask(DISABLE_UNSOLICITED, EVENTS)
    set_voltage(gateway, 4020)
    assert wire.next_is_link_status()
    assert wire.drain_events() == [("AI29", 4020)]


def test_a_master_can_have_its_null_response_at_the_start_or_none_at_all(rig):
    gateway = rig(masters=[{"address": 1, "unsolicited": "at_start"}, {"address": 2, "unsolicited": "never"}])
    with Wire(gateway.port) as wire:
        assert wire.next_is_link_status()
        null = wire.answer()
        assert (null.unsolicited, null.iin & RESTART, null.body) == (True, RESTART, b"")
    assert gateway.wire(address=2).ask(ENABLE_UNSOLICITED, EVENTS).iin == NO_FUNCTION


def test_57_197_a_read_behind_an_unconfirmed_report_is_answered(rig):
    gateway = rig(**QUICK)
    wire = gateway.wire()
    enable_unsolicited(wire)
    for value, settle in ((4010, wire.confirm), (4020, lambda report: gateway.call(gateway.site.clock.advance, 0.3))):
        set_voltage(gateway, value)
        report = wire.answer()
        assert wire.ask(DIRECT_OPERATE, latch(3)).statuses == [0], "a control never waits"
        wire.send(READ, span(30, 1, 29, 29))
        assert wire.next_is_link_status()
        settle(report)
        answer = wire.answer()
        assert (answer.unsolicited, answer.objects[0].value) == (False, value)


def test_410_outstations_on_one_connection_report_without_waiting_for_each_other(rig):
    gateway = rig(**PATIENT)
    wire = gateway.wire()
    for outstation in (10, 11, 12):
        enable_unsolicited(wire, to=outstation)
    for value in (4010, 4020):
        for battery in ("container", "bank", "utility"):
            set_voltage(gateway, value, battery)
        reports = [wire.answer() for _ in range(3)]
        assert sorted((each.source, each.events) for each in reports) == [(n, [("AI29", value)]) for n in (10, 11, 12)]
        for report in reversed(reports):
            wire.confirm(report)


def test_187_398_a_reconnect_keeps_the_events_and_drops_what_was_in_flight(rig):
    gateway = rig(**PATIENT)
    old = gateway.wire()
    enable_unsolicited(old)
    set_voltage(gateway, 4010)
    assert old.answer().events == [("AI29", 4010)]
    old.ask(SELECT, analog(93, 500))
    old.socket.sendall(old.framed(b"\xc0\x01" + EVENTS)[:12])
    with Wire(gateway.port) as new:
        new.sequence = old.sequence
        answer = new.ask(OPERATE, analog(93, 500))
        assert (answer.statuses, answer.iin & RESTART) == ([2], 0)
        assert new.answer().events == [("AI29", 4010)]
    assert old.is_closed()


def test_a_master_that_reconnects_in_silence_is_greeted_and_gets_its_events(rig):
    gateway = rig(**PATIENT)
    old = gateway.wire()
    enable_unsolicited(old)
    old.socket.close()
    eventually(lambda: not any(each.peer for each in gateway.call(list, gateway.server.masters())))
    set_voltage(gateway, 4010)
    with Wire(gateway.port) as new:
        greeting = new.frame()
        assert (greeting.control, greeting.source, greeting.destination) == (0x49, 10, 1)
        new.socket.sendall(link.build(0x8B, 10, 1))
        assert new.answer().events == [("AI29", 4010)]


def time_write(utc_s, variation=1):
    return bytes([50, variation, 0x07, 1]) + round(utc_s * 1000).to_bytes(6, "little")


def test_the_host_keeps_the_time_unless_the_site_says_otherwise(rig):
    gateway = rig()
    assert gateway.wire().ask(WRITE, time_write(time.time())).iin == OBJECT_UNKNOWN
    assert gateway.site.clock.utc_s() == 1_800_000_000


def test_a_master_sets_the_time_and_is_asked_again_later(rig):
    gateway = rig(BANK.replace("site: {", "site: {time_source: dnp3, "), time_sync_interval_s=100)
    wire, guest = gateway.wire(), gateway.wire(address=7)
    assert guest.ask(WRITE, time_write(1_900_000_000)).iin == OBJECT_UNKNOWN
    gateway.write("container", {"run.start_permitted": False})
    answer = wire.ask(READ, EVENTS)
    assert (answer.iin, answer.objects[0].synchronized) == (NEED_TIME, False)
    wire.confirm(answer)
    wire.ask(WRITE, time_write(5))
    assert wire.ask(READ, EVENTS).iin == NEED_TIME, "1970 is not believed"
    assert wire.ask(WRITE, time_write(1_900_000_000)).iin == 0
    gateway.write("container", {"run.start_permitted": True})
    assert wire.ask(READ, EVENTS).objects[0].time_ms == 1_900_000_000_000
    gateway.run(101, step_s=101)
    assert wire.ask(0x18).iin & NEED_TIME  # record the current time
    gateway.run(2)
    assert not wire.ask(WRITE, time_write(1_950_000_000, variation=3)).iin & NEED_TIME
    assert gateway.site.clock.utc_s() == 1_950_000_002


def test_an_event_stamped_while_the_clock_is_behind_the_last_stored_time_is_marked(rig):
    gateway = rig()
    wire = gateway.wire()
    gateway.call(gateway.site.plant.time.restarted, gateway.site.clock.utc_s() + 100)
    gateway.write("container", {"run.start_permitted": False})
    assert wire.ask(READ, EVENTS).objects[0].synchronized is False


def test_each_loss_and_return_of_a_site_meter_is_an_event_with_its_own_time(rig):
    gateway = rig()
    wire, meter, clock = gateway.wire(), gateway.site.meters["grid"], gateway.site.clock
    points = BatteryPoints(gateway.site.plant.ders["container"]).map.served
    index, expected = next(each.position for each in points if each.title == "Meter 1: Communication Error"), []

    def flap():  # in one turn of the loop, so the outstation gets no chance to look in between
        for online in (False, True) * 3:
            meter.online = online
            gateway.site.run(60, step_s=60)
            expected.append((not online, round(clock.utc_s() * 1000)))

    wire.drain_events()
    gateway.call(flap)
    answer = wire.ask(READ, bytes.fromhex("020206"))
    lost = [each for each in answer.objects if each.point.value == "bi" and each.index == index]
    assert [(bool(each.value), int.from_bytes(each.raw[-6:], "little")) for each in lost] == expected
