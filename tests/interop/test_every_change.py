"""However quickly a binary is switched on and off, each change gives its own event, on both protocols."""

import time

import pytest
from open61850.data import IntData
from open61850.mms import pdu

from tests.dnp3.wire import DIRECT_OPERATE, Wire, latch
from tests.iec61850.rig import RawClient, command, name, tpkt
from tests.support.gateway import GatewayProcess, eventually
from tests.support.site import BANK
from tools.peers.dnp3_master import Master
from tools.peers.mms_client import MmsClient

SITE = f"""{BANK}
dnp3:
  listen: 127.0.0.1:0
  masters: [{{address: 1, role: utility_operator}}, {{address: 2}}]
  outstations: {{container: 10}}
  events_per_class: 10000  # each pair changes dozens of points, faster than the master may take them
iec61850: {{listen: "127.0.0.1:0", role: utility_operator}}
"""
PAIRS = 100
ENABLE, DISABLE = latch(18, 0x03), latch(18, 0x04)
ON, OFF = 1, 5  # of DWGC1.Mod
MOD = 12  # its place in the data set Status


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with GatewayProcess(tmp_path_factory.mktemp("every_change"), SITE) as running:
        yield running
        assert "Traceback" not in running.log


def two_dnp3_requests_in_each_packet(gateway):
    with Wire(gateway.port("dnp3")) as wire:
        for pair in range(PAIRS):
            numbered = enumerate((ENABLE, DISABLE), start=2 * pair)
            wire.socket.sendall(
                b"".join(wire.framed(bytes([0xC0 | n % 16, DIRECT_OPERATE]) + each) for n, each in numbered)
            )
            assert wire.answer().statuses + wire.answer().statuses == [0, 0]


def two_controls_in_each_dnp3_request(gateway):
    with Wire(gateway.port("dnp3")) as wire:
        for _ in range(PAIRS):
            assert wire.ask(DIRECT_OPERATE, ENABLE + DISABLE).statuses == [0, 0]


def two_mms_requests_in_each_packet(gateway):
    raw, oper = RawClient(gateway.port("iec61850")), name("GWcontainer/DWGC1$CO$Mod$Oper")
    requests = [pdu.confirmed_request(mod, pdu.write_request([oper], [command(IntData(mod))])) for mod in (ON, OFF)]
    packet, answers = b"".join(tpkt(b"\x02\xf0\x80" + pdu.wrap(each)) for each in requests), []
    for pair in range(1, PAIRS + 1):
        raw.socket.sendall(packet)
        while len(answers) < 2 * pair:
            if not isinstance(answer := pdu.decode_pdu(raw.next_pdu()), pdu.InformationReport):
                answers += pdu.write_response(answer.content)
    raw.close()
    assert not any(answers)


@pytest.mark.parametrize(
    "send_pairs", [two_dnp3_requests_in_each_packet, two_controls_in_each_dnp3_request, two_mms_requests_in_each_packet]
)
def test_100_pairs_of_an_enable_and_a_disable_give_200_events(gateway, send_pairs):
    with Master(gateway.port("dnp3"), 10, address=2) as master, MmsClient(gateway.port("iec61850")) as client:
        master.poll_events()
        master.events.clear()
        reports, mods = client.subscribe("GWcontainer/LLN0.RP.urcbStatus01"), []
        began_ms = int(time.time() * 1000)
        send_pairs(gateway)

        def events():
            return [each for each in list(master.events) if each.name == "BI70"]

        eventually(lambda: len(events()) >= 2 * PAIRS)
        while len(mods) < 2 * PAIRS:
            if MOD in (values := reports.get(timeout=20).values):
                mods.append(values[MOD][2])  # after origin and ctlNum
    assert [each.value for each in events()] == [1, 0] * PAIRS
    assert mods == [ON, OFF] * PAIRS
    times_ms = [each.time_ms for each in events()]
    assert times_ms == sorted(times_ms) and began_ms <= times_ms[0] < times_ms[-1]
