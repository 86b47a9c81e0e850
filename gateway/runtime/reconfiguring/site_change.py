"""A changed site file. It reaches the disk only once a site has started from it."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from gateway.base.errors import GatewayError
from gateway.base.files import replacing
from gateway.base.text import read_text
from gateway.base.yaml_file import MAX_YAML_BYTES
from gateway.config.site_file import SiteFile
from gateway.der.commands.ports import StorageError
from gateway.store.settings import Records

PREVIOUS_FILE = "site.previous.yaml"
RECORDS, LAST_APPLY = "site_file", "last_apply"


@dataclass(frozen=True)
class SiteChange:
    running: SiteFile
    text: str
    on_disk: str
    """The file's text when the change was asked for."""

    def check_writable(self) -> None:
        for path, text in self._files().items():
            with _explaining(path), tempfile.TemporaryFile(dir=path.parent) as trial:
                trial.write(text.encode())

    def write(self) -> None:
        """Write the site file and the copy to roll back to: both, or neither. Raises GatewayError."""
        path = self.running.path.resolve()
        if read_text(path, MAX_YAML_BYTES) != self.on_disk:
            raise GatewayError(f"{path} was edited meanwhile; read it again")
        with _explaining(path):
            original = path.read_bytes()
        files = self._files()
        if path in files:
            _replace(path, files.pop(path).encode())
        try:
            for previous, text in files.items():
                _replace(previous, text.encode())
        except GatewayError:
            if self.text != self.on_disk:
                _replace(path, original)
            raise

    def _files(self) -> dict[Path, str]:
        running, files = self.running, {}
        if self.text != self.on_disk:
            files[running.path.resolve()] = self.text
        if self.text != running.text:
            files[running.site.state_dir / PREVIOUS_FILE] = running.text
        return files


def record_result(records: Records, started: SiteFile, failure: str, now_s: float) -> None:
    """Close the record of a change that was being applied, at the first start after it."""
    with suppress(StorageError):  # a failing disk has an alarm of its own
        last = records.get(LAST_APPLY)
        if last is not None and last["state"] == "applying":
            if not failure and last["sha256"] != started.digest():
                failure = "the gateway ended before the changed site file had started; apply it again"
            result = {"state": "failed" if failure else "applied", "message": failure, "utc_s": now_s}
            records.put(LAST_APPLY, last | result)


def _replace(path: Path, content: bytes) -> None:
    with _explaining(path), replacing(path, private=True) as partial:
        partial.write_bytes(content)


@contextmanager
def _explaining(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise GatewayError(f"{path} cannot be written ({error.strerror}); edit it on disk, then apply that") from None
