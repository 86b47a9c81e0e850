"""A master that sends exactly the bytes that a test gives it, for the rules that opendnp3 will not break."""

import socket
import struct
from collections import deque
from typing import NamedTuple

from py1815 import link
from py1815.decode import decode_objects
from py1815.transport import Reassembler, segment

READ, WRITE, SELECT, OPERATE, DIRECT_OPERATE, DIRECT_OPERATE_NR = 1, 2, 3, 4, 5, 6
FREEZE, FREEZE_CLEAR, COLD_RESTART, ENABLE_UNSOLICITED, DISABLE_UNSOLICITED = 7, 9, 13, 20, 21
CLASS_0 = bytes.fromhex("3c0106")
EVENTS = bytes.fromhex("3c0206 3c0306 3c0406")
CLEAR_RESTART = bytes.fromhex("5001000707 00")

# The two IIN octets, read as one big-endian number.
BROADCAST, NEED_TIME, LOCAL_CONTROL, DEVICE_TROUBLE, RESTART = 0x0100, 0x1000, 0x2000, 0x4000, 0x8000
NO_FUNCTION, OBJECT_UNKNOWN, PARAMETER_ERROR, OVERFLOW = 0x01, 0x02, 0x04, 0x08

_KINDS = {"bi": "BI", "bo": "BO", "counter": "CTR", "frozen": "FCTR", "ai": "AI", "ao": "AO"}


def analog(index, value):
    return struct.pack("<BBBHHiB", 41, 1, 0x28, 1, index, value, 0)


def latch(index, code=0x03, count=1):
    return struct.pack("<BBBHHBBIIB", 12, 1, 0x28, 1, index, code, count, 0, 0, 0)


def span(group, variation, first, last):
    return struct.pack("<BBBHH", group, variation, 0x01, first, last)


class Answer(NamedTuple):
    source: int
    control: int
    iin: int
    body: bytes

    @property
    def unsolicited(self):
        return bool(self.control & 0x10)

    @property
    def objects(self):
        decoded = decode_objects(self.body)
        assert decoded.complete, decoded.problem
        return decoded.objects

    @property
    def statuses(self):
        return [each.raw[-1] for each in self.objects]

    @property
    def events(self):
        return [(f"{_KINDS[each.point.value]}{each.index}", int(each.value)) for each in self.objects if each.event]


class Wire:
    def __init__(self, port, outstation=10, address=1, source="127.0.0.1"):
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=20, source_address=(source, 0))
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.outstation, self.address = outstation, address
        self.sequence = 0
        self.forget()

    def forget(self):
        self._reader, self._reassembler, self._frames = link.FrameReader(), Reassembler(), deque()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.socket.close()

    def framed(self, fragment, to=None):
        return b"".join(link.build(0xC4, to or self.outstation, self.address, part) for part in segment(fragment))

    def send(self, function, body=b"", *, step=1, to=None):
        """A step of 0 repeats the last sequence number."""
        self.sequence = (self.sequence + step) % 16
        self.socket.sendall(self.framed(bytes([0xC0 | self.sequence, function]) + body, to))

    def ask(self, function, body=b"", **options):
        self.send(function, body, **options)
        return self.answer()

    def confirm(self, answer):
        self.socket.sendall(self.framed(bytes([0xC0 | answer.control & 0x1F, 0]), answer.source))

    def drain_events(self):
        events = []
        while (answer := self.ask(READ, EVENTS)).control & 0x20:
            events += answer.events
            self.confirm(answer)
            while not answer.control & 0x40:
                answer = self.answer()
                events += answer.events
                self.confirm(answer)
        return events

    def value(self, group, index):
        return self.ask(READ, span(group, 0, index, index)).objects[0].value

    def frame(self):
        while not self._frames:
            data = self.socket.recv(65536)
            if not data:
                raise ConnectionResetError
            self._frames += self._reader.feed(data)
        return self._frames.popleft()

    def answer(self):
        while True:
            frame = self.frame()
            if frame.payload and (fragment := self._reassembler.add(frame.payload)):
                return Answer(frame.source, fragment[0], int.from_bytes(fragment[2:4]), fragment[4:])

    def next_is_link_status(self):
        """Frames are answered in order, so this shows that whatever was sent before it drew no answer."""
        self.socket.sendall(link.build(0xC9, self.outstation, self.address))
        while (control := self.frame().control) == 0x49:  # the outstation may ask the same of us at any time
            pass
        return control == 0x0B

    def is_closed(self):
        try:
            while self.socket.recv(65536):
                pass
        except ConnectionError:
            pass
        return True  # an open connection times out instead
