"""Each fast path gives the same bytes as the plain one."""

import random
import struct

import pytest
from open61850.data import (
    BoolData,
    UIntData,
    VisibleStringData,
)
from open61850.mms import pdu

from gateway.iec61850.data import device_values
from gateway.iec61850.data.content import content_of
from gateway.iec61850.mms.reports import DataSetIdentity, Format
from tests.iec61850.rig import name, tlv

LD = "GWcontainer"
IDENTIFY = tlv(0x82, b"")


def exchange(raw, service, invoke_id=7):
    """Every PDU up to the answer to a request that follows this one."""
    seen = []
    for each in (service, IDENTIFY):
        raw.send_message(pdu.wrap(pdu.confirmed_request(invoke_id, each)))
        seen.append(raw.next_pdu())
        while seen[-1][0] == 0xA3:
            seen.append(raw.next_pdu())
    return seen


def counting(monkeypatch, owner, attribute):
    """The results of a function that are not None."""
    results, function = [], getattr(owner, attribute)

    def counted(*arguments):
        result = function(*arguments)
        results.extend([] if result is None else [result])
        return result

    monkeypatch.setattr(owner, attribute, counted)
    return results


def reports_of_a_ramping_battery(rig):
    raw, chance, seen = rig.raw(), random.Random(5), []
    members = ("ZBAT1$MX$Amp$mag$f", "DSTO1$MX$TotW$t", "DSTO1$MX$TotW$mag", "DBAT1$MX$Watt", "ZBAT1$MX$Vol$q")
    listed = b"".join(tlv(0x30, tlv(0xA0, pdu.encode_object_name(name(f"{LD}/{each}")))) for each in members)
    raw.ask(tlv(0xAB, tlv(0x82, b"Parts") + tlv(0xA0, listed)))
    assert raw.write(f"{LD}/LLN0$RP$urcbMeas02$DatSet", VisibleStringData("@Parts")) is None
    assert raw.write(f"{LD}/LLN0$RP$urcbMeas03$BufTm", UIntData(1500)) is None
    for block in ("RP$urcbMeas01", "RP$urcbMeas02", "RP$urcbMeas03", "RP$urcbAc01", "BR$brcbMeas01", "BR$brcbStatus01"):
        assert raw.write(f"{LD}/LLN0${block}$RptEna", BoolData(True)) is None
    rig.write("container", {"charge_discharge.ramp_s": 60, "charge_discharge.enabled": True})
    for step in range(160):
        if step % 20 == 0:
            rig.write("container", {"charge_discharge.target_pct": chance.uniform(-90, 90)})
        if step == 140:
            assert raw.write(f"{LD}/ZBAT1$CF$Amp$db", UIntData(20_000)) is None
        rig.site.devices["container"].online = not 50 <= step < 60
        rig.run(1)
        polled = [name(f"{LD}/{item}") for item in ("ZBAT1$MX$Amp", "DSTO1$MX$SocWh")]
        seen += exchange(raw, pdu.read_request(polled) if chance.random() < 0.2 else IDENTIFY)
    return seen


def test_templates_give_the_reports_that_encoding_each_value_gives(make_rig, monkeypatch):
    used = counting(monkeypatch, device_values, "encode_numbers")
    short = reports_of_a_ramping_battery(make_rig())
    monkeypatch.setattr(device_values, "encode_numbers", lambda *_: None)
    assert short == reports_of_a_ramping_battery(make_rig())
    assert len(short) > 800 and any(used)


def test_a_number_too_large_for_a_float_is_reported_as_the_largest(rig, client):
    reports = client.subscribe(f"{LD}/LLN0.RP.urcbMeas01")
    rig.do(rig.face._server.devices[LD].signals_changed, ("battery.current_a",), [-1e300], [0], 1.8e9)
    assert reports.get(timeout=20).values[1][0] == [pytest.approx(-3.4028234e38)]


@pytest.mark.parametrize("item", ["ZBAT1$MX$Amp$mag$f", "ZBAT1$MX$Amp", "DSTO1$ST$DEROpSt$stVal", "SBAT1$MX$ExtVol$q"])
def test_a_repeated_read_is_answered_as_a_first_one(rig, item):
    raw, der = rig.raw(), rig.site.plant.ders["container"]
    polled, whole = (pdu.read_request([name(f"{LD}/{each}")]) for each in (item, "$".join(item.split("$")[:3])))
    changes = (
        lambda: rig.write("container", {"charge_discharge.target_w": 800.0, "charge_discharge.enabled": True}),
        lambda: (der.forced.update({"battery.current_a": 7.0}), der.touch(["battery.current_a"])),
        lambda: setattr(rig.site.devices["container"], "online", False),
    )
    exchange(raw, polled)
    for change, invoke_id in zip(changes, (8, 300, 70_000), strict=True):
        change()
        rig.run(9)
        for _ in range(2):
            answer = exchange(raw, polled, invoke_id)[0]
        assert answer == exchange(rig.raw(), polled, invoke_id)[0]
        assert answer[answer.index(b"\xa4") + 4 :] in exchange(raw, whole)[0]


def test_reports_that_are_gathered_arrive_in_order_without_a_later_pass(rig):
    raw = rig.raw()
    for block in ("RP$urcbMeas01", "RP$urcbMeas02", "RP$urcbMeas03", "RP$urcbMeas04", "BR$brcbMeas01"):
        assert raw.write(f"{LD}/LLN0${block}$RptEna", BoolData(True)) is None
    rig.write("container", {"charge_discharge.enabled": True})
    exchange(raw, IDENTIFY)
    for target_w in (1000.0, 2000.0, 3000.0):  # the clock stands still, so all but the first are gathered
        rig.write("container", {"charge_discharge.target_w": target_w})
        assert [struct.pack(">f", target_w) in raw.next_pdu() for _ in range(5)] == [True] * 5


@pytest.mark.parametrize("options", range(0, 512, 37))
def test_a_report_made_from_the_last_one_is_the_report_made_afresh(options):
    def new_format():
        return Format("id", options, DataSetIdentity("GWa/LLN0$Set", 1, lambda position: f"GWa/M{position}"), 65_000)

    chance, used = random.Random(options), new_format()
    for sequence in range(120, 140):
        changes = [(at, 16, chance.randbytes(chance.choice([7, 7, 7, 90]))) for at in chance.choice([[1], [1], [0, 2]])]
        content = content_of(changes, 3, 1.8e9 + sequence)
        assert list(used.pdus(content, sequence)) == list(new_format().pdus(content, sequence))
