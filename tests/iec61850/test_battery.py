"""What the objects of a battery show and do, with libiec61850 as the client."""

import pytest
from pytest import approx

from gateway.iec61850.model.datatypes import AddCause
from gateway.runtime.faces.iec61850 import Iec61850View
from tests.iec61850.rig import ACCESS_DENIED, VALUE_INVALID
from tests.support.site import BANK, LOCAL_OPERATOR
from tools.peers.mms_client import ClientError

BOX = "GWcontainer/"


def test_each_logical_battery_is_a_logical_device(make_rig):
    client = make_rig("ied_name: Bay7", site=BANK.replace("container", "big-box")).client()
    names = ("backup", "bank", "big_box", "homes", "rack_a", "rack_b", "utility")
    assert client.devices() == [f"Bay7{name}" for name in names]
    assert client.read("Bay7big_box/LPHD1.PhyNam.name", "DC") == "big-box"


def test_zbat_and_zbtc_follow_tables_12_and_13_of_the_bal_document(client):
    def values(*names):
        return [client.value(f"GWbank/{name}") for name in names]

    assert values("ZBAT1.BatSt", "ZBAT1.BatTyp", "ZBAT1.BatVHi", "ZBAT1.BatVLo") == [True, 99, False, False]
    assert values("ZBAT1.Vol", "ZBAT1.AhrRtg", "ZBAT1.MinAhrRtg", "ZBAT1.BatVNom") == approx([48, 150, 0, 48])
    assert values("ZBAT1.MaxBatA") == approx([81.82], abs=0.01)
    assert values("ZBTC1.BatChaSt", "ZBTC1.BatChaTyp", "ZBTC1.BatChaMod", "ZBTC1.ChaV", "ZBTC1.ChaA") == [1, 1, 2, 0, 0]
    assert client.operate("GWhomes/DRCC1.OutWSet", -480.0).succeeded
    assert values("ZBAT1.Amp", "ZBTC1.BatChaSt", "ZBTC1.ChaV", "ZBTC1.ChaA") == approx([-10, 2, 48, 10])


def test_full_and_empty_are_signalled(rig, client):
    for target_w, flags in ((100e3, [False, True]), (-100e3, [True, False])):
        client.operate(BOX + "DRCC1.OutWSet", target_w)
        rig.do(rig.site.run, 3 * 3600, 600)
        assert [client.value(BOX + name) for name in ("ZBAT1.BatVHi", "ZBAT1.BatVLo")] == flags


def test_the_setpoint_acts_only_while_its_mode_is_on(rig, client):
    assert client.operate(BOX + "DWGC1.WSpt", 25e3).succeeded
    assert (client.value(BOX + "DSTO1.TotW"), client.value(BOX + "DWGC1.Beh")) == (0, 5)
    assert client.quality(BOX + "DWGC1.WSpt").validity == "invalid"
    assert client.operate(BOX + "DWGC1.Mod", 1).succeeded
    assert [client.value(BOX + name) for name in ("MMXU1.TotW", "DWGC1.ReqW", "DRCC1.OutWSet")] == [25e3] * 3
    assert client.quality(BOX + "DWGC1.WSpt").validity == "good"
    assert rig.value("container", "charge_discharge.target_pct") == 25
    assert client.operate(BOX + "DWGC1.Mod", 3).add_cause == AddCause.NOT_SUPPORTED
    assert client.operate(BOX + "DWGC1.Mod", 5).succeeded
    assert client.value(BOX + "DSTO1.TotW") == 0


def test_batst_blocks_discharge_and_batchamod_blocks_charge(client):
    def power_w(target_w):
        client.operate(BOX + "DRCC1.OutWSet", target_w)
        return client.value(BOX + "DSTO1.TotW")

    client.operate(BOX + "ZBAT1.BatSt", False)
    assert (power_w(1e3), power_w(-1e3), client.value(BOX + "ZBAT1.MaxBatA")) == (0, -1e3, 0)
    client.operate(BOX + "ZBAT1.BatSt", True)
    client.write(BOX + "ZBTC1.BatChaMod.setVal", "SP", 1)
    assert (power_w(1e3), power_w(-1e3)) == (1e3, 0)


@pytest.mark.parametrize(
    ("halt", "resume", "state"),
    [
        (("DRCC1.DERStop", True), ("DRCC1.DERStr", True), 3),
        (("DSTO1.DEROpStCtl", 9), ("DSTO1.DEROpStCtl", 1), 3),
        (("DSTO1.DEROpStCtl", 3), ("DSTO1.DEROpStCtl", 2), 3),
        (("CSWI1.Pos", False), ("CSWI1.Pos", True), 3),
    ],
)
def test_stop_and_disconnect(client, halt, resume, state):
    client.operate(BOX + "DRCC1.OutWSet", 5e3)
    assert client.operate(BOX + halt[0], halt[1]).succeeded
    assert (client.value(BOX + "DSTO1.TotW"), client.value(BOX + "DSTO1.DEROpSt")) == (0, state)
    assert client.operate(BOX + resume[0], resume[1]).succeeded
    assert (client.value(BOX + "DSTO1.DEROpSt"), client.value(BOX + "XCBR1.Pos")) == (6, "10")


def test_a_silent_battery_is_invalid_and_old(rig, client):
    client.operate(BOX + "DRCC1.OutWSet", 8e3)
    before = client.read(BOX + "ZBAT1.Amp.t", "MX")
    rig.site.devices["container"].online = False
    rig.run(10)
    for name in ("ZBAT1.Amp", "ZBAT1.Vol", "DSTO1.SocEffWhPct", "DSTO1.DEROpSt", "MMXU1.TotW", "XCBR1.Pos"):
        assert client.quality(BOX + name)[:2] == ("invalid", True), name
    assert client.value(BOX + "LLN0.Health") == 3
    assert (client.read(BOX + "ZBAT1.Amp.t", "MX") - before).total_seconds() == 10


def test_a_time_stamp_moves_only_with_its_value(rig, client):
    def stamps():
        return [client.read(BOX + name, fc).timestamp() for name, fc in (("ZBAT1.Amp.t", "MX"), ("DBAT1.Watt.t", "MX"))]

    rig.run(5)
    client.operate(BOX + "DRCC1.OutWSet", 8e3)
    changed_s = rig.site.clock.utc_s()
    rig.run(7)
    assert stamps() == [changed_s] * 2


def test_a_forced_value_is_flagged_as_substituted(rig, client):
    rig.site.plant.ders["container"].forced["battery.voltage_v"] = 777.0
    assert (client.value(BOX + "ZBAT1.Vol"), client.quality(BOX + "ZBAT1.Vol").bits) == (777, "0000000000101")


@pytest.mark.parametrize(
    ("prepare", "battery", "target_w", "cause"),
    [
        ({}, "container", 100_001.0, AddCause.INCONSISTENT_PARAMETERS),
        ({}, "rack_a", 10.0, AddCause.BLOCKED_BY_PROCESS),
        ({"state": "lockout"}, "container", 10.0, AddCause.BLOCKED_BY_COMMAND),
        ({"state": "maintenance"}, "container", 10.0, AddCause.BLOCKED_BY_SWITCHING_HIERARCHY),
    ],
)
def test_a_refusal_names_its_cause_and_changes_nothing(rig, client, prepare, battery, target_w, cause):
    rig.write(battery, prepare, origin=LOCAL_OPERATOR)
    assert client.operate(f"GW{battery}/DRCC1.OutWSet", target_w)[:2] == (False, cause)
    assert (rig.value(battery, "charge_discharge.enabled"), rig.value(battery, "battery.power_w")) == (False, 0)


def test_a_start_needs_its_permission(client):
    client.operate(BOX + "DSTO1.AuthConn", False)
    assert client.operate(BOX + "DRCC1.DERStr", True).add_cause == AddCause.BLOCKED_BY_INTERLOCKING


@pytest.mark.parametrize(
    ("reference", "constraint", "value", "code"),
    [
        ("DWGC1.SocUseMinPct.setMag.f", "SP", 101.0, VALUE_INVALID),
        ("DWGC1.SocUseMinPct.setMag.f", "SP", float("nan"), VALUE_INVALID),
        ("ZBTC1.BatChaMod.setVal", "SP", 3, VALUE_INVALID),
        ("ZBAT1.AhrRtg.setMag.f", "SP", 1.0, ACCESS_DENIED),
        ("ZBAT1.Amp.mag.f", "MX", 1.0, ACCESS_DENIED),
        ("DWGC1.WSpt.ctlModel", "CF", 1, ACCESS_DENIED),
        ("DWGC1.WSpt.Oper.ctlVal.f", "CO", 1.0, ACCESS_DENIED),
    ],
)
def test_a_write_that_is_refused(client, reference, constraint, value, code):
    before = client.read(BOX + reference, constraint)
    with pytest.raises(ClientError) as refusal:
        client.write(BOX + reference, constraint, value)
    assert (refusal.value.code, client.read(BOX + reference, constraint)) == (code, before)


def test_a_float_is_taken_as_the_decimal_that_was_meant(rig, client):
    client.write(BOX + "DWGC1.SocUseMinPct", "SP", ((12.3,),))
    assert rig.value("container", "reserve.min_pct") == 12.3


def test_nodes_are_served_only_where_the_battery_has_them(make_rig):
    client = make_rig("edition1: false, batteries: [bank, container]").client()
    nodes = {device: {name for name in client.variables(device) if "$" not in name} for device in client.devices()}
    assert nodes["GWcontainer"] - nodes["GWbank"] >= {"MMXU1"}
    assert nodes["GWcontainer"] >= {"CSWI1", "XCBR1", "CALH1", "DSTO1", "DBAT1", "SBAT1", "DWGC1", "DECP1"}
    assert nodes["GWcontainer"].isdisjoint({"ZBAT1", "ZBTC1", "DRCC1"})


def test_the_discharge_curve_comes_from_the_site_file(make_rig):
    client = make_rig("discharge_curves: {rack_a: [[0, 44], [50, 48], [100, 54.5]]}").client()
    assert client.read("GWrack_a/ZBAT1.DisChaCrv.numPts", "SP") == 3
    assert client.read("GWrack_a/ZBAT1.DisChaCrv.crvPts(2)", "SP") == [100, 54.5]
    assert "ZBAT1$SP$DisChaCrv" not in client.variables("GWrack_b")


def test_the_console_gets_points_clients_and_traffic(rig, client):
    view = Iec61850View(rig.face)
    client.subscribe("GWbank/LLN0.RP.urcbMeas02")
    client.read("GWbank/ZBAT1.Vol.mag.f", "MX")
    assert [point[2:4] for point in view.points("bank") if point.signal == "charge_discharge.target_w"] == [
        ("GWbank/DRCC1.OutWSet", "APC, W, direct_enhanced"),
        ("GWbank/DWGC1.WSpt", "APC, W, direct_enhanced"),
    ]
    (peer,) = rig.do(view.peers)
    assert (peer.role, peer.detail) == ("utility_operator", "4 requests, 1 report blocks enabled")
    summaries = [message.summary for message in rig.do(view.traffic, 0, 2)]
    assert summaries == ["Read request GWbank ZBAT1$MX$Vol$mag$f", "Read response 48"]


def test_batteries_can_come_and_go(rig, client):
    plant, batteries = rig.site.plant, rig.site.batteries
    client.create_data_set("GWbank/LLN0.Both", ["GWbank/ZBAT1.Amp[MX]", BOX + "ZBAT1.Amp[MX]"])
    client.subscribe("GWbank/LLN0.RP.urcbMeas01", DatSet="GWbank/LLN0$Both")
    client.value(BOX + "ZBAT1.Amp")
    rig.do(plant.set_batteries, [each for name, each in batteries.items() if name != "container"])
    with pytest.raises(LookupError):
        client.value(BOX + "ZBAT1.Amp")
    assert [client.read_block("GWbank/LLN0.RP.urcbMeas01", name) for name in ("RptEna", "DatSet")] == [False, ""]
    rig.do(plant.set_batteries, batteries.values())
    assert client.operate(BOX + "DRCC1.OutWSet", 800.0).succeeded
    assert client.value(BOX + "ZBAT1.Amp") == 1


def test_the_breaker_counts_its_openings(rig, client):
    for close in (False, True, False):
        assert client.operate("GWcontainer/CSWI1.Pos", close).succeeded
        rig.run(1)
    assert (client.value("GWcontainer/XCBR1.OpCnt"), client.quality("GWcontainer/XCBR1.OpCnt").validity) == (2, "good")
