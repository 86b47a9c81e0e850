"""Who gets in, who is kept out, and what a bad peer cannot do to a good one."""

import os
import random
import select
import socket
import termios
import time

import pytest
from py1815 import link

from gateway.dnp3 import connection, router
from tests.dnp3.wire import CLASS_0, DIRECT_OPERATE, READ, Wire, analog, latch, span
from tests.support.gateway import eventually
from tests.support.site import BANK

VERSION = span(30, 1, 0, 0)


@pytest.mark.parametrize(
    "garbage", [b"GET / HTTP/1.1\r\n\r\n", b"\x16\x03\x01\x02\x00", b"\x05\x64" + random.Random(1).randbytes(3000)]
)
def test_garbage_closes_that_connection_and_nothing_else(rig, garbage):
    gateway = rig()
    master = gateway.wire()
    with Wire(gateway.port) as stranger:
        stranger.socket.sendall(garbage)
        assert stranger.is_closed()
    assert master.value(30, 0) == 100
    assert "is not DNP3" in gateway.traffic()


def test_a_damaged_frame_is_dropped_and_a_split_one_is_joined(rig):
    wire = rig().wire()
    request = wire.framed(b"\xc5\x01" + VERSION)
    wire.socket.sendall(request[:-1] + bytes([request[-1] ^ 1]))
    assert wire.next_is_link_status()
    for byte in request:
        wire.socket.sendall(bytes([byte]))
    assert wire.answer().objects[0].value == 100


def test_valid_frames_with_random_requests_never_break_the_outstation(rig, caplog):
    gateway = rig()
    wire, chance = gateway.wire(), random.Random(4)
    seeds = [
        VERSION,
        CLASS_0,
        analog(93, 5),
        analog(249, 5),
        latch(42),
        span(20, 0, 0, 3),
        span(21, 5, 0, 7),
        span(1, 1, 0, 99),
    ]
    for _ in range(500):
        body = bytearray(b"".join(chance.choices(seeds, k=chance.randint(1, 3))))
        for _ in range(chance.randint(0, 2)):
            body[chance.randrange(len(body))] = chance.choice([0, 1, 2, 7, 0x17, 0x28, 0xFF, chance.randrange(256)])
        wire.send(chance.choice([1, 1, 1, 2, 3, 5, 5, 6, 7, 9, 21, chance.randrange(21, 256)]), bytes(body))
        while not wire.next_is_link_status():
            while wire.frame().control != 0x0B:
                pass
    assert gateway.traffic()
    assert not [record for record in caplog.records if record.levelname == "ERROR"]


def test_a_stranger_never_evicts_a_master(rig):
    gateway = rig(masters=[{"address": 1, "role": "utility_operator", "allow": ["127.0.0.1"]}], max_connections=3)
    master = gateway.wire()
    with Wire(gateway.port, source="127.0.0.2") as impostor:
        impostor.send(DIRECT_OPERATE, latch(18))
        impostor.address = 7
        assert impostor.next_is_link_status()
    idlers = [Wire(gateway.port) for _ in range(6)]
    assert idlers[0].is_closed()
    assert master.value(1, 70) is False
    assert gateway.wire(outstation=11).value(30, 0) == 100, "idle connections do not keep a master out"
    assert "127.0.0.2 is not in the `allow` of master 1" in gateway.traffic()
    for idler in idlers:
        idler.socket.close()


def test_a_port_that_is_full_of_masters_refuses_the_next(rig):
    gateway = rig(max_connections=1)
    master = gateway.wire()
    with Wire(gateway.port) as late:
        assert late.is_closed()
    assert master.value(30, 0) == 100


def test_a_wrong_link_address_is_explained(rig, caplog):
    gateway = rig(guests=False)
    with Wire(gateway.port) as wire:
        for wire.address, outstation in ((1, 99), (1, 99), (10, 1), (7, 10)):
            wire.send(READ, VERSION, to=outstation)
        wire.address = 1
        assert wire.next_is_link_status()
    assert caplog.text.count("link address 99, which no outstation has; this gateway serves 10 (container), 11") == 1
    assert "the two link addresses the wrong way round" in caplog.text
    assert "link address 7 are dropped: it is not in `masters`, and `guests` is off" in caplog.text


def test_guests_are_limited_and_forgotten(rig, monkeypatch):
    monkeypatch.setattr(router, "MAX_GUEST_ASSOCIATIONS", 2)
    gateway = rig()
    with Wire(gateway.port) as wire:
        for wire.address in (7, 8):
            assert wire.value(30, 0) == 100
        wire.address = 9
        wire.send(READ, VERSION)
        wire.address = 1
        assert wire.next_is_link_status()
        connected = [(each.name, each.role) for each in gateway.call(list, gateway.server.masters()) if each.peer]
        assert connected == [("master 1", "utility_operator"), ("master 7", "guest"), ("master 8", "guest")]
    eventually(lambda: {each.address for each in gateway.call(list, gateway.server.masters())} == {1, 2})


def test_a_silent_connection_is_probed_and_then_closed(rig):
    gateway = rig(keep_alive_s=1.5, confirm_timeout_s=0.1)
    with Wire(gateway.port) as wire:
        assert wire.next_is_link_status()
        probe = wire.frame()
        assert (probe.control, probe.source, probe.destination) == (0x49, 10, 1)
        assert wire.is_closed()
    assert "did not answer a keep-alive" in gateway.traffic()


def test_a_connection_that_answers_its_keep_alive_stays_open(rig):
    wire = rig(keep_alive_s=1.5, confirm_timeout_s=30).wire()
    assert wire.frame().control == 0x49
    wire.socket.sendall(link.build(0x8B, 10, 1))
    assert wire.value(30, 0) == 100


def test_a_peer_that_floods_and_never_reads_does_not_hold_up_a_master(rig):
    gateway = rig()
    master = gateway.wire()
    with Wire(gateway.port, address=7) as flooder:
        flooder.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        flooder.socket.setblocking(False)
        flooder.socket.send(b"".join(flooder.framed(bytes([0xC0 | n, 1]) + CLASS_0) for n in range(16)) * 500)
        for target in range(5):
            assert master.ask(DIRECT_OPERATE, analog(93, target)).statuses == [0]


def test_any_request_keeps_a_masters_target_alive(rig):
    gateway = rig(BANK.replace("site: {", "site: {master_timeout_s: 10, "))
    wire = gateway.wire()
    wire.ask(DIRECT_OPERATE, analog(93, 100) + latch(18))
    for _ in range(3):
        gateway.run(8)
        assert wire.value(30, 537) == 10_000
    gateway.run(12)
    assert wire.value(30, 537) == 0


def test_the_console_sees_the_points_the_masters_and_the_traffic(rig):
    gateway = rig()
    wire, face = gateway.wire(), gateway.site.views.protocols["dnp3"]
    wire.ask(DIRECT_OPERATE, analog(88, 5), to=11)
    wire.ask(DIRECT_OPERATE, analog(93, 5000))
    points = {point.address: point for point in face.points("bank")}
    assert points["AI939"].title == "Battery 2: Actual State of Charge"
    assert points["AI939"][:4] == ("rack_b", "battery.soc_pct", "AI939", "outstation 11, multiplier 0.1, class 3")
    assert not face.points("homes")
    (peer,) = gateway.call(face.peers)
    assert (peer.name, peer.detail) == ("master 1", "link address 1 to container, bank; events waiting: 1")
    assert [message.summary for message in gateway.call(face.traffic, 0, 3)] == [
        "1 > 10 DIRECT_OPERATE seq 3: AO93=5000",
        "master 1 to container: AO93 was answered OUT_OF_RANGE: AO93 (Charge/Discharge Active Power Target) "
        "takes -1000 to 1000, not 5000",
        "10 > 1 RESPONSE seq 3: AO93=5000 OUT_OF_RANGE",
    ]
    assert wire.framed(b"\xc3\x05" + analog(93, 5000)) in gateway.call(face.capture)


def test_a_frame_cut_short_on_a_serial_line_does_not_swallow_the_next_request(rig, monkeypatch):
    monkeypatch.setattr(connection, "SERIAL_GAP_S", 0.01)
    master_end, gateway_end = os.openpty()
    rig(listen=None, serial=[{"port": os.ttyname(gateway_end)}])
    os.write(master_end, link.build(0xC4, 10, 1, bytes(250))[:20])
    for _ in range(20):  # as a master repeats a request; these are too few to fill the first frame
        time.sleep(0.05)
        os.write(master_end, link.build(0xC9, 10, 1))
        if select.select([master_end], [], [], 0.3)[0]:
            break
    os.set_blocking(master_end, False)
    assert os.read(master_end, 10) == link.build(0x0B, 1, 10)
    os.close(master_end)
    os.close(gateway_end)


def test_a_serial_port_that_refuses_its_settings_is_tried_again(rig, monkeypatch, caplog):
    def refuse(*arguments):
        raise termios.error(22, "Invalid argument")  # pyserial lets this through, and it is no OSError

    monkeypatch.setattr(termios, "tcsetattr", refuse)
    ends = os.openpty()
    gateway = rig(serial=[{"port": os.ttyname(ends[1]), "parity": "even"}])
    assert "Invalid argument" in caplog.text and "trying again" in caplog.text
    assert gateway.wire().next_is_link_status()
    for end in ends:
        os.close(end)
