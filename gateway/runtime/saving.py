"""The disk work of a running site, done on a thread so that the loop never waits for it."""

import asyncio
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from gateway.der.commands.ports import StorageError
from gateway.der.signals.alarms import Priority
from gateway.runtime.restoring import last_alive
from gateway.runtime.site import Site
from gateway.store.folder import StateFolder

SAVE_EVERY_S = 0.5
SNAPSHOTS_PER_SAVE = 100
"""A larger site saves in turns, so that no save holds up a command."""


class Saver:
    def __init__(self, site: Site, state: StateFolder) -> None:
        self._site, self._state = site, state
        self._thread = ThreadPoolExecutor(1, "disk")
        self._turn: deque[str] = deque()

    def save(self, everything: bool = False) -> None:
        """One turn, on the caller's thread. `everything` is the last save of a run."""
        if everything:
            self._thread.shutdown()
        self._report(self._write(self._take(everything)))

    async def save_in_background(self) -> None:
        self._report(await asyncio.wrap_future(self._thread.submit(self._write, self._take(everything=False))))

    async def close(self) -> None:
        self.save(everything=True)

    def _take(self, everything: bool) -> dict[str, Any]:
        site = self._site
        if everything:
            site.plant.journal.flush()
            keys = list(site.persistent)
        else:
            if not self._turn:
                self._turn.extend(site.persistent)
            keys = [self._turn.popleft() for _ in range(min(len(self._turn), SNAPSHOTS_PER_SAVE))]
        snapshots = {key: state.snapshot() for key in keys if (state := site.persistent.get(key)) is not None}
        return {key: each for key, each in snapshots.items() if each is not None} | last_alive.mark(site.plant)

    def _write(self, snapshots: dict[str, Any]) -> StorageError | None:
        try:
            self._state.sync()
            self._state.ledger.save(snapshots)
        except StorageError as error:
            return error
        return None

    def _report(self, error: StorageError | None) -> None:
        self._site.plant.site.set_alarm(
            "disk", error is not None, Priority.URGENT, f"the state cannot be saved: {error}"
        )
