"""redo-journal: where release 0.1 kept an acknowledged stop or limit until settings.db had it.

Nothing writes this file, but a gateway of that release that crashed may have left a command in it.
"""

import marshal
import struct
import zlib
from collections.abc import Callable
from pathlib import Path

from gateway.der.basics.roles import Origin, Role
from gateway.der.commands.ports import AuditEntry, StorageError
from gateway.store.settings import SettingsDatabase

FILE = "redo-journal"
_HEADER = struct.Struct("<II")
"""The length and the CRC of what follows."""


def replay(folder: Path, database: SettingsDatabase, sync: Callable[[], None]) -> None:
    """Commit the command that the file holds, if any. The file is removed once `sync` has put that on the disk."""
    path = folder / FILE
    try:
        if path.exists():
            _commit(path.read_bytes(), database)
            sync()
            path.unlink()
    except OSError as error:
        raise StorageError(f"{path}: {error.strerror}; check the disk and the folder's permissions") from None


def _commit(data: bytes, database: SettingsDatabase) -> None:
    length, crc = _HEADER.unpack_from(data.ljust(_HEADER.size, b"\0"))
    body = data[_HEADER.size : _HEADER.size + length]
    if not length or zlib.crc32(body) != crc:
        return  # cut off before it was acknowledged
    after_id, settings, entries = marshal.loads(body)
    audit = [AuditEntry(utc_s, Origin(Role(role), *peer), *rest) for role, peer, utc_s, rest in entries]
    # Otherwise the database has it already, or has lost what came before it to a power cut.
    if database.stands_at(after_id):
        database.commit(settings, audit)
