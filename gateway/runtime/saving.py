"""The disk work of a running site, done on a thread so that the loop never waits for it."""

import asyncio
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from gateway.der.alarms import Priority
from gateway.der.ports import StorageError
from gateway.runtime import last_alive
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

    async def run(self) -> None:
        while True:
            if not self._turn:
                self._turn.extend(self._site.persistent)
            await self._save([self._turn.popleft() for _ in range(min(len(self._turn), SNAPSHOTS_PER_SAVE))])
            await asyncio.sleep(SAVE_EVERY_S)

    async def close(self) -> None:
        self._site.plant.journal.flush()
        await self._save(list(self._site.persistent))
        self._thread.shutdown()

    async def _save(self, keys: list[str]) -> None:
        site = self._site
        snapshots = {key: state.snapshot() for key in keys if (state := site.persistent.get(key)) is not None}
        snapshots = {key: snapshot for key, snapshot in snapshots.items() if snapshot is not None}
        snapshots |= last_alive.mark(site.plant)
        try:
            await asyncio.get_running_loop().run_in_executor(self._thread, self._write, snapshots)
        except StorageError as error:
            site.plant.site.set_alarm("disk", True, Priority.URGENT, f"the state cannot be saved: {error}")
        else:
            site.plant.site.set_alarm("disk", False)

    def _write(self, snapshots: dict[str, Any]) -> None:
        self._state.sync()
        self._state.ledger.save(snapshots)
