"""A schedule in local time, as an IEC 61850 client reads and edits it."""

from tests.der.schedules.test_local_time import LONDON, at, daily
from tests.iec61850.test_modes import BOX


def test_a_client_reads_the_next_run_in_utc_and_its_own_times_are_utc(rig, client):
    def next_start_on(day):
        rig.do(rig.site.run, at(day) - rig.site.clock.utc_s(), 1e9)
        return client.value(BOX + "FSCH2.NxtStrTm").timestamp()

    schedule = daily(LONDON, [(0, 5), (3600, 5)], start="2026-12-25 17:00")
    rig.write("container", {"schedule.2": schedule, "schedule.2.ready": True})
    assert next_start_on("2027-03-27 12:00") == at("2027-03-27 17:00")
    assert next_start_on("2027-03-27 17:30") == at("2027-03-28 16:00")
    assert client.read(BOX + "FSCH2.StrTm01.setTm", "SP").timestamp() == at("2027-03-28 16:00")

    client.operate(BOX + "FSCH2.DsaReq", True)
    client.write(BOX + "FSCH2.SchdPrio.setVal", "SP", 4)
    assert rig.value("container", "schedule.2") == schedule._replace(priority=4)
    client.write(BOX + "FSCH2.RepIntv.setVal", "SP", 2)
    edited = rig.value("container", "schedule.2")
    assert (edited.timezone, edited.start_s) == ("", at("2027-03-28 16:00"))
