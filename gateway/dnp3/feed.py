"""Brings the plant's changes to the outstations: routine ones at once, and the rest after the pass, in turns."""

import asyncio
from collections.abc import Iterable, Sequence
from typing import Any, Protocol

from gateway.der.control.site_meter import SiteMeter
from gateway.der.signals.unit import Unit

_METER_GAP_S_PER_OUTSTATION = 0.002


class Subscriber(Protocol):
    def follow(self, unit: Any, names: tuple[str, ...], news: Sequence[Any]) -> None: ...

    def queue(self, unit: Unit, names: Iterable[str]) -> None: ...


class Feed:
    """A site meter is in every outstation, so the more there are, the longer its changes gather."""

    def __init__(self) -> None:
        self._subscribers: dict[Unit, list[Subscriber]] = {}
        self._meter_changes: dict[Unit, dict[str, None]] = {}

    def subscribe(self, unit: Unit, subscriber: Subscriber, names: frozenset[str]) -> None:
        unit.watch(self._changed, names)
        self._subscribers.setdefault(unit, []).append(subscriber)

    def unsubscribe(self, unit: Unit, subscriber: Subscriber) -> None:
        self._subscribers[unit].remove(subscriber)
        if not self._subscribers[unit]:
            del self._subscribers[unit]
            unit.unwatch(self._changed)

    def hurry(self, subscriber: Subscriber) -> None:
        for meter, names in self._meter_changes.items():
            subscriber.queue(meter, names)

    def _changed(self, unit: Unit, names: tuple[str, ...]) -> None:
        subscribers, news = self._subscribers[unit], unit.news
        if isinstance(unit, SiteMeter):
            if not self._meter_changes:
                gap_s = _METER_GAP_S_PER_OUTSTATION * len(subscribers)
                asyncio.get_running_loop().call_later(gap_s, self._queue_meters)
            self._meter_changes.setdefault(unit, {}).update(dict.fromkeys(names))
        elif news is None or unit is unit.plant.site:
            for subscriber in subscribers:
                subscriber.queue(unit, names)
        else:
            for subscriber in subscribers:
                subscriber.follow(unit, names, news)

    def _queue_meters(self) -> None:
        changes, self._meter_changes = self._meter_changes, {}
        for meter, names in changes.items():
            for subscriber in self._subscribers.get(meter, ()):
                subscriber.queue(meter, names)
