"""Whatever an IEC 61850 client sends, the server handles it without an exception, and goes on answering."""

import socket
from contextlib import closing, suppress

import pytest
from hypothesis import strategies as st
from open61850.data import BitStringData, BoolData, FloatData, StructureData, UIntData, VisibleStringData
from open61850.mms import association, pdu

from gateway.iec61850.data.tlv import split
from tests.fuzz.damage import WIRE_SYNTAX, edited, fuzz
from tests.iec61850.rig import CONNECT_REQUEST, RawClient, Rig, command, name, tlv, tpkt

pytestmark = pytest.mark.hypothesis

LD = "GWcontainer"


def write(item, value):
    return pdu.write_request([name(f"{LD}/{item}")], [value])


_VARIABLE = tlv(0xA0, pdu.encode_object_name(name(f"{LD}/DVVR1$SP$VVArCrv$crvPts")))
_ELEMENT = tlv(0xA5, tlv(0xA0, tlv(0x81, b"\x01") + tlv(0x30, tlv(0x81, b"xVal"))))
_OWN_SET = tlv(0x82, b"Own")
SERVICES = [
    pdu.read_request([name(f"{LD}/ZBAT1$MX$Amp$mag$f")]),
    pdu.read_request([name(f"{LD}/LLN0$RP$urcbMeas01"), name(f"{LD}/DRCC1$CO$OutWSet")]),
    tlv(0xA4, tlv(0xA1, tlv(0xA0, tlv(0x30, _VARIABLE + _ELEMENT)))),
    tlv(0xA4, tlv(0x80, b"\x01") + tlv(0xA1, tlv(0xA1, _OWN_SET))),
    write("DRCC1$CO$OutWSet$Oper", command(StructureData([FloatData(5.0)]))),
    write("DRCC1$CO$OutWSet$Cancel", command(StructureData([FloatData(5.0)]), cancel=True)),
    write("DWGC1$SP$SocUseMinPct$setMag$f", FloatData(5.0)),
    write("ZBAT1$CF$Amp$db", UIntData(5)),
    write("LLN0$BR$brcbMeas01$DatSet", VisibleStringData(f"{LD}/LLN0$Status")),
    write("LLN0$RP$urcbMeas01$DatSet", VisibleStringData("@Own")),
    write("LLN0$RP$urcbMeas01$OptFlds", BitStringData(b"\x7f\x80", 6)),
    write("LLN0$RP$urcbMeas01$IntgPd", UIntData(1000)),
    *(
        write(f"LLN0${block}", BoolData(True))
        for block in ("RP$urcbMeas01$RptEna", "RP$urcbMeas01$GI", "BR$brcbMeas01$RptEna")
    ),
    pdu.get_name_list_request(2, LD, "LLN0"),
    pdu.get_variable_access_attributes_request(name(f"{LD}/ZBAT1")),
    tlv(0xAB, _OWN_SET + tlv(0xA0, tlv(0x30, _VARIABLE))),
    tlv(0xAC, _OWN_SET),
    tlv(0xAD, tlv(0x80, b"\x00") + tlv(0xA1, _OWN_SET)),
    tlv(0xBF48, tlv(0xA0, tlv(0x19, b"GW.cid")) + tlv(0x81, b"\x00")),
    tlv(0xBF4D, tlv(0xA0, tlv(0x19, b"/"))),
    tlv(0x9F49, b"\x01"),
    tlv(0x9F4A, b"\x01"),
]
_CONTENTS = st.sampled_from([b"", *WIRE_SYNTAX, b"\x08\x7f\xc0\0\0", b"\x08\x7f\x80\0\0", b"\x7f" * 9, b"A$" * 100])
_TAGS = st.sampled_from([0x02, 0x1A, 0x30, *range(0x80, 0x8D), 0x91, *range(0xA0, 0xA7)])


@st.composite
def with_a_field_changed(draw, data):
    """Every length stays true, so the damage gets past the BER decoder."""
    fields = split(data)
    tag, content = fields.pop(at := draw(st.integers(0, len(fields) - 1)))
    if content and (tag >> 8 or tag) & 0x20 and draw(st.integers(0, 7)):
        changed = [(tag, draw(with_a_field_changed(content)))]
    else:
        other = draw(_CONTENTS | edited(content, WIRE_SYNTAX, 1))
        changed = draw(st.sampled_from([[(tag, other)], [(draw(_TAGS), content)], [(tag, content)] * 2, []]))
    fields[at:at] = changed
    return b"".join(tlv(*field) for field in fields)


def data_frame(message):
    return tpkt(b"\x02\xf0\x80" + message)


_ASSOCIATE = association.association_request(association.AssociationParameters())
_READ = pdu.wrap(pdu.confirmed_request(1, SERVICES[0]))
_MESSAGES = [_ASSOCIATE, _READ, _READ, pdu.wrap(pdu.conclude_request())]


@st.composite
def sessions(draw):
    """A whole session, with one of its frames damaged in its header or in its content."""
    frames = [CONNECT_REQUEST, *map(data_frame, _MESSAGES)]
    sound = frames[at := draw(st.integers(0, len(frames) - 1))]
    frames[at] = draw(edited(sound, WIRE_SYNTAX, 2) | edited(sound[4:], WIRE_SYNTAX, 2).map(tpkt))
    return frames


@pytest.fixture(scope="module")
def gateway():
    with closing(Rig("role: utility_operator, batteries: [container]")) as rig:
        yield rig


def check(gateway, bystander, caplog, seen):
    gateway.run(1)
    assert bystander.read(f"{LD}/ZBAT1$MX$Vol$mag$f")[0].value > 0
    assert not [record.exc_text for record in caplog.records if record.exc_info]
    for passage in gateway.face.traffic.after(seen[0]):
        assert passage.words()[0]
        seen[0] = passage.number
    caplog.clear()


def test_a_damaged_session(gateway, caplog):
    bystander, seen = gateway.raw(), [0]

    @fuzz(sessions())
    def send(frames):
        with closing(RawClient(gateway.port, associate=False)) as sender:
            with suppress(OSError):  # it may be closed at any point
                for frame in frames:
                    sender.socket.sendall(frame)
                sender.socket.shutdown(socket.SHUT_WR)
            assert sender.is_closed_by_server()
        check(gateway, bystander, caplog, seen)

    send()


def test_damaged_requests_are_each_answered(gateway, caplog):
    bystander, seen = gateway.raw(), [0]
    requests = st.sampled_from(SERVICES).flatmap(lambda sound: with_a_field_changed(sound) | st.just(sound))

    @fuzz(st.lists(requests.filter(lambda request: len(split(request)) == 1), min_size=3, max_size=8))
    def send(services):
        with closing(RawClient(gateway.port)) as sender:
            for service in services:
                assert sender.ask(service).invoke_id == 7
            check(gateway, bystander, caplog, seen)

    send()
