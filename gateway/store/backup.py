"""A site in one zip file: its site file, the files that it names, and a consistent copy of its state."""

import json
import shutil
import sqlite3
import tempfile
import zipfile
import zlib
from collections.abc import Collection, Iterable, Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path, PurePosixPath

from gateway.base.errors import BadInput
from gateway.base.files import replacing
from gateway.der.basics.roles import GATEWAY
from gateway.der.basics.section import State
from gateway.der.commands import states
from gateway.der.commands.ports import AuditEntry, StorageError
from gateway.der.control.restart import AGE_UNKNOWN
from gateway.der.plant import SITE
from gateway.store import redo, safety
from gateway.store.database import connect, storage_error
from gateway.store.folder import LOCK_FILE, SETTINGS_FILE
from gateway.store.settings import COMMIT_COUNT, SettingsDatabase

FORMAT = 1
_MANIFEST, _SITE_FILE, _STATE, _FILES = "manifest.json", "site.yaml", "state", "files"
_TRANSIENT = ("-wal", "-shm", "-journal")


def write_backup(
    out: Path, site_file: Path, named_files: Iterable[Path], state_dir: Path, left_out: Collection[str] = ()
) -> None:
    """Safe while the gateway runs. `named_files` lie in the site file's folder."""
    if not (state_dir / SETTINGS_FILE).is_file():
        raise BadInput(f"there is no state in {state_dir}; run the gateway once first", file=site_file)
    state_files = [path for path in sorted(state_dir.rglob("*")) if path.is_file() and path.resolve() != out.resolve()]
    try:
        # Private, because it holds keys and password hashes.
        with tempfile.TemporaryDirectory(dir=out.parent, prefix=".backup-") as scratch, replacing(out, True) as partial:
            copy = Path(scratch, "copy.db")
            with zipfile.ZipFile(partial, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
                archive.writestr(_MANIFEST, json.dumps({"format": FORMAT, "made": datetime.now(UTC).isoformat()}))
                archive.write(site_file, _SITE_FILE)
                for path in named_files:
                    archive.write(site_file.parent / path, f"{_FILES}/{path.as_posix()}")
                for path in state_files:
                    if path.name not in (LOCK_FILE, *left_out) and not path.name.endswith(_TRANSIENT):
                        source = _copy_database(path, copy) if path.suffix == ".db" else path
                        archive.write(source, f"{_STATE}/{path.relative_to(state_dir).as_posix()}")
        out.chmod(0o600)  # also in place of a file that others could read
    except OSError as error:
        raise BadInput(f"cannot be written ({error.strerror}); choose another place", file=out) from None


class Backup:
    """An unpacked backup."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.site_file = folder / _SITE_FILE

    def restore_site_file(self, site_file: Path) -> None:
        """Put back the site file and the files that it names. No file is overwritten."""
        named = self._folder / _FILES
        files = {site_file.parent / path.relative_to(named): path for path in named.rglob("*") if path.is_file()}
        for target, source in (files | {site_file: self.site_file}).items():
            if not target.exists():
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(source, target)

    def restore_state(self, state_dir: Path) -> None:
        state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        for folder in (state_dir, self._folder / _STATE):  # a command from before must not undo the lockout
            for name in (redo.FILE, safety.FILE):
                (folder / name).unlink(missing_ok=True)
        # Settings come last, so that an interrupted restore cannot pass for a whole one.
        for path in sorted((self._folder / _STATE).iterdir(), key=lambda path: path.name == SETTINGS_FILE):
            shutil.move(path, state_dir / path.name)


@contextmanager
def open_backup(path: Path, scratch_dir: Path) -> Iterator[Backup]:
    """Unpack and check a backup, and put its state in lockout."""
    with tempfile.TemporaryDirectory(dir=scratch_dir, prefix=".restore-") as scratch:
        folder = Path(scratch)
        try:
            _unpack(path, folder)
        except OSError as error:
            raise BadInput(f"cannot be unpacked ({error.strerror}); check the path and the disk", file=path) from None
        except BadInput:
            raise
        except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, TypeError, RuntimeError):
            raise BadInput(
                "is not a backup, or is damaged; use a file made by `bal-gateway backup`", file=path
            ) from None
        try:
            _lock_out(folder / _STATE / SETTINGS_FILE)
        except StorageError as error:
            raise BadInput(f"its settings cannot be used: {str(error).partition(': ')[2]}", file=path) from None
        yield Backup(folder)


def _copy_database(path: Path, copy: Path) -> Path:
    copy.unlink(missing_ok=True)
    try:
        with closing(connect(path)) as database:
            database.execute("VACUUM INTO ?", (str(copy),))
    except sqlite3.Error as error:
        raise storage_error(path, error) from None
    return copy


def _unpack(path: Path, folder: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > shutil.disk_usage(folder).free:
            raise BadInput("unpacks to more than the free disk space; free some", file=path)
        if any(".." in PurePosixPath(name).parts or name.startswith("/") for name in archive.namelist()):
            raise ValueError("a member lies outside the backup")
        if json.loads(archive.read(_MANIFEST))["format"] > FORMAT:
            raise BadInput("a newer release made it; upgrade the gateway", file=path)
        for required in (_SITE_FILE, f"{_STATE}/{SETTINGS_FILE}"):
            archive.getinfo(required)
        for member in archive.infolist():
            if not member.is_dir():
                Path(archive.extract(member, folder)).chmod(0o600)


def _lock_out(settings_file: Path) -> None:
    """As at a first start, nothing runs until someone releases the site: the spare may not be wired as the original.

    No direct target comes back even then, as it may have been cancelled since the backup.
    """
    with closing(SettingsDatabase(settings_file)) as settings:
        stored = settings.load()
        changes: dict[tuple[str, str], object] = {
            key: None for key in stored if key[1] in (states.LOCKOUT, states.COMMISSIONED)
        }
        changes |= {(unit, AGE_UNKNOWN): True for unit, _ in stored if unit != SITE}
        changes |= {(SITE, name): value for name, value in states.first_start(State.LOCKOUT).items()}
        logins = settings.records("logins")  # a browser logged in to the original must log in to the spare
        for key in logins.all():
            logins.delete(key)
        kind, key = COMMIT_COUNT  # the spare has no safety-journal to agree with it
        settings.records(kind).delete(key)
        now_s = datetime.now(UTC).timestamp()
        settings.commit(
            changes,
            [
                AuditEntry(
                    utc_s=now_s, origin=GATEWAY, unit=SITE, signal="state", new="lockout", message="restored a backup"
                )
            ],
        )
