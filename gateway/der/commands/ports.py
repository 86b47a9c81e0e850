"""What the plant needs from the layers above it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from gateway.base.errors import GatewayError
from gateway.der.basics.roles import Origin

StoredSettings = Mapping[tuple[str, str], Any]
"""JSON values by unit and signal. None stands for the default."""


class AuditEntry(NamedTuple):
    utc_s: float
    origin: Origin
    unit: str
    signal: str
    old: Any = None
    new: Any = None
    refusal: str | None = None
    """The cause, where the write was refused."""
    message: str = ""


class StorageError(GatewayError):
    pass


class SettingsStore(Protocol):
    def commit(self, settings: StoredSettings, audit: Sequence[AuditEntry]) -> None:
        """Keep all of it, or raise StorageError and keep none."""


class SafetyLog(Protocol):
    def set_aside(self, settings: StoredSettings, audit: Sequence[AuditEntry]) -> None:
        """Keep all that the store has failed to take, until its next commit. It needs no free space."""


class NoStore:
    """For virtual time, where nothing is kept."""

    def commit(self, settings: StoredSettings, audit: Sequence[AuditEntry]) -> None:
        pass
