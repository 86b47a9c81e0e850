"""Modo's live estimates of the imbalance price and volume."""

import contextlib
from collections import deque
from zoneinfo import ZoneInfo

from gateway.cloud import fields
from gateway.cloud.client import MAX_PAGES, Client, ServiceError
from gateway.cloud.pacing import Background, repeat
from gateway.cloud.section import ModoSection
from gateway.der.basics.moment import Moment
from gateway.der.basics.settlement import MARKET_ZONE, PERIOD_S, period_at
from gateway.der.plant import Plant

ALARM = "feed.modo"
GRACE_CALLS = 4
"""After a start, both figures get two tries before their absence is an alarm."""


class ModoFeed(Background):
    """The two figures share a rate limit, so each turn makes one call, for one page of one of them."""

    def __init__(self, plant: Plant, section: ModoSection, interval_s: float) -> None:
        super().__init__()
        self._plant, self._interval_s = plant, interval_s
        key = section.api_key
        self.client = Client("Modo", section, {"X-Token": key.get_secret_value()} if key else {})
        market = plant.market
        self._turns = deque([("niv-live", "niv", market.volumes), ("system-price-live", "system_price", market.prices)])
        self._next_page: str | None = None
        self._pages = 0
        self._alarm_from_s = plant.clock.monotonic_s() + GRACE_CALLS * interval_s
        self._trouble = ""
        plant.tick_hooks.append(self._watch)

    async def start(self) -> None:
        self.launch(repeat(self.poll, self._interval_s, self._plant))

    async def stop(self) -> None:
        await super().stop()
        await self.client.close()

    async def poll(self) -> None:
        query, self._next_page = self._next_page, None
        try:
            await self._fetch(query)
            self._trouble = ""
        except ServiceError as error:
            self._trouble = f" ({error})"
            raise
        finally:
            if self._next_page is None:
                self._turns.rotate()
                self._pages = 0

    async def _fetch(self, query: str | None) -> None:
        path, field, series = self._turns[0]
        clock, zone = self._plant.clock, ZoneInfo(MARKET_ZONE)
        today = period_at(clock.utc_s(), zone).day
        reply = await self.client.call("GET", f"{path}?{query or f'date_from={today}&date_to={today}'}")
        current_s, found = period_at(clock.utc_s(), zone).start_s, dict[float, float]()
        for item in self.client.items(reply, "results"):
            with contextlib.suppress(*fields.MALFORMED):
                start_s = fields.period(item["date"], item["settlement_period"]).start_s
                if start_s <= current_s:
                    found.setdefault(start_s, fields.number(item[field]))
        series.by_period |= {start_s: value for start_s, value in found.items() if start_s >= current_s - PERIOD_S}
        self._pages += 1
        if not found and self._pages < MAX_PAGES:  # the newest come first, so any figure ends the search
            self._next_page = self.client.next_page(reply)

    def _watch(self, now: Moment) -> None:
        market = self._plant.market
        market.advance(now.utc_s)
        missing = (market.price_per_mwh is None or market.niv_mwh is None) and now.monotonic_s >= self._alarm_from_s
        message = f"there is no imbalance price and volume for this settlement period or the last{self._trouble}"
        self._plant.site.set_alarm(ALARM, missing, message=message)
