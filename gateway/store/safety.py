"""safety-journal: what keeps a stop from being lost when settings.db fails.

Its space is taken in advance, so it can hold the stops and limits that a full disk keeps out of settings.db. It also
counts that database's commits: SQLite drops the end of a damaged log in silence, and only the count shows it.
"""

import json
import os
import struct
import zlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from gateway.base.files import replacing
from gateway.der.basics.roles import ORIGIN_CODEC
from gateway.der.commands.ports import AuditEntry, StorageError, StoredSettings

FILE = "safety-journal"
_SIZE = 512 * 1024
_CHECKSUM = struct.Struct("<I")
_HEADER = struct.Struct("<QI")
"""The count of commits, and the length of what is set aside."""


class Contents(NamedTuple):
    commit_count: int
    settings: StoredSettings
    """The settings that were acknowledged after that many commits, but are not in settings.db."""
    audit: Sequence[AuditEntry]


def read(folder: Path) -> Contents | None:
    """None if the file is missing, damaged or empty."""
    try:
        data = (folder / FILE).read_bytes()
    except FileNotFoundError:
        return None
    except OSError as error:
        raise _unusable(folder, error) from None
    body_at = _CHECKSUM.size + _HEADER.size
    if len(data) < body_at:
        return None
    commit_count, length = _HEADER.unpack_from(data, _CHECKSUM.size)
    if zlib.crc32(data[_CHECKSUM.size : body_at + length]) != _CHECKSUM.unpack_from(data)[0]:
        return None
    rows, entries = json.loads(zlib.decompress(data[body_at : body_at + length])) if length else ([], [])
    audit = [AuditEntry(utc_s, ORIGIN_CODEC.parse(origin), *rest) for utc_s, origin, *rest in entries]
    return Contents(commit_count, {(unit, signal): value for unit, signal, value in rows}, audit)


class SafetyFile:
    def __init__(self, folder: Path, commit_count: int) -> None:
        """Whatever the file held must be in settings.db by now."""
        self._commit_count = commit_count
        self._unsynced = False
        try:
            if not (folder / FILE).exists():
                _create(folder, _packed(commit_count, b""))
            self._file = os.open(folder / FILE, os.O_WRONLY | getattr(os, "O_BINARY", 0))
        except OSError as error:
            raise _unusable(folder, error) from None
        self._write(b"")
        with suppress(OSError):  # without the space it still counts, and `set_aside` has its last resort
            os.write(self._file, bytes(max(_SIZE - os.lseek(self._file, 0, os.SEEK_END), 0)))

    def committed(self, commit_count: int) -> None:
        """settings.db has taken a commit, and with it all that was set aside."""
        self._commit_count = commit_count
        self._write(b"")

    def set_aside(self, settings: StoredSettings, audit: Sequence[AuditEntry]) -> None:
        rows = [(unit, signal, value) for (unit, signal), value in settings.items()]
        entries = [(utc_s, ORIGIN_CODEC.dump(origin), *rest) for utc_s, origin, *rest in audit]
        if not self._write(zlib.compress(json.dumps([rows, entries], default=str).encode())):
            with suppress(OSError):  # emptying it needs no space, and puts the next start into lockout
                os.ftruncate(self._file, 0)

    def sync(self) -> None:
        """It blocks, and raises OSError."""
        if self._unsynced:
            self._unsynced = False
            os.fsync(self._file)

    def close(self) -> None:
        os.close(self._file)

    def _write(self, body: bytes) -> bool:
        data = _packed(self._commit_count, body)
        try:
            os.lseek(self._file, 0, os.SEEK_SET)
            return os.write(self._file, data) == len(data)
        except OSError:
            return False
        finally:
            self._unsynced = True


def _packed(commit_count: int, body: bytes) -> bytes:
    data = _HEADER.pack(commit_count, len(body)) + body
    return _CHECKSUM.pack(zlib.crc32(data)) + data


def _create(folder: Path, data: bytes) -> None:
    """Make the file whole or not at all, since a half-made one would read as damage."""
    with replacing(folder / FILE, private=True) as partial:
        partial.write_bytes(data)


def _unusable(folder: Path, error: OSError) -> StorageError:
    return StorageError(f"{folder / FILE}: {error.strerror}; check the disk and the folder's permissions")
