"""Elexon's settled imbalance prices and volumes. They come after their period has ended, so they suit only replay."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Sequence
from datetime import date
from typing import Any

from gateway.cloud import fields
from gateway.cloud.client import Client, ServiceError
from gateway.cloud.pacing import backoff_s
from gateway.cloud.section import Remote
from gateway.der.basics.market import Imbalance
from gateway.der.basics.settlement import Period

TRIES = 5
FIRST_BACKOFF_S = 1.0
BETWEEN_CALLS_S = 0.2
Sleep = Callable[[float], Awaitable[None]]


async def fetch_days(
    remote: Remote, days: Sequence[date], on_progress: Callable[[float], None], sleep: Sleep = asyncio.sleep
) -> dict[Period, Imbalance]:
    """A period that is not published, or lacks a figure, is left out."""
    client, found = Client("Elexon", remote), dict[Period, Imbalance]()
    try:
        for position, day in enumerate(days):
            if position:
                on_progress(position / len(days))
                await sleep(BETWEEN_CALLS_S)
            for item in await _day(client, day, sleep):
                with contextlib.suppress(*fields.MALFORMED):
                    period = fields.period(item["settlementDate"], item["settlementPeriod"])
                    # The market has had a single price since 2015: the two fields are equal.
                    price, volume = fields.number(item["systemSellPrice"]), fields.number(item["netImbalanceVolume"])
                    found[period] = Imbalance(price, volume)
    finally:
        await client.close()
    return dict(sorted(found.items()))


async def _day(client: Client, day: date, sleep: Sleep) -> list[Any]:
    failures = 0
    while True:
        try:
            return client.items(await client.call("GET", f"balancing/settlement/system-prices/{day}"), "data")
        except ServiceError as error:
            failures += 1
            passing = error.status is None or error.status == 429 or error.status >= 500
            if not passing or failures == TRIES:
                raise ServiceError(f"the prices of {day} cannot be fetched: {error}") from None
            await sleep(backoff_s(FIRST_BACKOFF_S, failures, error))
