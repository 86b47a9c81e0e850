"""Takes the sites' history out of JetStream. The broker may lose a batch, so the head-end asks for it again."""

import asyncio
import math
from collections.abc import Callable

from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.js import api
from nats.js.errors import NotFoundError

from gateway.der.commands.ports import StorageError
from gateway.fleet import subjects
from gateway.fleet.broker import BROKER_ERRORS, TIMEOUT_S, Broker, raise_if_cancelled
from gateway.net.fleet_messages import HistoryBatch, Resend
from gateway.net.messages import BadMessage
from gateway.store.fleet import FleetDatabase

MAX_BATCH_BYTES = 512 * 1024
MAX_BATCHES_PER_SITE = 500
"""A site whose share of the stream is full keeps its history until there is room."""
RESEND_GAP_S = 10.0


class Archive:
    def __init__(self, database: FleetDatabase, broker: Broker, is_enrolled: Callable[[str], bool]) -> None:
        self._database, self._broker, self._is_enrolled = database, broker, is_enrolled
        self._asked_at_s: dict[str, float] = {}

    async def run(self, client: Client) -> None:
        while True:
            try:
                await self._consume(client)
            except (*BROKER_ERRORS, StorageError) as error:
                self._broker.complain(f"the sites' history cannot be collected ({error}); is JetStream enabled?")
            raise_if_cancelled()
            await asyncio.sleep(TIMEOUT_S)

    async def _consume(self, client: Client) -> None:
        jetstream, everyone = client.jetstream(), subjects.history("*")
        try:
            await jetstream.stream_info(subjects.STREAM)
        except NotFoundError:
            await jetstream.add_stream(
                name=subjects.STREAM,
                subjects=[everyone],
                retention=api.RetentionPolicy.WORK_QUEUE,
                discard=api.DiscardPolicy.NEW,
                discard_new_per_subject=True,
                max_msgs_per_subject=MAX_BATCHES_PER_SITE,
                max_msg_size=MAX_BATCH_BYTES,
            )
        inbox = subjects.inbox(subjects.HEAD_END).encode()
        batches = await jetstream.pull_subscribe(everyone, "head-end", subjects.STREAM, inbox_prefix=inbox)
        try:
            while True:
                try:
                    messages = await batches.fetch(1, TIMEOUT_S)
                except TimeoutError:
                    await batches.consumer_info()  # raises if the stream has gone
                    messages = []
                raise_if_cancelled()
                for message in messages:
                    await self._keep(message)
                    await message.ack()
        finally:
            if client.is_connected:
                await batches.unsubscribe()

    async def _keep(self, message: Msg) -> None:
        site = subjects.site_in(message.subject)
        if not self._is_enrolled(site):
            return
        try:
            batch = HistoryBatch.decode(message.data)
        except BadMessage as error:
            self._broker.complain(f"{site}: {error!r}")
            return
        number, cursor = last = await asyncio.to_thread(self._database.uploaded, site)
        in_order = batch.after == cursor or batch.number <= number
        mark = (batch.number, batch.cursor) if in_order else last
        await asyncio.to_thread(self._database.add_readings, site, batch.readings, mark)
        now_s = asyncio.get_running_loop().time()
        if not in_order and now_s - self._asked_at_s.get(site, -math.inf) > RESEND_GAP_S:
            self._asked_at_s[site] = now_s
            await self._broker.send(subjects.down(site, "resend"), Resend(number=number, cursor=cursor))
