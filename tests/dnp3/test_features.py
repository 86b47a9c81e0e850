"""Attributes, assigned classes, deadbands, UDP and dialling out, in literal octets."""

import socket
import struct
from itertools import islice
from xml.etree import ElementTree

import pytest
from py1815 import link

from gateway.base.errors import BadInput
from gateway.dnp3 import dialler
from gateway.dnp3.device_profile import render_device_profile
from gateway.dnp3.events import EventQueue, new_event
from gateway.dnp3.objects import encoded
from gateway.dnp3.session.event_blocks import Wanted, choose
from tests.dnp3.rig import site_text
from tests.dnp3.wire import (
    CLEAR_RESTART,
    COLD_RESTART,
    DIRECT_OPERATE,
    EVENTS,
    OBJECT_UNKNOWN,
    PARAMETER_ERROR,
    READ,
    WRITE,
    Wire,
    analog,
    latch,
    span,
)
from tests.support.gateway import eventually
from tests.support.site import VirtualSite

ASSIGN_CLASS = 22
ERRORS = 0x07
POWER = 537


def assign(event_class, *headers):
    return bytes([60, event_class + 1, 6]) + b"".join(headers)


def deadband(index, value):
    return struct.pack("<BBBHHf", 34, 3, 0x28, 1, index, value)


def powers(wire):
    return [value for name, value in wire.drain_events() if name == f"AI{POWER}"]


@pytest.mark.parametrize(
    ("form", "value", "variation", "octets"),
    [
        (("AI", "float", True), 1.5, 0, "2007 17 01 05 01 0000c03f 010200000000"),
        (("AI", "float", True), 1.5, 6, "2006 17 01 05 01 000000000000f83f"),
        (("AI", "float", True), -1e9, 2, "2002 17 01 05 21 0080"),
        (("AI", "int16", True), -2, 0, "2004 17 01 05 01 feff 010200000000"),
        (("AI", "int32", True), 3, 5, "2005 17 01 05 01 00004040"),
        (("CTR", "int16", True), 0x10002, 0, "1602 17 01 05 01 0200"),
        (("DBI", "int32", True), 2, 0, "0402 17 01 05 81 010200000000"),
        (("DBI", "int32", False), 1, 0, "3302 07 01 010200000000 0403 17 01 05 41 0000"),
    ],
)
def test_an_event_on_the_wire(form, value, variation, octets):
    queue = EventQueue(5)
    queue.add([new_event(1, form, 5, 1, value, 0x0201)])
    assert choose(queue, [Wanted(event_class=1, variation=variation)], 3, 100).body == bytes.fromhex(octets)


def test_what_a_variation_cannot_hold_is_flagged():
    assert encoded("fr", 1, 1e39).hex() == "21ffff7f7f"
    assert encoded("fi", 1, float("-inf")).hex() == "2100000080"
    assert encoded("fh", 1, float("nan")).hex() == "000000"


def test_attributes_name_the_outstation_and_cannot_be_written(rig):
    wire = rig().wire(address=7)
    assert wire.ask(READ, bytes.fromhex("00f7 00 0000")).body == bytes.fromhex("00f7 00 0000 01 09") + b"container"
    assert wire.ask(READ, bytes.fromhex("00f0 06")).body == bytes.fromhex("00f0 00 0000 02 04 00080000")
    listed = wire.ask(READ, bytes.fromhex("00ff 06")).body[7::2]
    one_by_one = b"".join(wire.ask(READ, bytes([0, variation, 6])).body for variation in listed)
    assert wire.ask(READ, bytes.fromhex("00fe 06")).body == one_by_one
    assert wire.ask(READ, bytes.fromhex("0001 06")).iin & ERRORS == OBJECT_UNKNOWN
    assert wire.ask(READ, bytes.fromhex("00f7 00 0101")).iin & ERRORS == PARAMETER_ERROR
    assert wire.ask(WRITE, bytes.fromhex("00f7 00 0000 01 01 41")).iin & ERRORS == OBJECT_UNKNOWN


def test_a_class_and_a_deadband_are_one_masters_own_until_it_restarts(rig):
    gateway = rig()
    one, other = gateway.wire(), gateway.wire(address=2)

    def discharge(tenths_pct):
        assert one.ask(DIRECT_OPERATE, analog(93, tenths_pct) + latch(18)).statuses == [0, 0]
        gateway.run(1)

    assert (
        not one.ask(ASSIGN_CLASS, assign(0, span(30, 0, 0, 65535)) + assign(3, span(30, 0, POWER, POWER))).iin & ERRORS
    )
    assert not one.ask(WRITE, deadband(POWER, 15_000)).iin & ERRORS
    read = span(34, 0, POWER, POWER)
    assert [int.from_bytes(each.ask(READ, read).body[-4:], "little") for each in (one, other)] == [15_000, 500]
    for tenths_pct in (100, 200, 300, 0):
        discharge(tenths_pct)
    class_3 = one.ask(READ, EVENTS[6:])
    assert [each for each in class_3.events if each[0].startswith("AI")] == [(f"AI{POWER}", 20_000), (f"AI{POWER}", 0)]
    assert powers(other) == [10_000, 20_000, 30_000, 0]

    one.drain_events()
    one.ask(COLD_RESTART)
    discharge(100)
    assert powers(one) == [10_000]


@pytest.mark.parametrize(
    ("function", "body", "error"),
    [
        (ASSIGN_CLASS, assign(0, span(30, 0, POWER, POWER)) + assign(1, span(40, 0, 93, 93)), OBJECT_UNKNOWN),
        (ASSIGN_CLASS, assign(0, span(30, 0, POWER, POWER), span(30, 0, 40_000, 40_001)), PARAMETER_ERROR),
        (ASSIGN_CLASS, assign(0, *[b"\x1e\x00\x06"] * 600), PARAMETER_ERROR),
        (ASSIGN_CLASS, span(30, 0, POWER, POWER), PARAMETER_ERROR),
        (WRITE, deadband(POWER, 1e6) + deadband(40_000, 1), PARAMETER_ERROR),
        (WRITE, deadband(POWER, 1e6) + deadband(538, -1), PARAMETER_ERROR),
        (WRITE, deadband(POWER, float("nan")), PARAMETER_ERROR),
        (WRITE, deadband(POWER, 1e6) + span(34, 1, 538, 539) + b"\x01\x00", PARAMETER_ERROR),
        (WRITE, deadband(POWER, 1e6) + CLEAR_RESTART, OBJECT_UNKNOWN),
    ],
    ids=range(9),
)
def test_a_refused_assignment_or_deadband_changes_nothing(rig, function, body, error):
    gateway = rig(outstations={"container": 10})
    wire = gateway.wire()
    assert wire.ask(function, body).iin & ERRORS == error
    wire.ask(DIRECT_OPERATE, analog(93, 100) + latch(18))
    gateway.run(1)
    assert powers(wire) == [10_000]


def test_a_guest_changes_no_class_and_no_deadband(rig):
    gateway = rig(masters=[{"address": 1, "role": "utility_operator", "batteries": ["utility"]}])
    for wire in (gateway.wire(address=7), gateway.wire(address=1)):
        assert wire.ask(ASSIGN_CLASS, assign(1, span(30, 0, 0, 5))).iin & ERRORS == PARAMETER_ERROR
        assert wire.ask(WRITE, deadband(POWER, 1)).iin & ERRORS == PARAMETER_ERROR
    assert not gateway.wire(outstation=12).ask(WRITE, deadband(POWER, 1)).iin & ERRORS
    assert "a guest may only monitor" in gateway.traffic()


def test_the_device_profile_of_a_list_declares_its_variations_and_double_bit_points(tmp_path):
    (tmp_path / "list.csv").write_text(
        "point,signal,format,class\nAI0,bank.battery.power_w,float,1\nAI1,bank.battery.soc_pct,int16,2\n"
        "DBI0,bank.run.stopped,,3\nCTR0,=5,,2\nAO0,container.charge_discharge.target_w,float,\n"
    )
    site = VirtualSite(site_text(point_lists={"rtu": {"address": 20, "file": "list.csv"}}), folder=tmp_path)
    server = site.services["dnp3"]
    root = ElementTree.fromstring(render_device_profile(server.outstations[20], server.section.masters[0]))

    def texts(path):
        return [each.text for each in root.findall(".//{*}" + path.replace("/", "/{*}"))]

    assert texts("analogInput/defaultStaticVariation") == ["five", "two"]
    assert texts("analogInput/defaultEventVariation") == ["seven", "four"]
    assert (texts("doubleBitInput/changeEventClass"), texts("counter/counterEventClass")) == (["three"], ["two"])
    rows = set(zip(texts("supportedVariation/objectGroup"), texts("supportedVariation/variation"), strict=True))
    assert {("0", "254"), ("4", "2"), ("32", "7"), ("34", "3"), ("41", "3")} <= rows and ("21", "1") not in rows


class WireOn(Wire):
    def __init__(self, connected, address=1):
        self.socket, self.outstation, self.address, self.sequence = connected, 10, address, 0
        self.socket.settimeout(20)
        self.forget()


def test_udp_keeps_to_allow_and_to_the_limit_of_connections_and_survives_a_cut_frame(rig):
    masters = [{"address": 1, "role": "utility_operator", "allow": ["127.0.0.1"]}]
    gateway = rig(listen=None, udp="127.0.0.1:0", masters=masters, max_connections=2)

    def sender(host, address):
        each = socket.socket(type=socket.SOCK_DGRAM)
        each.bind((host, 0))
        each.connect(("127.0.0.1", gateway.port))
        return WireOn(each, address)

    with sender("127.0.0.1", 1) as master, sender("127.0.0.2", 1) as stranger:
        master.socket.send(b"not DNP3")
        master.socket.send(master.framed(b"\xc0\x01" + EVENTS * 9)[:-5])
        assert master.ask(DIRECT_OPERATE, analog(93, 100)).statuses == [0]
        stranger.send(DIRECT_OPERATE, analog(93, 200))
        eventually(lambda: "127.0.0.2 is not in the `allow`" in gateway.traffic())
        for address in (7, 8, 9):
            with sender("127.0.0.1", address) as guest:
                assert guest.value(40, 93) == 100
        assert [each.address for each in gateway.call(lambda: list(gateway.server.masters())) if each.peer] == [1, 9]


def test_a_dialled_peer_is_only_its_own_master_and_is_called_again(rig, monkeypatch):
    monkeypatch.setattr(dialler, "FIRST_WAIT_S", 0.01)
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(20)
        dial = f"127.0.0.1:{server.getsockname()[1]}"
        masters = [{"address": 1, "dial": dial, "unsolicited": "at_start"}, {"address": 2, "role": "utility_operator"}]
        gateway = rig(masters=masters, outstations={"container": 10})
        with WireOn(server.accept()[0], address=2) as wire:
            wire.send(DIRECT_OPERATE, analog(93, 100))
            eventually(lambda: f"no master with that address has `dial: {dial}`" in gateway.traffic())
        with WireOn(server.accept()[0]) as wire:
            assert wire.frame().function == link.PrimaryFunction.REQUEST_LINK_STATUS
            wire.socket.sendall(link.build(0x8B, 10, 1))
            assert wire.answer().unsolicited
    assert gateway.wire(address=2).value(40, 93) == 0


def test_the_wait_between_calls_doubles_up_to_a_minute():
    for wait_s, longest_s in zip(islice(dialler.waits_s(), 9), [1, 2, 4, 8, 16, 32, 60, 60, 60], strict=True):
        assert 0.75 * longest_s <= wait_s <= longest_s


@pytest.mark.parametrize(
    ("dnp3", "problem"),
    [
        ({"masters": [{"address": 1, "dial": "127.0.0.1:0"}]}, "the port that the master listens on"),
        ({"masters": [{"address": 1, "dial": "127.0.0.1:9", "allow": ["127.0.0.2"]}]}, "is not in `allow`"),
    ],
)
def test_a_call_that_could_never_work_is_refused(dnp3, problem):
    with pytest.raises(BadInput, match=problem):
        VirtualSite(site_text(**dnp3))
