"""Controls: their statuses, select-before-operate, repeats and broadcasts."""

import struct

import pytest

from gateway.der.commands.ports import NoStore, StorageError
from tests.dnp3.wire import (
    BROADCAST,
    DEVICE_TROUBLE,
    DIRECT_OPERATE,
    DIRECT_OPERATE_NR,
    LOCAL_CONTROL,
    OPERATE,
    READ,
    SELECT,
    analog,
    latch,
    span,
)

SUCCESS, TIMEOUT, NO_SELECT, NOT_SUPPORTED, LOCAL, NOT_AUTHORIZED, OUT_OF_RANGE, BLOCKED = 0, 1, 2, 4, 7, 9, 12, 15
HARDWARE_ERROR = 6


def audit_of(gateway):
    entries = []
    gateway.site.plant.journal.listeners.append(entries.append)
    return entries


def test_a_target_and_its_enable_in_one_request_move_the_battery(rig):
    gateway = rig()
    answer = gateway.wire().ask(DIRECT_OPERATE, bytes.fromhex("290128 0100 5d00 0cfeffff 00") + latch(18))
    assert answer.body == bytes.fromhex("290128 0100 5d00 0cfeffff 00 0c0128 0100 1200 03 01 00000000 00000000 00")
    assert gateway.call(gateway.site.power_w, "container") == -50_000


def test_each_control_of_a_request_has_its_own_status(rig):
    wire = rig().wire()
    answer = wire.ask(DIRECT_OPERATE, analog(93, 100) + analog(88, 1001) + analog(9999, 1) + analog(18, 1) + latch(18))
    assert answer.statuses == [SUCCESS, OUT_OF_RANGE, NOT_SUPPORTED, NOT_SUPPORTED, SUCCESS]
    assert (wire.value(30, 537), wire.value(30, 149)) == (10_000, 1000)


@pytest.mark.parametrize(("on", "off"), [(0x03, 0x04), (0x01, 0x02), (0x41, 0x81)])
def test_latch_pulse_and_trip_close_all_set_a_state(rig, on, off):
    wire = rig().wire()
    for code, state in ((on, True), (off, False)):
        assert wire.ask(DIRECT_OPERATE, latch(18, code)).statuses == [SUCCESS]
        assert wire.value(1, 70) is state


def test_a_control_that_could_be_misread_is_refused(rig):
    gateway = rig()
    wire = gateway.wire()
    as_float = struct.pack("<BBBHHfB", 41, 3, 0x28, 1, 93, 50.0, 0)
    for control in (latch(18, 0x00), latch(18, 0x83), latch(18, 0x23), latch(18, count=0), as_float):
        assert wire.ask(DIRECT_OPERATE, control).statuses == [NOT_SUPPORTED]
    assert (wire.value(1, 70), wire.value(30, 154)) == (False, 0)
    assert "send a scaled integer" in gateway.traffic()


def test_a_16_bit_control_with_an_8_bit_index(rig):
    wire = rig().wire()
    assert wire.ask(DIRECT_OPERATE, bytes.fromhex("290217 01 5d 9cff 00")).body == bytes.fromhex("290217 01 5d 9cff 00")
    assert wire.value(30, 154) == -100


def test_select_changes_nothing_until_its_operate(rig):
    wire, watcher = (gateway := rig()).wire(), gateway.wire(address=2)
    assert wire.ask(SELECT, analog(93, 300)).statuses == [SUCCESS]
    assert watcher.value(30, 154) == 0
    assert wire.ask(OPERATE, analog(93, 300)).statuses == [SUCCESS]
    assert watcher.value(30, 154) == 300
    assert wire.ask(SELECT, analog(93, 3000)).statuses == [OUT_OF_RANGE]


def test_an_operate_needs_its_own_fresh_select(rig):
    gateway = rig(select_timeout_s=5)
    wire, control = gateway.wire(), analog(93, 300)
    assert wire.ask(OPERATE, control).statuses == [NO_SELECT]
    wire.ask(SELECT, control)
    assert wire.ask(OPERATE, analog(93, 301)).statuses == [NO_SELECT]
    wire.ask(SELECT, control)
    assert wire.ask(OPERATE, control, step=2).statuses == [NO_SELECT]
    wire.ask(SELECT, control)
    other = gateway.wire(address=2)
    other.sequence = wire.sequence
    assert other.ask(OPERATE, control).statuses == [NO_SELECT]
    gateway.run(5.1)
    assert wire.ask(OPERATE, control).statuses == [TIMEOUT]
    assert wire.value(30, 154) == 0


def test_a_repeated_request_is_answered_again_but_runs_once(rig):
    gateway = rig()
    wire, audit = gateway.wire(), audit_of(gateway)
    first = wire.ask(DIRECT_OPERATE, analog(93, 300))
    assert wire.ask(DIRECT_OPERATE, analog(93, 300), step=0) == first
    assert [(entry.signal, entry.new, entry.origin.name) for entry in audit] == [
        ("charge_discharge.target_pct", 30, "master 1")
    ]


def test_direct_operate_without_acknowledgement(rig):
    wire = rig().wire()
    wire.send(DIRECT_OPERATE_NR, analog(93, 250))
    assert wire.next_is_link_status()
    assert wire.value(30, 154) == 250


@pytest.mark.parametrize("allowed", [False, True])
def test_a_broadcast_is_never_answered_and_stops_every_battery_only_if_allowed(rig, allowed):
    gateway = rig(broadcast_controls=allowed)
    wire = gateway.wire()
    wire.send(DIRECT_OPERATE_NR, latch(2), to=0xFFFD)
    assert wire.next_is_link_status()
    for outstation in (10, 11):
        answer = wire.ask(READ, span(1, 2, 15, 15), to=outstation)
        assert (answer.iin & BROADCAST, answer.objects[0].value) == (BROADCAST, allowed)
    assert not wire.ask(READ, span(1, 2, 15, 15)).iin & BROADCAST


def test_each_cause_of_a_refusal_has_its_status_and_its_explanation(rig):
    gateway = rig()
    wire = gateway.wire()
    assert gateway.wire(address=7).ask(DIRECT_OPERATE, latch(18)).statuses == [NOT_AUTHORIZED]
    assert wire.ask(DIRECT_OPERATE, latch(18), to=11).statuses == [BLOCKED]
    assert wire.ask(DIRECT_OPERATE, latch(4, 0x04) + latch(2)).statuses == [SUCCESS, BLOCKED]
    gateway.write("container", {"state": "maintenance"})
    answer = wire.ask(DIRECT_OPERATE, latch(18))
    assert (answer.statuses, answer.iin & LOCAL_CONTROL) == ([LOCAL], LOCAL_CONTROL)
    gateway.write("container", {"state": "normal"})
    answer = wire.ask(DIRECT_OPERATE, latch(0) + latch(18))
    assert (answer.statuses, answer.iin & LOCAL_CONTROL) == ([SUCCESS, BLOCKED], 0)
    assert wire.ask(DIRECT_OPERATE, latch(18), to=12).statuses == [SUCCESS], "lockout is for one battery"
    assert "BO18 was answered BLOCKED: bank takes its target from the partitions of bank" in gateway.traffic()


def test_a_role_for_some_batteries_only(rig):
    wire = rig(masters=[{"address": 1, "role": "aggregator", "batteries": ["utility"]}]).wire()
    assert wire.ask(DIRECT_OPERATE, latch(18), to=12).statuses == [SUCCESS]
    assert wire.ask(DIRECT_OPERATE, latch(18), to=10).statuses == [NOT_AUTHORIZED]


def test_a_write_that_cannot_be_stored_is_refused_but_a_stop_acts(rig, monkeypatch):
    def full_disk(*_):
        raise StorageError("the disk is full")

    wire = rig().wire()
    wire.ask(DIRECT_OPERATE, analog(93, 100) + latch(18))
    monkeypatch.setattr(NoStore, "commit", full_disk)
    answer = wire.ask(DIRECT_OPERATE, analog(93, 900))
    assert (answer.statuses, answer.iin & DEVICE_TROUBLE, wire.value(30, 537)) == (
        [HARDWARE_ERROR],
        DEVICE_TROUBLE,
        10_000,
    )
    assert (wire.ask(DIRECT_OPERATE, latch(2)).statuses, wire.value(30, 537)) == ([SUCCESS], 0)
