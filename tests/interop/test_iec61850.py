"""libiec61850, a second client, opendnp3 and tshark against one real gateway process."""

import asyncio
import contextlib
import csv
import io
import random
import select
import socket
import subprocess
import threading

import iec61850
import pytest
import trustme
from pytest import approx

from gateway.der.curves.references import REFERENCES
from gateway.runtime.assembly import load_site_file
from gateway.runtime.faces.iec61850 import layout_of
from gateway.runtime.site import Site
from tests.support.gateway import GatewayProcess, cli, eventually
from tests.support.needs import program
from tests.support.site import BANK
from tools.peers.dnp3_master import Master
from tools.peers.mms_client import ClientError, MmsClient
from tools.peers.mms_library import Bits, Kind, Unsigned
from tools.scl_check.document import Document, block_names, member_path

SITE = f"""{BANK}
dnp3:
  listen: 127.0.0.1:0
  masters: [{{address: 1, role: utility_operator}}]
  outstations: {{utility: 10, container: 13}}
iec61850:
  listen: 127.0.0.1:0
  role: utility_operator
  control_models: {{ZBAT1.BatSt: sbo_normal, CSWI1.Pos: sbo_enhanced}}
  discharge_curves: {{container: [[0, 700], [100, 850.5]]}}
  tls: {{listen: "127.0.0.1:0", certificate: server.pem, key: server.pem, ca: ca.pem}}
  clients:
    - {{name: viewer, role: guest, certificate_name: viewer.example}}
    - {{name: trader, role: aggregator, password: sesame}}
"""
BOX = "GWcontainer"


@pytest.fixture(scope="module")
def authority():
    return trustme.CA()


@pytest.fixture(scope="module")
def gateway(tmp_path_factory, authority):
    folder = tmp_path_factory.mktemp("iec61850")
    authority.cert_pem.write_to_path(folder / "ca.pem")
    authority.issue_cert("localhost").private_key_and_cert_chain_pem.write_to_path(folder / "server.pem")
    with GatewayProcess(folder, SITE) as running:
        yield running
        assert "Traceback" not in running.log


@pytest.fixture
def client(gateway):
    with MmsClient(gateway.port("iec61850")) as connected:
        yield connected


def test_a_partition_is_commanded_over_one_protocol_and_read_over_the_other(gateway, client):
    def member_amps():
        return [client.value(f"GW{name}/ZBAT1.Amp") for name in ("rack_a", "rack_b")]

    def shares(watts):
        return approx([watts / 48 * 110 / 150, watts / 48 * 40 / 150], rel=0.005)

    with Master(gateway.port("dnp3"), 10) as master:
        assert (master.write("AO93", 400), master.write("BO18", 1)) == ("SUCCESS", "SUCCESS")
        target_w = 0.4 * client.value("GWutility/DSTO1.DschWMaxRtg")
        assert target_w > 500
        assert client.value("GWutility/DWGC1.Mod") == 1
        assert [client.value(f"GWutility/{name}") for name in ("DWGC1.WSpt", "DSTO1.TotW")] == approx([target_w] * 2)
        assert member_amps() == shares(target_w)

        target_w = -0.25 * client.value("GWutility/DSTO1.ChaWMaxRtg")
        assert client.operate("GWutility/DWGC1.WSpt", target_w).terminated
        assert (master.value("AO93"), master.value("AI537")) == (-250, approx(target_w, abs=1))
        assert member_amps() == shares(target_w)

        assert client.operate("GWutility/DWGC1.Mod", 5).terminated
        assert (master.value("BI70"), member_amps()) == (0, [0, 0])


# How an object's value differs from its signal's, by the standard that names it.
IN_MMS = {
    "Mod": lambda on: 1 if on else 5,
    "Beh": lambda on: 1 if on else 5,
    "BatChaMod": lambda on: 1 + on,
    "BatChaSt": lambda on: 1 + on,
    "WMinSptPct": lambda pct: -pct,
    "VArSptRef": lambda number: number or 98,
    "Pos": lambda closed: "10" if closed else "01",
    **dict.fromkeys(("RtnDlTmms", "RtnRmpTmms", "VRefTmms"), lambda seconds: seconds * 1000),
}
COMPOSED = ("CSG", "TSG", "ORS", "VSS")
SUMMARIES = ("DEROpStCtl", "CeaEgzReqCtl", "DERStr", "DERStop", "OutWSet", "ReqPF", "ReqPFExt")
# Refusals, locks and the state would get in the way of the rest. tests/iec61850 has these.
# A reset needs a device with faults to reset, as in tests/drivers/test_bms.py.
NOT_WALKED = ("state.", "run.start\0", "run.stop\0", "run.reset_faults", "schedule.", "curve.")
ONLY_IN_DNP3 = ("meter.", "inverter.", "battery.", "energy.", "system.capacity_in_wh", "grid.", "equipment.", "cells.")


@pytest.fixture(scope="module")
def both_faces(gateway):
    """Each DNP3 point of the container, with the IEC 61850 objects that are bound to the same signal."""

    objects = {}
    for signal, _, each in layout_of(Site(load_site_file(gateway.site_file))).objects_by_signal("container"):
        objects.setdefault(signal, []).append(each)
    rows = csv.DictReader(io.StringIO(cli("export", "points", gateway.site_file).stdout.lstrip("\ufeff")))
    own = [row for row in rows if row["battery"] == row["source"] == "container" and row["signal"]]
    own = [row for row in own if not row["name"].startswith("Supports")]
    return [(row, objects.get(row["signal"], [])) for row in own if not (row["signal"] + "\0").startswith(NOT_WALKED)]


def _plain(objects):
    return [each for each in objects if each.type.cdc not in COMPOSED and each.name not in SUMMARIES]


def _in_mms(row, each, wire):
    return IN_MMS.get(each.name, lambda value: value)(wire * float(row["multiplier"] or 1))


def _wire_values(row):
    """Two values in range that are whole in engineering units, so that an integer object can hold them."""
    if row["type"] == "BO":
        return None
    low, high, step = int(row["min"]), int(row["max"]), max(round(1 / float(row["multiplier"])), 1)
    fitting = [value for value in (step, 2 * step, -step, -2 * step, high, low) if low <= value <= high]
    return list(dict.fromkeys(fitting))[:2]


def _write(client, each, value):
    reference, cdc = f"{BOX}/{each.reference}", each.type.cdc
    typed = {"SPG": bool, "SPC": bool, "ASG": float, "APC": float, "DPC": lambda bits: bits == "10"}.get(cdc, round)
    if "Oper" in each.type.by_name:
        assert client.operate(reference, typed(value)).succeeded, reference
    else:
        client.write(reference + (".setMag.f" if cdc == "ASG" else ".setVal"), "SP", typed(value))


def test_every_setting_written_on_one_face_reads_the_same_on_the_other(gateway, client, both_faces):
    walked = 0
    with Master(gateway.port("dnp3"), 13) as master:
        for row, objects in both_faces:
            if row["type"] not in ("AO", "BO"):
                continue
            assert objects or row["signal"].startswith(ONLY_IN_DNP3), f"{row['signal']} has no IEC 61850 object"
            original = master.value(row["point"])
            first, second = _wire_values(row) or (1 - original, 1 - original)
            if row["signal"] in REFERENCES:  # a curve needs the right type before a mode can name it
                first = second = 1
                master.write("AO244", 1), master.write("AO245", REFERENCES[row["signal"]].type)
            for each in _plain(objects):
                if master.write(row["point"], first) != "SUCCESS":  # a mode that cannot start without its curve
                    assert row["signal"].endswith(".enabled"), row["point"]
                    continue
                assert client.value(f"{BOX}/{each.reference}") == approx(_in_mms(row, each, first)), each.reference
                if each.writable:
                    master.write(row["point"], original)
                    _write(client, each, _in_mms(row, each, second))
                    assert master.value(row["point"]) == second, each.reference
                assert master.write(row["point"], original) == "SUCCESS"
                walked += 1
    assert walked > 250


def test_every_measurement_reads_the_same_on_both_faces(gateway, client, both_faces):
    client.operate(f"{BOX}/DRCC1.OutWSet", -8000.0)
    with Master(gateway.port("dnp3"), 13) as master:
        points, compared = master.integrity(), 0
    for row, objects in both_faces:
        point = points.get(row["point"])
        for each in _plain(objects) if point and point.online and row["type"] in ("AI", "BI") else ():
            if len(each.signals) > 1:  # shown only while a mode is in force
                continue
            ours, theirs = client.value(f"{BOX}/{each.reference}"), _in_mms(row, each, point.value)
            if row["signal"].startswith(("rating.", "battery.max_", "battery.charge")):  # MESA gives some limits a sign
                ours, theirs = abs(ours), abs(theirs)
            close = approx(theirs, rel=0.01, abs=float(row["multiplier"])) if row["type"] == "AI" else theirs
            assert ours == close, (row["point"], each.reference)
            compared += 1
    client.operate(f"{BOX}/DWGC1.Mod", 5)
    assert compared > 80


def test_curves_and_schedules_are_the_same_on_both_faces(gateway, client):
    def written(values):
        return {master.write(f"AO{index}", value) for index, value in values.items()} == {"SUCCESS"}

    with Master(gateway.port("dnp3"), 13) as master:
        assert written({244: 7, 245: 2, 247: 129, 248: 2, 249: 925, 250: 440, 246: 1, 217: 7})
        assert client.read(f"{BOX}/DVVR1.VVArCrv.crvPts(0)", "SP") == [92.5, 44]
        client.write(f"{BOX}/DVVR1.VVArCrv.crvPts(0).yVal", "SP", -12.3)
        assert master.value("AI334") == -123

        assert written({217: 0, 461: 4, 464: 14, 469: 2, 470: 0, 471: 255, 472: 900, 473: -100})
        shown = [client.value(f"{BOX}/FSCH4.{each}") for each in ("NumEntr", "SchdIntv", "ValASG001", "ValASG002")]
        assert shown == [2, 900, 25.5, -10]
        client.write(f"{BOX}/FSCH4.SchdIntv.setVal", "SP", 60)
        client.write(f"{BOX}/FSCH4.ValASG002.setMag.f", "SP", 7.5)
        assert (master.value("AI583"), master.value("AI584")) == (60, 75)


TYPES = {
    "BOOLEAN": (Kind.BOOLEAN, -1),
    "Enum": (Kind.INTEGER, 8),
    "INT32": (Kind.INTEGER, 32),
    "INT8U": (Kind.UNSIGNED, 8),
    "INT16U": (Kind.UNSIGNED, 16),
    "INT32U": (Kind.UNSIGNED, 32),
    "FLOAT32": (Kind.FLOAT, 32),
    "Dbpos": (Kind.BIT_STRING, 2),
    "Check": (Kind.BIT_STRING, -2),
    "Quality": (Kind.BIT_STRING, -13),
    "Octet64": (Kind.OCTET_STRING, -64),
    "Timestamp": (Kind.UTC_TIME, -1),
    "ObjRef": (Kind.VISIBLE_STRING, -129),
    **{f"VisString{size}": (Kind.VISIBLE_STRING, -size) for size in (64, 129, 255)},
}


def _walk(item, constraint, name, described, value, names):
    """Compare one item of the file with the server's type and value for it."""
    names.add(name)
    if item.count:
        assert (described[0], len(value)) == (item.count, item.count)
        described, value, names = described[1], value[0], set()
    children = [child for child in item.children.values() if child.under(constraint)]
    if children:
        assert list(described) == [child.name for child in children], name
        for child, each in zip(children, value, strict=True):
            _walk(child, constraint, f"{name}${child.name}", described[child.name], each, names)
        return
    assert described == TYPES[item.kind], name
    if item.text is not None:
        parse = {"Enum": item.literals.get, "BOOLEAN": "true".__eq__}.get(item.kind, type(value))
        assert value == approx(parse(item.text)), name


def test_the_server_has_the_files_names_order_types_and_values_and_no_others(gateway, client):
    scl = client.get_file("GW.cid")
    assert scl.decode() == cli("export", "scl", gateway.site_file).stdout
    document = Document(scl)
    devices = dict(document.devices())
    assert client.devices() == sorted(devices)
    for name in (BOX, "GWutility"):
        compare_device(client, document, name, devices[name])


def compare_device(client, document, device_name, device):
    names = set()
    for node in document.nodes(device).values():
        described = client.describe(device_name, node.name)
        names.add(node.name)
        for constraint in ("ST", "MX", "CO", "SP", "CF", "DC", "EX"):
            if node.under(constraint):
                value = client.read(f"{device_name}/{node.name}", constraint)
                _walk(node, constraint, f"{node.name}${constraint}", described.pop(constraint), value, names)
        for control in node.declaration.iterfind("ReportControl"):
            constraint = "BR" if control.get("buffered") == "true" else "RP"
            for block in block_names(control):
                item, reference = f"{node.name}${constraint}${block}", f"{device_name}/{node.name}.{constraint}.{block}"
                names |= {item.rpartition("$")[0], item, *(f"{item}${each}" for each in described[constraint][block])}
                shown = [client.read_block(reference, each) for each in ("DatSet", "ConfRev")]
                assert shown == [f"{device_name}/{node.name}${control.get('datSet')}", int(control.get("confRev"))]
        for control in node.declaration.iterfind("GSEControl"):
            block, parts = control.get("name"), [f"DstAddress${each}" for each in ("Addr", "PRIORITY", "VID", "APPID")]
            names |= {
                "LLN0$GO",
                f"LLN0$GO${block}",
                *(f"LLN0$GO${block}${n}" for n in (*described["GO"][block], *parts)),
            }
            in_file = [control.get("appID"), f"{device_name}/LLN0${control.get('datSet')}", int(control.get("confRev"))]
            assert client.read(f"{device_name}/LLN0.{block}", "GO")[1:4] == in_file
    assert client.variables(device_name) == sorted(names)
    data_sets = {each.get("name"): each for each in device.iterfind("LN0/DataSet")}
    assert client.data_sets(device_name) == sorted(f"LLN0${name}" for name in data_sets)
    for name, members in data_sets.items():
        listed = [f"{device_name}/{'.'.join(member_path(each))}[{each.get('fc')}]" for each in members]
        assert client.data_set_members(f"{device_name}/LLN0.{name}") == listed


def _tls(authority, name):
    issued = authority.issue_cert(name)
    return iec61850.TlsConfig(
        authority.cert_pem.bytes(), issued.cert_chain_pems[0].bytes(), issued.private_key_pem.bytes()
    )


@pytest.mark.parametrize(("secure", "block"), [(False, "RP.urcbMeas02"), (True, "BR.brcbMeas02")])
async def test_a_second_client_browses_and_takes_reports(gateway, client, authority, secure, block):
    if secure:
        address = f"127.0.0.1:{gateway.port('iec61850-tls')}"
        second = await iec61850.IedConnection.connect_tls(
            address, _tls(authority, "viewer.example"), "localhost", timeout_ms=30_000
        )
    else:
        second = await iec61850.IedConnection.connect(f"127.0.0.1:{gateway.port('iec61850')}", timeout_ms=30_000)
    assert "GWhomes" in await second.get_server_directory()
    assert {"LLN0", "ZBAT1", "DSTO1"} <= set(await second.get_logical_device_directory("GWhomes"))
    assert await second.read_float("GWhomes/ZBAT1.Vol.mag.f", iec61850.FC.MX) == 48
    reports, reference = [], f"GWhomes/LLN0.{block}"
    handle = await second.get_rcb_values(reference)
    await second.install_report_handler(reference, reports.append, rpt_id=handle.rpt_id)
    handle.rpt_ena = True
    await second.set_rcb_values(handle, iec61850.RcbWriteMask.fields("rpt_ena"))
    watts = 96.0 * (1 + secure)
    assert client.operate("GWhomes/DRCC1.OutWSet", watts).succeeded
    async with asyncio.timeout(30):
        while str(watts) not in repr([report.entries for report in reports]):
            await second.poll_reports(100)
    client.operate("GWhomes/DWGC1.Mod", 5)
    if secure:  # its certificate makes it a guest
        with pytest.raises(iec61850.IedError):
            await second.write_int32("GWhomes/DWGC1.RvrtTms.setVal", iec61850.FC.SP, 0)
    await second.disconnect()


async def test_tls_refuses_a_certificate_from_elsewhere(gateway, authority):
    stranger = _tls(trustme.CA(), "viewer.example")
    config = iec61850.TlsConfig(authority.cert_pem.bytes(), stranger.client_cert_pem, stranger.client_key_pem)
    with pytest.raises(iec61850.IedError):
        await iec61850.IedConnection.connect_tls(f"127.0.0.1:{gateway.port('iec61850-tls')}", config, "localhost")


def test_garbage_closes_that_connection_and_nothing_else(gateway, client):
    for seed, port in enumerate(("iec61850", "iec61850", "iec61850-tls")):
        with socket.create_connection(("127.0.0.1", gateway.port(port)), timeout=30) as sender:
            sender.sendall(b"\x03\x00\x00\x20" * (seed == 1) + random.Random(seed).randbytes(2000))
            with contextlib.suppress(ConnectionError):
                while sender.recv(4096):
                    pass
    assert client.value("GWbank/ZBAT1.Vol") == 48


@contextlib.contextmanager
def recorded(port, packets):
    """A port that leads to `port`. What passes is put in `packets`, marked I or O.

    Only the last connection is kept, since `MmsClient` may give up its first one and connect again.
    """

    def relay(near):
        del packets[earlier:]
        with near, socket.create_connection(("127.0.0.1", port)) as far, contextlib.suppress(ConnectionError):
            while data := (side := select.select([near, far], [], [])[0][0]).recv(9000):
                packets.append(("I" if side is near else "O", data))
                (far if side is near else near).sendall(data)

    def relay_each(listener):
        while not done.is_set():
            with contextlib.suppress(TimeoutError):
                relay(listener.accept()[0])

    earlier, done = len(packets), threading.Event()
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(0.1)
        thread = threading.Thread(target=relay_each, args=(listener,), daemon=True)
        thread.start()
        try:
            yield listener.getsockname()[1]
        finally:
            done.set()
            thread.join(30)


def _use_every_service(client):
    client.identify(), client.devices(), client.variables("GWbank"), client.describe(BOX, "DVVR1")
    client.files(), client.get_file("GW.cid")
    client.read(f"{BOX}/DVVR1.VVArCrv.crvPts(1).xVal", "SP"), client.read(f"{BOX}/LLN0", "BR")
    client.create_data_set("@Wide", [f"{BOX}/DSTO1[MX]"] * 8)
    client.data_set_members("@Wide"), client.read_data_set("@Wide")
    for block, settings in (("RP.urcbMeas04", {"DatSet": "@Wide"}), ("BR.brcbStatus02", {"BufTm": Unsigned(1)})):
        reports = client.subscribe(f"{BOX}/LLN0.{block}", OptFlds=Bits("0111111110"), **settings)
        client.set_block(f"{BOX}/LLN0.{block}", GI=True)
        eventually(reports.qsize)
        client.set_block(f"{BOX}/LLN0.{block}", RptEna=False, DatSet=f"{BOX}/LLN0$Meas")
    for name, value in (("ZBAT1.BatSt", True), ("CSWI1.Pos", True), ("DWGC1.WSpt", 0.0), ("DWGC1.WSpt", 1e9)):
        client.operate(f"{BOX}/{name}", value)
    client.delete_data_set("@Wide")
    with pytest.raises(ClientError):
        client.describe(BOX, "Nope")
    client.request("release")


def test_tshark_finds_nothing_malformed(gateway, tmp_path):
    def dissected(packets, *filters):
        (tmp_path / "dump").write_text("".join(f"{way}\n000000 {data.hex(' ')}\n" for way, data in packets))
        subprocess.run([program("text2pcap"), "-qD", "-T", "40000,102", "dump", "pcap"], cwd=tmp_path, check=True)
        fields = [word for each in filters for word in ("-e", each)]
        command = [program("tshark"), "-r", "pcap", "-T", "fields", *fields]
        lines = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout.splitlines()
        return [
            {each for line in lines for each in line.split("\t")[at].split(",") if each} for at in range(len(filters))
        ]

    packets = []
    with recorded(gateway.port("iec61850"), packets) as port, pytest.raises(ClientError):
        MmsClient(port, password="wrong")
    with (
        recorded(gateway.port("iec61850"), packets) as port,
        MmsClient(port, password="sesame", max_pdu_bytes=3000) as client,
    ):
        _use_every_service(client)
    fields = (
        "_ws.malformed",
        "_ws.expert.message",
        "mms.confirmedServiceResponse",
        "mms.unconfirmedService",
        "ses.type",
    )
    malformed, remarks, services, reports, session = dissected(packets, *fields)
    assert (malformed, remarks, reports) == (set(), set(), {"0"})
    assert set(map(int, services)) == {1, 2, 4, 5, 6, 11, 12, 13, 72, 73, 74, 77}
    assert {"12", "14"} <= session  # refuse and accept
