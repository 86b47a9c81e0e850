"""Sends a site's history to the head-end through JetStream, from wherever it left off."""

import asyncio
from collections.abc import Mapping
from typing import Any

from nats.aio.client import Client

from gateway.der.commands.ports import StorageError
from gateway.fleet import subjects
from gateway.fleet.broker import BROKER_ERRORS, TIMEOUT_S, Broker, raise_if_cancelled, wait_for
from gateway.net.fleet_messages import MAX_READINGS_PER_BATCH, HistoryBatch, Resend
from gateway.store.history.reader import History


class Uploader:
    def __init__(self, site: str, history: History, period_s: float) -> None:
        self._site, self._history, self._period_s = site, history, period_s
        self._sent = 0, ""
        """The number and the cursor of the last batch that the broker took."""
        self._wake = asyncio.Event()

    def snapshot(self) -> dict[str, Any]:
        return {"number": self._sent[0], "cursor": self._sent[1]}

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        self._sent = snapshot["number"], snapshot["cursor"]

    def go_back(self, resend: Resend) -> None:
        self._sent = resend.number, resend.cursor
        self._wake.set()

    async def run(self, client: Client, broker: Broker) -> None:
        while True:
            self._wake.clear()
            try:
                more = await self._send_batch(client)
            except (*BROKER_ERRORS, StorageError) as error:
                broker.complain(f"the history was not uploaded, and will be later: {error}")
                more = False
            raise_if_cancelled()
            if not more:
                await wait_for(self._wake, self._period_s)

    async def _send_batch(self, client: Client) -> bool:
        """Returns whether more is waiting."""
        number, cursor = before = self._sent
        page = await asyncio.to_thread(self._history.after, cursor or None, MAX_READINGS_PER_BATCH)
        if not page.readings:
            return False
        readings = [{k: v for k, v in reading._asdict().items() if v is not None} for reading in page.readings]
        batch = HistoryBatch.model_construct(number=number + 1, after=cursor, cursor=page.cursor, readings=readings)
        await client.jetstream().publish(subjects.history(self._site), batch.encode(), timeout=6 * TIMEOUT_S)
        if self._sent is before:
            self._sent = number + 1, page.cursor
        return len(readings) == MAX_READINGS_PER_BATCH
