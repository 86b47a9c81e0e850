"""The curve and schedule selector windows."""

import pytest

from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.curves.curve import Curve
from gateway.dnp3.point_map import BatteryPoints
from gateway.dnp3.writer import PointWriter
from tests.dnp3.wire import DIRECT_OPERATE, OPERATE, READ, SELECT, analog, latch, span
from tests.support.site import OPERATOR, VirtualSite

SUCCESS, NOT_AUTHORIZED, AUTOMATION_INHIBIT, OUT_OF_RANGE = 0, 9, 10, 12
VOLT_VAR = {245: 2, 247: 129, 248: 2, 249: 900, 250: 1000, 251: 1100, 252: 0, 246: 2}


def analogs(values):
    return b"".join(analog(index, value) for index, value in values.items())


def test_each_master_has_its_own_selector_and_sees_the_others_edits(rig):
    gateway = rig()
    first, second, guest = gateway.wire(), gateway.wire(address=2), gateway.wire(address=7)
    first.ask(DIRECT_OPERATE, analog(244, 3) + analog(249, 333))
    second.ask(DIRECT_OPERATE, analog(249, 111))
    assert [(wire.value(30, 328), wire.value(30, 333)) for wire in (first, second)] == [(3, 333), (1, 111)]
    assert guest.ask(DIRECT_OPERATE, analog(244, 3) + analog(249, 1)).statuses == [SUCCESS, NOT_AUTHORIZED]
    guest.drain_events()
    first.ask(DIRECT_OPERATE, analog(250, -7))
    assert (guest.value(40, 249), guest.drain_events(), second.value(30, 334)) == (333, [("AI334", -7)], 0)


def test_a_whole_curve_in_one_request_is_one_line_of_the_audit_trail(rig):
    gateway = rig()
    wire, audit = gateway.wire(), []
    gateway.site.plant.journal.listeners.append(audit.append)
    values = [1000 + position for position in range(200)]
    body = bytes.fromhex("290128 c800") + b"".join(analog(249 + n, value)[5:] for n, value in enumerate(values))
    assert wire.ask(DIRECT_OPERATE, analog(244, 20) + body).statuses == [SUCCESS] * 201
    assert [each.value for each in wire.ask(READ, span(30, 1, 333, 532)).objects] == values
    assert [entry.signal for entry in audit] == ["curve.20"]


def test_after_a_refused_selector_the_rest_of_its_window_is_refused(rig):
    wire = rig().wire()
    answer = wire.ask(DIRECT_OPERATE, analogs({249: 5, 244: 21, 250: 6, 251: 7, 470: 8, 93: 9}))
    assert answer.statuses == [SUCCESS, OUT_OF_RANGE, OUT_OF_RANGE, OUT_OF_RANGE, SUCCESS, SUCCESS]
    assert [wire.value(30, index) for index in (328, 333, 334, 335)] == [1, 5, 0, 0]


def test_one_bad_entry_does_not_refuse_its_neighbours(rig):
    wire = rig().wire()
    assert wire.ask(DIRECT_OPERATE, analogs({470: 1, 471: 2, 472: -1, 473: 4})).statuses == [0, 0, OUT_OF_RANGE, 0]
    assert [wire.value(30, index) for index in range(581, 585)] == [1, 2, 0, 4]


def test_a_select_does_not_move_the_selector(rig):
    wire = rig().wire()
    controls = analog(244, 4) + analog(249, 44)
    assert wire.ask(SELECT, controls).statuses == [SUCCESS, SUCCESS]
    assert (wire.value(30, 328), wire.value(30, 333)) == (1, 0)
    wire.ask(SELECT, controls)
    wire.ask(OPERATE, controls)
    assert (wire.value(30, 328), wire.value(30, 333)) == (4, 44)


def test_a_curve_written_over_the_wire_gives_vars_and_is_then_locked(rig):
    gateway = rig()
    wire = gateway.wire()
    answer = wire.ask(
        DIRECT_OPERATE, analog(244, 2) + analogs(VOLT_VAR) + analog(217, 2) + latch(29) + analog(249, 910)
    )
    assert answer.statuses == [SUCCESS] * 11 + [AUTOMATION_INHIBIT]
    assert (wire.value(1, 107), wire.value(30, 541)) == (True, 22_000)
    wire.ask(DIRECT_OPERATE, analog(244, 1))
    assert wire.value(1, 107) is False


def test_a_schedule_written_over_the_wire_runs(rig):
    gateway = rig()
    wire = gateway.wire()
    day, second = divmod(int(gateway.site.clock.utc_s()) + 60, 86_400)
    header = {461: 5, 462: 77, 463: 3, 464: 14, 465: day, 466: second * 1000, 469: 2}
    answer = wire.ask(DIRECT_OPERATE, analogs(header | {470: 0, 471: 250, 472: 60, 473: -100}) + latch(42))
    assert set(answer.statuses) == {SUCCESS}
    block = span(30, 1, 793, 795) + span(30, 1, 569, 569) + span(30, 1, 537, 537)
    for expected in ([3, 3, 0, 0, 0], [4, 3, 1, 5, 25_000], [4, 3, 2, 5, -10_000]):
        assert [each.value for each in wire.ask(READ, block).objects] == expected
        gateway.run(60, step_s=30)


def test_weekdays_are_seven_outputs(rig):
    gateway = rig()
    wire = gateway.wire()
    wire.ask(DIRECT_OPERATE, latch(43) + latch(45) + latch(49) + latch(45, 0x04))
    assert [each.value for each in wire.ask(READ, span(1, 2, 110, 116)).objects] == [1, 0, 0, 0, 0, 0, 1]
    assert gateway.site.value("container", "schedule.1").weekdays == (0, 6)


def test_points_can_be_written_by_name_without_a_socket():
    site = VirtualSite()
    writer = PointWriter(BatteryPoints(site.plant.ders["container"]), OPERATOR)
    for index, value in {244: 7, **VOLT_VAR}.items():
        writer.write(f"AO{index}", value)
    assert site.value("container", "curve.7") == Curve.of(2, 129, 2, [(90, 100), (110, 0)])
    with pytest.raises(Refusal, match="container has no output AI537") as refused:
        writer.write("AI537", 1)
    assert refused.value.cause is Cause.UNKNOWN
