"""Floats, double-bit points, attributes, classes, deadbands, UDP and dialling out, against opendnp3 and tshark."""

import queue
import socket
import subprocess
from contextlib import ExitStack

import opendnp3
import trustme

from tests.dnp3.rig import site_text
from tests.support.gateway import GatewayProcess, eventually
from tests.support.needs import program
from tools.gateway_process import free_port
from tools.peers.dnp3_master import Channel, Master, TlsFiles

LIST = """point,signal,multiplier,format,class,deadband
AI0,container.charge_discharge.target_w,1000,float,1,
AI1,container.charge_discharge.target_w,1000,int16,2,
AI2,container.charge_discharge.target_w,1,int32,0,
DBI0,container.charge_discharge.enabled,,,1,
AO0,container.charge_discharge.target_w,1000,float,,
BO0,container.charge_discharge.enabled,,,,
"""
FAULTS = "_ws.malformed || dnp3.hdr.CRC.incorrect || dnp3.data_chunk.CRC.incorrect || _ws.expert.severity == error"


def free_udp_port():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Attributes(opendnp3.ISOEHandler):
    def __init__(self):
        super().__init__()
        self.found = {}

    def OnDeviceAttribute(self, info, attribute_set, variation, value):
        self.found[variation] = value.stringValue or value.unsignedValue


def test_a_master_that_is_dialled_and_one_on_udp_use_every_feature(tmp_path):
    (tmp_path / "list.csv").write_text(LIST)
    called, udp = free_port(), free_udp_port()
    masters = [{"address": 1, "role": "utility_operator", "dial": f"127.0.0.1:{called}"}, {"address": 2}]
    lists = {"rtu": {"address": 20, "file": "list.csv"}}
    text = site_text(masters=masters, udp=f"127.0.0.1:{udp}", point_lists=lists, capture="dnp3.pcap", log_frames=True)
    with ExitStack() as stack:
        process = stack.enter_context(GatewayProcess(tmp_path, text))
        eventually(lambda: f"the master at 127.0.0.1:{called} cannot be reached" in process.log)
        datagrams = stack.enter_context(Channel(udp, udp_from=free_udp_port()))
        guest, mesa = (stack.enter_context(Master(datagrams, each, address=2)) for each in (20, 10))
        assert len(mesa.integrity()) > 1500
        assert guest.operate(opendnp3.AnalogOutputFloat32(1.5), 0) == "NOT_AUTHORIZED"
        master = stack.enter_context(Master(stack.enter_context(Channel(called, listen=True)), 20))

        def heard(listener, name):
            return [event.value for event in listener.events if event.name == name]

        assert master.write("BO0", 1) == "SUCCESS"
        assert master.operate(opendnp3.AnalogOutputFloat32(12.25), 0, select=True) == "SUCCESS"
        eventually(lambda: 12.25 in heard(master, "AI0") and 12 in heard(master, "AI1") and heard(guest, "DBI0") == [2])
        assert [master.read("AI0", variation).value for variation in range(7)] == [12.25, *[12] * 4, 12.25, 12.25]
        assert master.read("DBI0", 1).value == master.integrity()["DBI0"].value == 2

        headers = [opendnp3.Header.AllObjects(60, 4), opendnp3.Header.Range16(30, 0, 2, 2)]
        master.native.PerformFunction("assign", opendnp3.FunctionCode.ASSIGN_CLASS, headers)
        results = queue.SimpleQueue()
        deadband = opendnp3.IndexedAnalogInputDeadband(opendnp3.AnalogInputDeadband(2.5), 0)
        master.native.WriteDeadBands([deadband], results.put)
        results.get(timeout=20)
        attributes = Attributes()
        master.native.Scan([opendnp3.Header.Range8(0, 254, 0, 0), opendnp3.Header.AllObjects(34, 0)], attributes)
        eventually(lambda: 252 in attributes.found)
        assert [attributes.found[each] for each in (247, 233, 236, 240)] == ["rtu", 3, 1, 2048]

        for kilowatts in (13.0, 15.0):
            master.native.DirectOperate(opendnp3.AnalogOutputDouble64(kilowatts), 0, results.put)
            eventually(lambda kilowatts=kilowatts: kilowatts in heard(guest, "AI0"))
        eventually(lambda: heard(master, "AI2") == [13000, 15000] and heard(master, "AI0")[-2:] == [12.25, 15])
        assert heard(guest, "AI2") == []
    assert "Traceback" not in process.log and "AI0=12.25" in process.log and "DBI0=2" in process.log

    def dissect(shown, field):
        command = [program("tshark"), "-r", tmp_path / "dnp3.pcap", "-Y", shown, "-T", "fields", "-e", field]
        return set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.replace(",", " ").split())

    assert dissect(FAULTS, "frame.number") == set()
    objects = {divmod(int(each, 0), 256) for each in dissect("dnp3.al.func >= 129", "dnp3.al.obj")}
    assert {(0, 247), (3, 1), (3, 2), (4, 2), (30, 5), (30, 6), (32, 4), (32, 7), (34, 3), (41, 4)} <= objects


def test_a_call_over_tls_goes_only_to_the_named_certificate(tmp_path):
    authority, called = trustme.CA(), free_port()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")

    def files(name):
        issued = authority.issue_cert(name, common_name=name)
        issued.cert_chain_pems[0].write_to_path(tmp_path / f"{name}.crt")
        issued.private_key_pem.write_to_path(tmp_path / f"{name}.key")
        return TlsFiles(tmp_path / "ca.pem", tmp_path / f"{name}.crt", tmp_path / f"{name}.key")

    files("gateway")
    text = site_text(
        listen=None,
        tls={"certificate": "gateway.crt", "key": "gateway.key", "ca": "ca.pem"},
        masters=[
            {"address": 1, "role": "utility_operator", "certificate_name": "scada", "dial": f"127.0.0.1:{called}"}
        ],
    )
    with ExitStack() as stack:
        with Channel(called, listen=True, tls=files("historian")) as wrong:
            (other := Master(wrong, 10)).native.Enable()
            process = stack.enter_context(GatewayProcess(tmp_path, text))
            eventually(lambda: "certificate is not valid for 'scada'" in process.log)
            assert other.indications == set()
        with Channel(called, listen=True, tls=files("scada")) as channel, Master(channel, 10) as master:
            assert master.write("AO93", 100) == "SUCCESS"
