"""Our session beside py1815's: both are given the same at random, and must answer in the same octets."""

import random
import struct
from collections import Counter

import pytest
from py1815 import link
from py1815 import session as oracle
from py1815.control import AnalogOutput, CommandStatus
from py1815.events import EventBuffers, EventClass
from py1815.objects import AnalogEventVariation, AnalogPoint, BinaryPoint, CounterPoint
from py1815.transport import segment

from gateway.base.clock import ManualClock
from gateway.dnp3 import objects
from gateway.dnp3.events import EventQueue, new_event
from gateway.dnp3.frames import build_frame, next_frame
from gateway.dnp3.session.core import Session
from gateway.dnp3.session.owner import Options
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
            assert all(frame.octets == link.build(*frame[:4]) == build_frame(*frame[:4]) for frame in frames)
            found += len(frames)
    assert found > 2000


class Device:
    """It keeps a record of all that it is made to do."""

    errors = objects

    def __init__(self):
        self.done = []

    def read_blocks(self, headers):
        if any(header.group not in (30, 60) for header in headers):
            raise self.errors.UnknownObject("not served")
        return [wire.span(30, 1, 0, 199) + bytes(1000)] * (5 if headers[0].group == 60 else 1)

    def select(self, writes):
        refusals = CommandStatus.NOT_SUPPORTED, CommandStatus.BLOCKED
        return [CommandStatus.SUCCESS if value < 90 else refusals[len(name) % 2] for name, value in writes]

    def operate(self, writes):
        self.done += writes
        return Device.select(self, writes)

    def freeze(self, headers, *, clear):
        if headers[0].group != 20:
            raise self.errors.ParameterError("no counter")
        self.done.append(("freeze", clear))

    def set_time(self, utc_ms):
        self.done.append(("time", utc_ms))

    def restart(self):
        self.done.append("restart")
        return 0

    def indications(self):
        return 0

    def catch_up(self):
        pass

    def note(self, text):
        pass


class OracleDevice(Device):
    errors = oracle

    def select(self, controls):
        return super().select(list(map(as_write, controls)))

    def operate(self, controls):
        return super().operate(list(map(as_write, controls)))


def as_write(control):
    if isinstance(control.command, AnalogOutput):
        return f"AO{control.index}", control.command.value
    return f"BO{control.index}", int(control.command.control_code == 3)


class Twins:
    def __init__(self, capacity, variation=3, retries=None, unsolicited=True, sets_time=True, broadcasts=True):
        self.clock, self.devices = ManualClock(), (Device(), OracleDevice())
        self.queue, self.buffers = EventQueue(capacity), EventBuffers(capacity=capacity)
        same = {"outstation_address": 10, "master_address": 1, "unsolicited": unsolicited}
        same |= {"unsolicited_retries": retries, "broadcast_controls": broadcasts}
        same |= {"analog_event_variation": AnalogEventVariation(variation)}
        options = Options(
            select_timeout_s=10, confirm_timeout_s=10, unsolicited_timeout_s=5, sets_time=sets_time, **same
        )
        self.ours, device = Session(self.devices[0], self.queue, options), self.devices[1]
        self.theirs = oracle.Session(
            device,
            control_provider=device,
            freeze_provider=device,
            restart_handler=device.restart,
            time_sink=device.set_time if sets_time else None,
            events=self.buffers,
            clock=self.clock.monotonic_s,
            **same,
        )
        self.need_time, self.to_confirm, self.seen = False, 0, Counter()

    def event(self, number, kind, index, value, timely=True):
        time_ms = 1_800_000_000_000 + value
        options = {"event_class": EventClass(number), "timestamp_ms": time_ms}
        if kind == "AI":
            self.buffers.record_analog(index, AnalogPoint(value), deadband=-1, **options)
        elif kind == "FCTR":
            self.buffers.record_frozen_counter(index, CounterPoint(value := value % 2**32), **options)
        elif not self.buffers.record_binary(index, BinaryPoint(value := value > 0), synchronized=timely, **options):
            return
        self.queue.add([new_event(number, (kind, "int32", timely or kind != "BI"), index, 1, value, time_ms)])

    def send(self, fragment, control=0xC4, to=10):
        for part in segment(fragment) if fragment else [b""]:
            [frame], _ = frames_in(link.build(control, to, 1, part))
            self.theirs.need_time = self.need_time
            ours = self.ours.receive(frame, self.clock.monotonic_s(), self.need_time)
            self._compare(ours, self.theirs.receive(frame.octets))

    def report(self):
        report, wait_s = self.ours.initiate(self.clock.monotonic_s())
        self._compare(report, self.theirs.initiate())
        assert wait_s == pytest.approx(self.theirs.initiate_after())

    def _compare(self, ours, theirs):
        frames = frames_in(ours)[0]
        assert frames == frames_in(theirs)[0]
        assert self.devices[0].done == self.devices[1].done
        assert (self.queue.total, self.queue.overflowed) == (self.buffers.total, self.buffers.overflowed())
        for _, _, _, payload, _ in frames:
            if payload and payload[0] & 0x40:
                self.seen[payload[1] & 0xF0] += 1
                if payload[1] & 0x20:
                    self.to_confirm = payload[1] & 0x1F


MANY = struct.pack("<BBBH", 41, 2, 0x28, 60) + struct.pack("<HhB", 300, 7, 0) * 60
CONTROLS = [
    *(analog(93, 5), analog(93, 95), analog(300, 95), latch(18), latch(3, 4), analog(93, 5) + latch(18), MANY),
    *(struct.pack("<BBBBBhB", 41, 2, 0x17, 1, 93, -7, 0), struct.pack("<BBBBBfB", 41, 3, 0x17, 1, 93, 1.5, 0)),
    *(analog(93, 5)[:-1], b"\x29\x01", b""),
]
# Sent with no acknowledgement, py1815 carries this out whole. We never carry out a control that has a status.
WITH_A_STATUS = analog(93, 5)[:-1] + b"\x01" + latch(18)
READS = ["3c020705 3c030806 00", "020006", "020106", "020306 200006", "200206", "20010703 3c0306", "170106", "160006"]
READS += ["1e0006", "6e0006", "3c", "", "3c0200 0001"]
REQUESTS = [
    *[(function, body) for function in (wire.DIRECT_OPERATE, wire.DIRECT_OPERATE_NR) for body in CONTROLS],
    *[(wire.SELECT, body) for body in CONTROLS],
    (wire.OPERATE, analog(93, 5)),
    (wire.SELECT, WITH_A_STATUS),
    *[(READ, body) for body in (EVENTS, EVENTS + CLASS_0, CLASS_0, EVENTS[:3]) * 4],
    *[(READ, bytes.fromhex(body)) for body in READS],
    *[(wire.ENABLE_UNSOLICITED, body) for body in (EVENTS, EVENTS, EVENTS, EVENTS[3:], CLASS_0, b"")],
    *[(wire.DISABLE_UNSOLICITED, body) for body in (EVENTS, EVENTS[:3])],
    *[(wire.WRITE, body) for body in (wire.CLEAR_RESTART, b"", b"\x50\x01\x00\x04\x04\x00")],
    *[(wire.WRITE, bytes([50, variation, 7, 1]) + bytes(size)) for variation in (1, 3) for size in (5, 6)],
    *[(function, body) for function in (7, 8, 9, 10) for body in (b"\x14\x00\x06", b"\x1e\x00\x06", b"")],
    *[(function, body) for function in (0, 11, 12, 13, 14, 23, 24, 33, 99) for body in (b"", b"\x01")],
]
SETUPS = [
    {"capacity": 1000},
    {"capacity": 1000, "variation": 1, "retries": 1},
    {"capacity": 20, "variation": 4, "retries": 0, "sets_time": False},
    {"capacity": 3, "variation": 2, "broadcasts": False},
    {"capacity": 2000, "unsolicited": False},
]


@pytest.mark.parametrize("seed", range(10))
def test_random_requests_repeats_lost_confirms_and_reconnects_are_answered_alike(seed):
    chance, setup = random.Random(seed), SETUPS[seed % len(SETUPS)]
    twins, sequence, request = Twins(**setup), 0, b"\xc0\x01" + EVENTS
    for _ in range(1000):
        dice = chance.random()
        if dice < 0.2:
            for _ in range(chance.choice([1] * 40 + [3] * 20 + [30, 30, 400])):
                kind = chance.choice(["AI"] * 8 + ["BI", "BI", "FCTR"])
                index, value = chance.choice([1, 2, 2, 300]), chance.randint(-50_000, 50_000)
                twins.event(chance.randint(1, 3), kind, index, value, timely=chance.random() < 0.7)
        elif dice < 0.5:
            twins.send(bytes([0xC0 | twins.to_confirm, 0]))
        elif dice < 0.8:
            function, body = chance.choice(REQUESTS)
            if request[1] == wire.SELECT and chance.random() < 0.8:
                function, body = wire.OPERATE, request[2:]
            sequence = (sequence + chance.choice([1] * 9 + [0, 5])) % 16
            request = bytes([0xC0 | sequence, function]) + body
            twins.send(request)
        elif dice < 0.85:
            twins.send(request)
        elif dice < 0.87:
            twins.send(bytes([chance.randrange(256), chance.choice([0, 0, 1])]))
        elif dice < 0.93:
            twins.clock.advance(chance.choice([1, 3, 5, 6, 11, 61]))
        elif dice < 0.96:
            control = chance.choice([0xC0, 0xC9, 0xD2, 0xF2, 0xD3, 0xF3, 0xC3, 0xD4, 0xC1, 0x80])
            twins.send(chance.choice([b"", request]), control=control)
        elif dice < 0.98:
            function, body = chance.choice(REQUESTS)
            twins.send(bytes([0xC0, function]) + body, to=chance.choice(list(link.Broadcast)))
        elif dice < 0.99:
            twins.need_time = setup.get("sets_time", True) and not twins.need_time
        else:
            twins.ours.connection_reset()
            twins.theirs.connection_reset()
        if chance.random() < 0.8:
            twins.report()
    assert twins.seen[0xA0] and twins.seen[0xE0], "reads in several fragments, and in one with events"
    assert bool(twins.seen[0xF0]) == setup.get("unsolicited", True)
    assert len(twins.devices[0].done) > 20


def test_endless_events_give_way_to_the_static_values_alike():
    twins = Twins(5000, unsolicited=False)
    for value in range(4000):
        twins.event(2, "AI", 1, value)
    twins.send(b"\xc0\x01" + EVENTS + CLASS_0)
    for _ in range(25):
        twins.send(bytes([0xC0 | twins.to_confirm, 0]))
    assert twins.seen[0x60] == 1 and 0 < twins.queue.total < 4000
