"""A schedule in local time, as a DNP3 master reads and edits it."""

from tests.der.schedules.test_local_time import SYDNEY, at, daily
from tests.dnp3.wire import DIRECT_OPERATE, analog, latch


def test_a_master_reads_the_next_run_in_utc_and_its_own_times_are_utc(rig):
    gateway = rig()
    wire, clock = gateway.wire(), gateway.site.clock

    def read_on(day):
        gateway.run(at(day, SYDNEY) - clock.utc_s(), step_s=1e9)
        return wire.value(30, 574) * 86_400 + wire.value(30, 575) / 1000

    gateway.write("container", {"schedule.1": daily(SYDNEY, weekdays=(1,)), "schedule.1.ready": True})
    assert read_on("2027-03-27") == at("2027-03-28 13:00")
    assert read_on("2027-03-30") == at("2027-04-04 14:00")
    assert [wire.value(1, 110), wire.value(1, 111)] == [1, 0]  # Monday in Sydney starts on Sunday in UTC

    assert wire.ask(DIRECT_OPERATE, latch(42, 4) + analog(463, 7) + analog(471, 100)).statuses == [0, 0, 0]
    assert gateway.site.value("container", "schedule.1").timezone == SYDNEY
    assert read_on("2027-04-06") == at("2027-04-11 14:00")
    wire.ask(DIRECT_OPERATE, analog(466, 3_600_000))
    edited = gateway.site.value("container", "schedule.1")
    assert (edited.timezone, edited.start_s, edited.weekdays) == ("", at("2027-04-11 01:00"), (0,))
