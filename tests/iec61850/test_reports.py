"""Data sets and report blocks, with libiec61850 as the client."""

import pytest
from open61850.data import BoolData, VisibleStringData
from open61850.mms import pdu

from gateway.iec61850 import limits
from gateway.iec61850.mms.device import Device
from tests.iec61850.rig import NON_EXISTENT, UNAVAILABLE, VALUE_INVALID
from tests.support.gateway import eventually
from tests.support.site import BANK
from tools.peers.mms_client import ClientError
from tools.peers.mms_library import Bits, Unsigned

LD = "GWcontainer"
URCB, BRCB = f"{LD}/LLN0.RP.urcbMeas01", f"{LD}/LLN0.BR.brcbMeas01"
AMP = 1  # its place in the data set Meas
CHANGE, QUALITY, UPDATE, INTEGRITY, INTERROGATION = 1, 2, 4, 8, 16  # libiec61850's reasons for inclusion
ALL_OPTIONS = Bits("0111111110")


def set_amps(rig, *values):
    for amps in values:
        rig.write("container", {"charge_discharge.target_w": amps * 800.0, "charge_discharge.enabled": True})


def received(client, reports):
    """Every report that the server had queued before now."""
    client.identify()
    return [reports.get() for _ in range(reports.qsize())]


def amps_in(reports):
    return [report.values[AMP][0][0] for report in reports if AMP in report.values]


def refusal(function, *arguments, **options):
    with pytest.raises(ClientError) as error:
        function(*arguments, **options)
    return error.value.code


@pytest.mark.parametrize("block", [URCB, BRCB])
def test_a_change_is_reported_with_every_optional_field(rig, client, block):
    reports = client.subscribe(block, OptFlds=ALL_OPTIONS)
    rig.run(3)
    set_amps(rig, 5, 6)
    first, second = received(client, reports)
    assert first.values[AMP][:2] == [[5.0], "0" * 13]
    assert (first.reasons[AMP], first.references[AMP]) == (CHANGE, f"{LD}/ZBAT1$MX$Amp")
    assert 0 not in first.values
    assert (first.sequence, second.sequence, first.revision, first.data_set) == (0, 1, 1, f"{LD}/LLN0$Meas")
    assert first.time_ms == rig.site.clock.utc_s() * 1000
    if block == BRCB:
        assert (first.overflow, int.from_bytes(second.entry_id) - int.from_bytes(first.entry_id)) == (False, 1)
    else:
        assert (first.overflow, first.entry_id) == (None, None)


def test_without_optional_fields_only_the_values_are_sent(rig):
    raw = rig.raw()
    rig.client().set_block(URCB, OptFlds=Bits("0" * 10), RptEna=False)
    assert raw.write(f"{LD}/LLN0$RP$urcbMeas01$RptEna", BoolData(True)) is None
    raw.write(f"{LD}/LLN0$RP$urcbMeas01$GI", BoolData(True))
    report_id, _, _, *values = pdu.decode_pdu(raw.next_pdu()).results
    assert (report_id.value, len(values)) == (f"{LD}/LLN0$RP$urcbMeas01", 10)


def test_an_empty_report_id_falls_back_to_the_blocks_reference(rig, client):
    reports = client.subscribe(URCB, RptID="")
    set_amps(rig, 5)
    assert (client.read_block(URCB, "RptID"), amps_in(received(client, reports))) == (f"{LD}/LLN0$RP$urcbMeas01", [5])


@pytest.mark.parametrize("block", [URCB, BRCB])
@pytest.mark.parametrize(
    ("triggers", "reasons"),
    [
        ("010000", [CHANGE]),
        ("001000", [QUALITY]),
        ("000100", [UPDATE]),
        ("010100", [CHANGE]),
        ("000010", [INTEGRITY, INTEGRITY]),
        ("000001", [INTERROGATION]),
    ],
)
def test_each_trigger_alone(rig, client, block, triggers, reasons):
    client.create_data_set(f"{LD}/LLN0.Two", [f"{LD}/DSTO1.TotW.mag[MX]", f"{LD}/ZBAT1.Vol.q[MX]"])
    reports = client.subscribe(block, DatSet=f"{LD}/LLN0$Two", TrgOps=Bits(triggers), IntgPd=Unsigned(4000))
    client.set_block(block, GI=True)
    rig.site.devices["container"].online = False
    rig.run(9)
    rig.site.plant.ders["container"].forced["battery.power_w"] = 5.0
    rig.do(rig.site.plant.ders["container"].touch, ["battery.power_w"])
    rig.run(0)
    assert [max(report.reasons.values()) for report in received(client, reports)] == reasons


def test_a_reading_that_repeats_the_last_is_an_update_and_no_change(rig, client):
    changes = client.subscribe(URCB)
    updates = client.subscribe(f"{LD}/LLN0.RP.urcbMeas02", TrgOps=Bits("010100"))
    for seconds in (1, 0, 1):  # a pass without a new reading is no update
        rig.run(seconds)
    assert [report.reasons[AMP] for report in received(client, updates)] == [UPDATE, UPDATE]
    set_amps(rig, 5)
    assert [report.reasons[AMP] for report in received(client, updates) if AMP in report.values] == [CHANGE]
    assert amps_in(received(client, changes)) == [5]
    client.set_block(f"{LD}/LLN0.RP.urcbMeas02", RptEna=False)
    assert not [hook for hook in rig.site.plant.pass_hooks if hook.__module__.startswith("gateway.iec61850")]


def test_a_battery_that_falls_silent_is_reported_invalid(rig, client):
    reports = client.subscribe(URCB)
    rig.site.devices["container"].online = False
    rig.run(5)
    (report,) = received(client, reports)
    assert (report.values[AMP][1], report.reasons[AMP]) == ("0100000100000", QUALITY)


def test_the_buffer_time_gathers_changes_and_loses_none(rig, client):
    client.create_data_set("@Two", [f"{LD}/DSTO1.ChaEna[ST]", f"{LD}/DSTO1.DschEna[ST]"])
    reports = client.subscribe(URCB, DatSet="@Two", BufTm=Unsigned(500))
    rig.write("container", {"run.may_charge": False})
    rig.run(0.4)
    rig.write("container", {"run.may_discharge": False})
    assert received(client, reports) == []
    rig.run(0.1)
    assert [list(report.values) for report in received(client, reports)] == [[0, 1]]
    for allowed in (True, False):
        rig.write("container", {"run.may_charge": allowed})
    rig.run(0.5)
    assert [report.values[0][2] for report in received(client, reports)] == [True, False]


@pytest.mark.parametrize(("reference_a", "reported"), [(100.0, [50, 56, 110]), (0.0, [50, 53, 56, 60, 110])])
def test_a_deadband_is_a_share_of_dbref_or_of_the_last_value(rig, client, reference_a, reported):
    client.write(f"{LD}/ZBAT1.Amp.db", "CF", Unsigned(5000))
    client.write(f"{LD}/ZBAT1.Amp.dbRef", "CF", reference_a)
    reports = client.subscribe(URCB)
    set_amps(rig, 50, 51, 53, 56, 60, 110, 114)
    assert amps_in(received(client, reports)) == reported
    assert (client.value(f"{LD}/ZBAT1.Amp"), client.value(f"{LD}/DBAT1.Amp")) == (110, 114)


def test_a_buffered_block_buffers_before_it_is_first_enabled(rig, client):
    set_amps(rig, 1, 2, 3)
    assert amps_in(received(client, client.subscribe(BRCB))) == [1, 2, 3]


def test_a_client_resumes_from_its_last_entry(rig):
    first = rig.client()
    reports = first.subscribe(BRCB)
    set_amps(rig, 1, 2, 3)
    seen = received(first, reports)
    first.close()
    second = rig.client()
    eventually(lambda: not second.read_block(BRCB, "RptEna"))
    set_amps(rig, 4)
    resumed = received(second, second.subscribe(BRCB, EntryID=seen[1].entry_id))
    assert (amps_in(resumed), [report.overflow for report in resumed]) == ([3, 4], [False, False])
    second.set_block(BRCB, RptEna=False)
    assert amps_in(received(second, second.subscribe(BRCB, EntryID=bytes(8)))) == [1, 2, 3, 4]
    second.set_block(BRCB, RptEna=False, PurgeBuf=True)
    assert refusal(second.set_block, BRCB, EntryID=resumed[-1].entry_id) == VALUE_INVALID
    assert received(second, second.subscribe(BRCB)) == []


def test_an_overflow_is_shown_once(make_rig):
    rig = make_rig("role: utility_operator, report_buffer_mb: 0.01")
    client = rig.client()
    reports = client.subscribe(BRCB)
    set_amps(rig, 1)
    (seen,) = received(client, reports)
    client.set_block(BRCB, RptEna=False)
    set_amps(rig, *range(2, 40))
    assert refusal(client.set_block, BRCB, EntryID=seen.entry_id) == VALUE_INVALID
    kept = received(client, client.subscribe(BRCB))
    assert 2 < len(kept) < 20
    assert amps_in(kept) == list(range(40 - len(kept), 40))
    assert [report.overflow for report in kept] == [True] + [False] * (len(kept) - 1)


def test_a_long_backlog_arrives_whole_and_in_order(make_rig, monkeypatch):
    monkeypatch.setattr(limits, "CONGESTED_BYTES", 2000)
    rig = make_rig()
    values = [amps / 4 for amps in range(1, 300)]
    set_amps(rig, *values)
    reports = rig.client().subscribe(BRCB)
    assert amps_in([reports.get(timeout=20) for _ in values]) == values


def test_a_report_is_segmented_to_the_agreed_pdu_size(rig):
    members = [f"{LD}/{node}[{fc}]" for node, fc in (("DBAT1.Amp", "MX"), ("DSTO1", "MX"))] + [f"{LD}/ZBAT1[MX]"] * 30
    rig.client().create_data_set(f"{LD}/LLN0.Wide", members)
    raw = rig.raw(max_pdu_size=512)
    raw.write(f"{LD}/LLN0$RP$urcbMeas01$DatSet", VisibleStringData(f"{LD}/LLN0$Wide"))
    for attribute in ("RptEna", "GI"):
        raw.write(f"{LD}/LLN0$RP$urcbMeas01${attribute}", BoolData(True))
    numbers, included, more = [], 0, True
    while more:
        encoded = raw.next_pdu()
        assert len(encoded) <= 512
        _, options, _, _, _, _, number, more_follow, inclusion, *_ = pdu.decode_pdu(encoded).results
        assert options.value[1] & 0x40
        numbers, more = [*numbers, number.value], more_follow.value
        assert not included & int.from_bytes(inclusion.value)
        included |= int.from_bytes(inclusion.value)
    assert (numbers, included) == (list(range(len(numbers))), 2**32 - 1) and len(numbers) > 4


def test_libiec61850_reads_segments(rig):
    client = rig.client(max_pdu_bytes=512)
    reports = client.subscribe(f"{LD}/LLN0.RP.urcbStatus01", OptFlds=ALL_OPTIONS)
    client.set_block(f"{LD}/LLN0.RP.urcbStatus01", GI=True)
    segments = received(client, reports)
    assert [each.more_follows for each in segments] == [True] * (len(segments) - 1) + [False]
    assert len(segments) > 1 and {at for each in segments for at in each.values} == set(range(20))


def test_a_block_belongs_to_one_client_until_it_lets_go(rig, client):
    other = rig.client()
    other.set_block(URCB, Resv=True)
    assert refusal(client.set_block, URCB, RptEna=True) == UNAVAILABLE
    assert client.read_block(URCB, "Owner") == bytes([127, 0, 0, 1])
    other.subscribe(URCB)
    assert refusal(other.set_block, URCB, TrgOps=Bits("000001")) == UNAVAILABLE
    other.close()
    eventually(lambda: not client.read_block(URCB, "Resv"))
    assert client.read_block(URCB, "RptEna") is False


def test_a_buffered_block_is_kept_for_its_clients_address(rig, client):
    item = f"{LD}/LLN0$BR$brcbMeas01$RptEna"
    stranger = rig.raw(source="127.0.0.2")
    client.subscribe(BRCB, ResvTms=30)
    client.close()
    eventually(lambda: not stranger.read(item)[0].value)
    rig.run(29)
    assert stranger.write(item, BoolData(True)) == 2
    back = rig.client()
    back.subscribe(BRCB)
    back.close()
    eventually(lambda: not stranger.read(item)[0].value)
    rig.run(31)
    assert stranger.write(item, BoolData(True)) is None


def test_a_block_is_served_only_under_its_indexed_names(client):
    assert refusal(client.set_block, URCB[:-2], RptEna=True) == NON_EXISTENT


def test_a_set_can_span_devices_and_hold_array_elements(make_rig):
    rig = make_rig("role: utility_operator, discharge_curves: {container: [[0, 700], [100, 850]]}")
    client = rig.client()
    members = ["GWrack_a/ZBAT1.Amp[MX]", f"{LD}/ZBAT1.Amp[MX]", f"{LD}/ZBAT1.DisChaCrv.crvPts(1).yVal[SP]"]
    client.create_data_set("GWbank/LLN0.Both", members)
    assert client.read_data_set("GWbank/LLN0.Both")[2] == 850
    reports = client.subscribe("GWbank/LLN0.RP.urcbMeas01", DatSet="GWbank/LLN0$Both")
    set_amps(rig, 3)
    client.operate("GWhomes/DRCC1.OutWSet", 480.0)
    first, second = received(client, reports)
    assert (list(first.values), list(second.values), first.revision) == ([1], [0], 2)


def test_a_clients_own_set_goes_with_it(rig, client):
    leaver = rig.client()
    leaver.create_data_set("@Own", [f"{LD}/ZBAT1.Amp[MX]"])
    assert refusal(leaver.set_block, BRCB, DatSet="@Own") == VALUE_INVALID
    assert refusal(client.read_data_set, "@Own") == NON_EXISTENT
    leaver.subscribe(URCB, DatSet="@Own")
    leaver.close()
    eventually(lambda: client.read_block(URCB, "DatSet") == "")
    assert refusal(client.set_block, URCB, RptEna=True) == UNAVAILABLE


def test_limits_on_sets_and_periods(client):
    amp = [f"{LD}/ZBAT1.Amp[MX]"]
    for number in range(limits.DATA_SETS_OF_A_DEVICE):
        client.create_data_set(f"{LD}/LLN0.Set{number}", amp)
    for reference, members in (
        (f"{LD}/LLN0.OneMore", amp),
        ("@Long", amp * (limits.DATA_SET_MEMBERS + 1)),
        ("@Heavy", [f"{LD}/DSTO1[MX]"] * 400),
        ("@Control", [f"{LD}/DWGC1.WSpt[CO]"]),
    ):
        assert refusal(client.create_data_set, reference, members)
    assert refusal(client.set_block, URCB, IntgPd=Unsigned(limits.SHORTEST_INTEGRITY_MS - 1)) == VALUE_INVALID


def test_a_change_costs_nothing_in_other_devices(rig, client, monkeypatch):
    for device in client.devices():
        client.subscribe(f"{device}/LLN0.RP.urcbMeas01")
    told, tell = [], Device._announce
    monkeypatch.setattr(Device, "_announce", lambda device, *rest: (told.append(device.name), tell(device, *rest)))
    set_amps(rig, 5)
    assert set(told) == {LD}


def is_flagged(data_object):
    """Whether the object's `t` has ClockNotSynchronized."""
    return bool(data_object.members[-1].quality & 0x20)


def test_a_time_taken_before_the_master_set_the_clock_is_flagged_and_stays_so(make_rig):
    def flags_of_a_ramp():
        raw.unasked.clear()
        for _ in range(4):  # the later reports come from a stencil
            rig.run(1)
        read = raw.read(f"{LD}/ZBAT1$MX$Amp")
        reported = [each for report in raw.unasked for each in report.results if hasattr(each, "members")]
        assert len(raw.unasked) >= 4
        return {is_flagged(each) for each in (*read, *reported)}

    site = BANK.replace("site: {", "site: {time_source: dnp3, ")
    rig = make_rig(site=site + "dnp3: {masters: [{address: 1, role: utility_operator}], outstations: {bank: 9}}\n")
    raw = rig.raw()
    raw.write(f"{LD}/LLN0$RP$urcbMeas01$RptEna", BoolData(True))
    ramp = {"charge_discharge.ramp_s": 60, "charge_discharge.target_pct": 50, "charge_discharge.enabled": True}
    rig.write("container", ramp)
    assert flags_of_a_ramp() == {True}
    rig.do(rig.site.plant.set_time, rig.site.clock.utc_s())
    assert flags_of_a_ramp() == {False}
    assert is_flagged(*raw.read(f"{LD}/LLN0$ST$Health"))


def test_a_time_taken_while_the_clock_is_behind_the_last_stored_one_is_flagged(rig):
    def flag_of_a_change_to(amps):
        set_amps(rig, amps)
        return is_flagged(*rig.raw().read(f"{LD}/ZBAT1$MX$Amp"))

    assert not flag_of_a_change_to(1)
    rig.do(rig.site.plant.time.restarted, rig.site.clock.utc_s() + 100)
    assert flag_of_a_change_to(2)
    rig.run(101)
    assert not flag_of_a_change_to(3)
