"""Modes, curves and schedules through their logical nodes."""

from datetime import UTC, datetime

import pytest
from open61850.data import FloatData
from open61850.mms import pdu
from pytest import approx

from gateway.der.curves.curve import Curve, CurveType, X, Y
from gateway.der.schedules.schedule import Schedule
from gateway.iec61850.model.datatypes import AddCause
from tests.iec61850.rig import ACCESS_DENIED, VALUE_INVALID, name, tlv
from tools.peers.mms_client import ClientError
from tools.peers.mms_library import Unsigned

BOX = "GWcontainer/"
VOLT_VAR = [(92.0, 100.0), (98.0, 50.0), (102.0, 50.0), (108.0, -100.0)]


def whole_curve(points):
    return Unsigned(len(points)), [*points, *[(0.0, 0.0)] * (100 - len(points))]


def refusal(client, *arguments):
    with pytest.raises(ClientError) as error:
        client.write(*arguments)
    return error.value.code


def test_a_mode_is_served_only_where_the_battery_can_carry_it_out(client):
    nodes = {device: {each for each in client.variables(device) if "$" not in each} for device in ("GWbank", BOX[:-1])}
    assert {"DVVR1", "DVAR1", "DFPF1", "DWVR1", "DRGS1"} <= nodes["GWcontainer"] - nodes["GWbank"]
    assert {"DWMX1", "DAGC1", "DWFL3", "FSCC1", "FSCH20"} <= nodes["GWbank"]


def test_volt_var_follows_a_curve_written_in_one_go(rig, client):
    client.write(BOX + "DVVR1.VVArCrv", "SP", whole_curve(VOLT_VAR))
    assert client.operate(BOX + "DVVR1.Mod", 1).succeeded
    rig.run(1)
    assert client.value(BOX + "MMXU1.TotVAr") == approx(22_000)
    number = client.value(BOX + "DVVR1.CrvNum")
    assert rig.value("container", f"curve.{number}") == Curve.of(
        CurveType.VOLT_VAR, X.VOLTAGE_PCT, Y.MAX_VAR_PCT, VOLT_VAR
    )
    assert refusal(client, BOX + "DVVR1.VVArCrv.numPts", "SP", Unsigned(2)) == ACCESS_DENIED


def test_array_elements_are_read_and_written_one_by_one(rig, client):
    rig.write("container", {"curve.3": Curve.of(CurveType.VOLT_VAR, X.VOLTS, Y.MAX_VAR_PCT, VOLT_VAR)})
    client.write(BOX + "DVVR1.CrvNum.setVal", "SP", 3)
    assert client.read(BOX + "DVVR1.VVArCrv.crvPts(1).xVal", "SP") == 98
    assert client.read(BOX + "DVVR1.VVArCrv.xUnits", "CF") == [29, 0]
    client.write(BOX + "DVVR1.VVArCrv.crvPts(4)", "SP", (410.0, -12.3))
    client.write(BOX + "DVVR1.VVArCrv.crvPts(0).yVal", "SP", 44.0)
    client.write(BOX + "DVVR1.VVArCrv.numPts", "SP", Unsigned(5))
    assert rig.value("container", "curve.3").engineering_points() == [(92, 44), *VOLT_VAR[1:], (410, -12.3)]
    assert refusal(client, BOX + "DVVR1.VVArCrv.numPts", "SP", Unsigned(101)) == VALUE_INVALID
    variable = tlv(0xA0, pdu.encode_object_name(name(BOX + "DVVR1$SP$VVArCrv$crvPts")))
    two_from_one = tlv(0xA5, tlv(0xA3, tlv(0x80, b"\x01") + tlv(0x81, b"\x02")))
    answer = rig.raw().ask(tlv(0xA4, tlv(0xA1, tlv(0xA0, tlv(0x30, variable + two_from_one)))))
    assert [each.members[0] for each in pdu.read_response(answer.content)[0].elements] == [
        FloatData(98),
        FloatData(102),
    ]


def test_the_charge_limit_is_a_negative_minimum(client):
    client.operate(BOX + "DRCC1.OutWSet", -80e3)
    assert client.operate(BOX + "DWMN1.WMinSptPct", -30.0).succeeded
    assert not client.operate(BOX + "DWMN1.WMinSptPct", 30.0).succeeded
    client.operate(BOX + "DWMN1.Mod", 1)
    assert (client.value(BOX + "DSTO1.TotW"), client.value(BOX + "DWMX1.Mod")) == (-30e3, 1)


def fill_schedule(rig, client, values, interval_s=60):
    start = datetime.fromtimestamp(rig.site.clock.utc_s() + 100, UTC)
    client.write(BOX + "FSCH2.SchdIntv.setVal", "SP", interval_s)
    for number, value in enumerate(values, 1):
        client.write(BOX + f"FSCH2.ValASG{number:03}.setMag.f", "SP", value)
    client.write(BOX + "FSCH2.NumEntr.setVal", "SP", len(values))
    client.write(BOX + "FSCH2.StrTm01.setTm", "SP", start)
    return start


def test_a_schedule_of_standard_objects_runs(rig, client):
    def shown():
        names = ("DSTO1.TotW", "FSCH2.SchdSt", "FSCH2.SchdEntr", "FSCH2.ValMV", "FSCC1.ActSchdRef", "DWGC1.Beh")
        return [client.value(BOX + each) for each in names]

    assert client.value(BOX + "FSCH2.SchdEnaErr") == 2
    assert not client.operate(BOX + "FSCH2.EnaReq", True).succeeded
    start = fill_schedule(rig, client, [10.0, -20.5, 30.0])
    assert client.operate(BOX + "FSCH2.EnaReq", True).succeeded
    assert (shown(), client.value(BOX + "FSCH2.NxtStrTm")) == ([0, 3, 0, 0, "", 5], start)
    assert refusal(client, BOX + "FSCH2.NumEntr.setVal", "SP", 2) == ACCESS_DENIED
    rig.run(161)
    assert shown() == [-20_500, 4, 2, -20.5, BOX + "FSCH2", 1]
    assert client.quality(BOX + "FSCH2.NxtStrTm").validity == "invalid"
    rig.run(120)
    assert shown()[:2] == [0, 1]


def test_a_repeating_schedule_shows_its_next_start_and_can_be_withdrawn(rig, client):
    start = fill_schedule(rig, client, [10.0, 20.0])
    for setting, value in (("RepIntv", 1), ("RepUnit", 3)):
        client.write(BOX + f"FSCH2.{setting}.setVal", "SP", value)
    client.operate(BOX + "FSCH2.EnaReq", True)
    rig.run(101)
    assert (client.value(BOX + "FSCH2.NxtStrTm") - start).total_seconds() == 3600
    assert client.operate(BOX + "FSCH2.DsaReq", True).succeeded
    assert client.value(BOX + "DSTO1.TotW") == 0


def test_a_single_entry_that_would_never_end_is_refused(rig, client):
    fill_schedule(rig, client, [50.0])
    assert client.operate(BOX + "FSCH2.EnaReq", True).add_cause == AddCause.INCONSISTENT_PARAMETERS
    assert client.value(BOX + "FSCH2.SchdEnaErr") == 3
    client.write(BOX + "FSCH2.SchdIntv.setVal", "SP", 0)
    assert client.operate(BOX + "FSCH2.EnaReq", True).succeeded


def test_uneven_entries_types_and_weekdays(rig, client):
    rig.write("container", {"schedule.5": Schedule.of(14, 0, [(0, 1.5), (10, 2.5), (45, 3.5)], weekdays=(0, 6))})
    assert [client.value(BOX + f"FSCH5.{each}") for each in ("SchdIntv", "ValASG003", "RepDays")] == [0, 3.5, 65]
    assert client.read(BOX + "FSCH5.Entries.crvPts(2)", "SP") == [45, 3.5]
    client.write(BOX + "FSCH5.Entries", "SP", whole_curve([(0.0, 7000.0), (90.0, 0.0)]))
    client.write(BOX + "FSCH5.SchdTyp.setVal", "SP", 19)
    client.write(BOX + "FSCH5.RepDays.setVal", "SP", 6)
    assert rig.value("container", "schedule.5") == Schedule.of(19, 0, [(0, 7000), (90, 0)], weekdays=(1, 2))
