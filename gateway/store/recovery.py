"""Brings settings.db up to date with safety-journal, before a start."""

from pathlib import Path

from gateway.store import safety
from gateway.store.settings import SettingsDatabase


def recover(settings: SettingsDatabase, folder: Path) -> None:
    """Store what was set aside."""
    kept = safety.read(folder)
    if kept is not None and kept.settings and kept.commit_count == settings.commit_count:
        settings.load()  # refuses a damaged database before anything is written to it
        settings.on_counted = lambda count: None  # counted, so that it is not stored twice
        settings.commit(kept.settings, kept.audit)
