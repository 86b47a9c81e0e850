"""Each fast path gives what the plain path gives."""

import random
import struct
from collections import Counter

import pytest
from py1815 import link
from py1815.control import CommandStatus
from py1815.events import EventBuffers, EventClass
from py1815.objects import AnalogEventVariation, AnalogPoint, BinaryPoint, CounterPoint
from py1815.session import Session

from gateway.base.clock import ManualClock
from gateway.dnp3.controls import wire_write
from gateway.dnp3.conversation import Conversation
from gateway.dnp3.events import ANALOG, BINARY, EVENT, FROZEN_COUNTER, EventQueue
from gateway.dnp3.frames import next_frame
from tests.dnp3 import wire
from tests.dnp3.wire import CLASS_0, EVENTS, READ, analog, latch


def frames_in(data):
    frames, position = [], 0
    while (found := next_frame(data, position))[0]:
        frames.append(found[0])
        position = found[1]
    return frames, data[found[1] :]


def test_frames_are_found_as_py1815_finds_them_in_a_damaged_stream():
    chance, reader, rest, found = random.Random(1), link.FrameReader(), b"", 0
    for _ in range(3000):
        data = bytearray(link.build(0xC4, 10, 1, chance.randbytes(chance.choice([0, 1, 15, 16, 17, 32, 250]))))
        if chance.random() < 0.2:
            data[chance.randrange(len(data))] = chance.choice(b"\x05\x64\x00")
        cut = chance.randrange(len(data))
        for piece in (bytes(data[:cut]), bytes(data[cut:]), chance.choice([b"", b"", b"\x05", b"\x05\x64"])):
            frames, rest = frames_in(rest + piece)
            expected = [(each.control, each.destination, each.source, each.payload) for each in reader.feed(piece)]
            assert [frame[:4] for frame in frames] == expected
            assert all(frame.octets == link.build(*frame[:4]) for frame in frames)
            found += len(frames)
    assert found > 2000


class Device:
    def __init__(self):
        self.operated = []

    def read(self, headers):
        return b""

    def read_blocks(self, headers):
        return [wire.span(30, 1, 0, 299) + bytes(1500)] * 2

    def select(self, writes):
        return [
            CommandStatus.SUCCESS if isinstance(v, int) and v < 90 else CommandStatus(4 + len(n) % 2) for n, v in writes
        ]

    def operate(self, writes):
        self.operated += [(name, str(value)) for name, value in writes]
        return Device.select(self, writes)

    def catch_up(self):
        pass

    def indications(self):
        return 0


class PlainDevice(Device):
    def select(self, controls):
        return super().select([wire_write(each) for each in controls])

    def operate(self, controls):
        return super().operate([wire_write(each) for each in controls])


class Twins:
    """A conversation beside py1815's bare session, both given the same."""

    def __init__(self, capacity, **options):
        self.clock, self.devices = ManualClock(), (Device(), PlainDevice())
        self.queue, self.buffers = EventQueue(capacity), EventBuffers(capacity=capacity)
        options |= {"outstation_address": 10, "master_address": 1, "unsolicited": True}
        options |= {"unsolicited_confirm_timeout": 5, "restart_handler": lambda: 0, "time_sink": lambda time_ms: None}
        now, plain = self.clock.monotonic_s, self.devices[1]
        self.ours = Conversation(self.devices[0], self.queue, now, **options)
        self.session = Session(plain, control_provider=plain, events=self.buffers, clock=now, **options)
        self.need_time = False
        self.to_confirm = 0

    def event(self, number, kind, index, value):
        options = {"event_class": EventClass(number), "timestamp_ms": 1_800_000_000_000 + value}
        if kind == ANALOG:
            self.buffers.record_analog(index, AnalogPoint(value), deadband=-1, **options)
        elif kind == FROZEN_COUNTER:
            self.buffers.record_frozen_counter(index, CounterPoint(value % 2**32), **options)
        elif not self.buffers.record_binary(index, BinaryPoint(value > 0), **options):
            return
        packed = EVENT.pack(number, kind, index, 1, value > 0 if kind == BINARY else value, options["timestamp_ms"])
        if self.queue.add([packed]):
            self.ours.make_room()

    def send(self, fragment, control=0xC4, to=10, repeated=False):
        [frame], _ = frames_in(link.build(control, to, 1, fragment and b"\xc0" + fragment))
        if to != 10:
            self.ours.receive_broadcast(frame)
            self.session.receive_broadcast(frame.octets)
            return
        self.session.need_time = self.need_time
        self._compare(self.ours.receive(frame, self.need_time), self.session.receive(frame.octets), repeated)

    def report(self):
        report, wait_s = self.ours.initiate()
        self._compare(report, self.session.initiate())
        assert wait_s == pytest.approx(self.session.initiate_after())

    def _compare(self, our_octets, their_octets, repeated=False):
        ours, theirs = ([frame.payload for frame in frames_in(data)[0]] for data in (our_octets, their_octets))
        if repeated:  # the IIN of a repeated answer may be newer
            ours, theirs = ([each[:3] + each[5:] for each in payloads] for payloads in (ours, theirs))
        assert ours == theirs
        assert self.devices[0].operated == self.devices[1].operated
        for payload in ours:
            if payload and payload[0] & 0x40 and payload[1] & 0x20:
                self.to_confirm = payload[1] & 0x1F


REQUESTS = [
    *[(wire.DIRECT_OPERATE, body) for body in (analog(93, 5), analog(93, 95), analog(300, 95), latch(18), latch(3, 9))],
    (wire.DIRECT_OPERATE, struct.pack("<BBBBBhB", 41, 2, 0x17, 1, 93, -7, 0)),
    (wire.DIRECT_OPERATE, analog(93, 5)[:-1] + b"\x01"),
    (wire.DIRECT_OPERATE, analog(93, 5)[:-1]),
    (wire.DIRECT_OPERATE, analog(93, 5) + latch(18)),
    *[(function, analog(93, 5)) for function in (wire.SELECT, wire.OPERATE, wire.DIRECT_OPERATE_NR)],
    *[(READ, body) for body in (EVENTS, EVENTS + CLASS_0, EVENTS[:3], b"\x3c")],
    *[(wire.ENABLE_UNSOLICITED, EVENTS)] * 4,
    (wire.DISABLE_UNSOLICITED, EVENTS[:3]),
    (wire.DISABLE_UNSOLICITED, EVENTS),
    (wire.WRITE, wire.CLEAR_RESTART),
    (wire.COLD_RESTART, b""),
]


@pytest.mark.parametrize("seed", range(3))
def test_a_conversation_says_what_the_bare_session_says(seed):
    chance, seen = random.Random(seed), Counter()
    twins = Twins(
        1000, analog_event_variation=AnalogEventVariation([3, 1, 4][seed % 3]), unsolicited_retries=seed or None
    )
    sequence, request = 0, b"\xc0\x01" + EVENTS
    for _ in range(2000):
        dice = chance.random()
        if dice < 0.35:
            for _ in range(chance.choice([1] * 160 + [3] * 40 + [30, 30, 140])):
                kind = chance.choice([ANALOG] * 60 + [BINARY, FROZEN_COUNTER])
                twins.event(chance.randint(1, 3), kind, chance.choice([1, 2, 300]), chance.randint(-99, 99))
        elif dice < 0.75:
            twins.send(bytes([0xC0 | twins.to_confirm, 0]))
        elif dice < 0.9:
            function, body = chance.choice(REQUESTS)
            sequence = (sequence + 1) % 16
            request = bytes([0xC0 | sequence, function]) + body
            twins.send(request)
        elif dice < 0.92:
            twins.send(request, repeated=True)
        elif dice < 0.93:
            twins.send(bytes([0xC0 | chance.randrange(32), 0]))
        elif dice < 0.96:
            twins.clock.advance(chance.choice([1, 3, 6, 11]))
        elif dice < 0.97:
            twins.send(b"", control=0xC9)
        elif dice < 0.98:
            twins.send(b"\xc0\x02" + wire.CLEAR_RESTART, to=chance.choice(list(link.Broadcast)))
        elif dice < 0.99:
            twins.need_time = not twins.need_time
        else:
            twins.ours.connection_reset()
            twins.session.connection_reset()
        if chance.random() < 0.8:
            twins.report()
        assert (twins.queue.total, twins.queue.overflowed) == (twins.buffers.total, twins.buffers.overflowed())
        seen.update(reports=bool(twins.ours._unconfirmed), operates=bool(twins.ours._operate))
    assert seen["operates"] > 20
    assert seen["reports"] > 20 or seed % 3 == 2, "16-bit events have no short cut"


def test_a_repeat_gets_its_own_status_and_not_that_of_sixteen_requests_before(monkeypatch):
    twins = Twins(1000, analog_event_variation=AnalogEventVariation(3))
    for number in range(17):
        if number == 16:
            monkeypatch.setattr(Device, "select", lambda device, writes: [CommandStatus.BLOCKED])
        request = bytes([0xC0 | number % 16, wire.DIRECT_OPERATE]) + analog(93, 5)
        twins.send(request)
        if number in (0, 16):
            twins.send(request, repeated=True)


@pytest.mark.parametrize("capacity", [1, 3, 20, 60])
def test_an_absent_masters_events_are_those_that_py1815_would_have_kept(capacity):
    chance, twins = random.Random(capacity), Twins(capacity, analog_event_variation=AnalogEventVariation(3))
    for sequence in range(16):
        for _ in range(chance.choice([1, 5, 50, 400])):
            kind = chance.choice([ANALOG, BINARY, FROZEN_COUNTER])
            twins.event(chance.choice([1, 2, 2, 2, 3]), kind, chance.randrange(2), chance.randint(-99, 99))
        assert len(twins.queue.packed) <= 128
        assert (twins.queue.total, twins.queue.overflowed) == (twins.buffers.total, twins.buffers.overflowed())
        twins.send(bytes([0xC0 | sequence % 16, READ]) + EVENTS)
        twins.send(bytes([0xC0 | twins.to_confirm, 0]))
