"""File services, for the one file that the gateway offers: its SCL."""

import time
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from gateway.iec61850 import limits
from gateway.iec61850.data import tlv
from gateway.iec61850.data.errors import ServiceError, ServiceFault
from gateway.iec61850.data.tlv import SEQUENCE, Fields, integer, wrap
from gateway.iec61850.mms.pdus import RESPONSE_OVERHEAD_BYTES
from gateway.iec61850.ports import Surroundings

_GRAPHIC_STRING = 0x19
_PIECE_BYTES = 64 * 1024


@dataclass(frozen=True)
class File:
    """Held in compressed pieces, because a large site's SCL runs to many megabytes and is rarely fetched."""

    pieces: list[bytes]
    size: int
    modified_s: float

    def read(self, at: int, count: int) -> bytes:
        piece, offset = divmod(at, _PIECE_BYTES)
        return zlib.decompress(self.pieces[piece])[offset : offset + count] if at < self.size else b""


class FileStore:
    """Writes the file when it is first asked for, a piece at a time, so that the loop is not held up."""

    def __init__(self, name: str, write: Callable[[], Iterator[str]], around: Surroundings) -> None:
        self.name, self._write, self._around = name, write, around
        self._file: File | None = None
        self._making: Iterator[File | None] | None = None
        self._waiting: list[Callable[[File], None]] = []

    def forget(self) -> None:
        self._file = None
        if self._making:
            self._making = self._make()

    def when_ready(self, then: Callable[[File], None]) -> None:
        if self._file:
            then(self._file)
            return
        self._waiting.append(then)
        if not self._making:
            self._making = self._make()
            self._go_on()

    def _go_on(self) -> None:
        self._file = next(self._making) if self._making else None
        if self._file is None:
            self._around.timers.call_later(0, self._go_on)
            return
        waiting, self._waiting, self._making = self._waiting, [], None
        for then in waiting:
            then(self._file)

    def _make(self) -> Iterator[File | None]:
        pieces, rest = [], bytearray()
        for text in self._write():
            rest += text.encode()
            while len(rest) >= _PIECE_BYTES:
                pieces.append(zlib.compress(rest[:_PIECE_BYTES], 1))
                del rest[:_PIECE_BYTES]
                yield None
        size = len(pieces) * _PIECE_BYTES + len(rest)
        yield File([*pieces, zlib.compress(rest, 1)], size, self._around.clock.utc_s())


Later = Callable[[File], bytes]
"""A response that needs the file."""


class FileServices:
    """One client's open files."""

    def __init__(self, store: FileStore, pdu_bytes: int) -> None:
        self._store = store
        self._room_bytes = pdu_bytes - RESPONSE_OVERHEAD_BYTES
        self._open: dict[int, tuple[File, int]] = {}

    def directory(self, request: bytes) -> Later:
        fields = Fields(request)
        if _path(fields.get(0xA0, b"")) not in ("", "*", "*.*", ".", self._store.name):
            raise ServiceError(ServiceFault.FILE_NON_EXISTENT)

        def answer(file: File) -> bytes:
            name = wrap(0xA0, wrap(_GRAPHIC_STRING, self._store.name.encode()))
            entries = b"" if 0xA1 in fields else wrap(SEQUENCE, name + _attributes(file))  # 0xA1: continue after
            return wrap(0xBF4D, wrap(0xA0, wrap(SEQUENCE, entries)))

        return answer

    def open(self, request: bytes) -> Later:
        fields = Fields(request)
        at = tlv.to_integer(fields[0x81], signed=False)
        if _path(fields[0xA0]) != self._store.name:
            raise ServiceError(ServiceFault.FILE_NON_EXISTENT)

        def answer(file: File) -> bytes:
            handle = next((each for each in range(limits.OPEN_FILES) if each not in self._open), None)
            if handle is None:
                raise ServiceError(ServiceFault.NO_RESOURCE)
            if at > file.size:
                raise ServiceError(ServiceFault.FILE_POSITION_INVALID)
            self._open[handle] = file, at
            return wrap(0xBF48, integer(0x80, handle) + _attributes(file))

        return answer

    def read(self, request: bytes) -> bytes:
        handle = self._handle(request)
        file, at = self._open[handle]
        data = file.read(at, self._room_bytes)
        self._open[handle] = file, at + len(data)
        return wrap(0xBF49, wrap(0x80, data) + (b"" if at + len(data) < file.size else wrap(0x81, b"\x00")))

    def close(self, request: bytes) -> bytes:
        del self._open[self._handle(request)]
        return wrap(0x9F4A)

    def _handle(self, request: bytes) -> int:
        if (handle := tlv.to_integer(request)) not in self._open:
            raise ServiceError(ServiceFault.FILE_OTHER)
        return handle


def _path(file_name: bytes) -> str:
    return "/".join(tlv.to_text(part) for _, part in tlv.split(file_name)).strip("/\\")


def _attributes(file: File) -> bytes:
    modified = time.strftime("%Y%m%d%H%M%S.000Z", time.gmtime(file.modified_s))
    return wrap(0xA1, integer(0x80, file.size) + wrap(0x81, modified.encode()))
