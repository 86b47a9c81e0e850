"""The redo log: the newest SCADA command, from just before its acknowledgement until settings.db has it.

One write to this file takes a quarter of the time of a SQLite commit, which then follows the answer.
"""

import marshal
import os
import struct
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gateway.der.basics.roles import Origin, Role
from gateway.der.commands.ports import AuditEntry, StorageError, StoredSettings
from gateway.store.settings import SettingsDatabase

FILE = "redo-journal"
_SIZE = 4096
"""Written whole at the start, so that a full disk still has room for it."""
_HEADER = struct.Struct("<II")
"""The length and the CRC of what follows."""
_MARSHAL_VERSION = 4


class RedoFile:
    def __init__(self, folder: Path, settings: SettingsDatabase) -> None:
        """Carry out what a crash left in it."""
        self._settings, path = settings, folder / FILE
        self._commits_before = -1
        self._wipe_synced = False
        try:
            self._recover(path.read_bytes() if path.exists() else b"")
            self._file = os.open(path, os.O_WRONLY | os.O_CREAT, 0o600)
        except OSError as error:
            raise StorageError(f"{path}: {error.strerror}; check the disk and the folder's permissions") from None
        self._usable = hasattr(os, "pwrite") and self._write(bytes(_SIZE))

    def note(self, settings: StoredSettings, audit: Sequence[AuditEntry]) -> bool:
        entries: list[Any] = [(str(entry.origin.role), entry.origin[1:3], entry[0], entry[2:]) for entry in audit]
        try:
            body = marshal.dumps((self._settings.last_command_id, dict(settings), entries), _MARSHAL_VERSION)
        except ValueError:  # a value that is not plain data
            return False
        if not self._usable or len(body) > _SIZE - _HEADER.size:
            return False
        self._commits_before = self._settings.commits
        return self._write(_HEADER.pack(len(body), zlib.crc32(body)) + body)

    def sync(self) -> None:
        """Needed after the wiping, and while settings.db has not taken the command. It blocks, and raises OSError."""
        if not self._wipe_synced or self._commits_before == self._settings.commits:
            os.fsync(self._file)
            self._wipe_synced = True

    def close(self) -> None:
        os.close(self._file)

    def _write(self, data: bytes) -> bool:
        try:
            return os.pwrite(self._file, data, 0) == len(data)
        except OSError:
            return False

    def _recover(self, data: bytes) -> None:
        length, crc = _HEADER.unpack_from(data.ljust(_HEADER.size, b"\0"))
        body = data[_HEADER.size : _HEADER.size + length]
        if not length or zlib.crc32(body) != crc:
            return  # cut off before it was acknowledged
        after_id, settings, entries = marshal.loads(body)
        audit = [AuditEntry(utc_s, Origin(Role(role), *peer), *rest) for role, peer, utc_s, rest in entries]
        # Otherwise the database has it already, or has lost what came before it to a power cut.
        if self._settings.stands_at(after_id):
            self._settings.commit(settings, audit)
