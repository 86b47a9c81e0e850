"""Brings the plant's changes to the outstations, after the control pass and in short turns."""

import asyncio
from collections.abc import Iterable
from functools import cached_property
from typing import Protocol

from gateway.der.site_meter import SiteMeter
from gateway.der.unit import Unit

_TURN_S = 0.001
_METER_GAP_S_PER_OUTSTATION = 0.002


class Subscriber(Protocol):
    def queue(self, unit: Unit, names: Iterable[str]) -> None: ...

    def flush(self) -> None: ...


class Feed:
    """A site meter is in every outstation, so the more there are, the longer its changes gather."""

    def __init__(self) -> None:
        self._subscribers: dict[Unit, list[Subscriber]] = {}
        self._waiting: dict[Subscriber, None] = {}
        self._meter_changes: dict[Unit, dict[str, None]] = {}

    @cached_property
    def _loop(self) -> asyncio.AbstractEventLoop:
        return asyncio.get_running_loop()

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

    def _changed(self, unit: Unit, names: list[str]) -> None:
        if not isinstance(unit, SiteMeter):
            self._queue(unit, names)
            return
        if not self._meter_changes:
            self._loop.call_later(_METER_GAP_S_PER_OUTSTATION * len(self._subscribers[unit]), self._queue_meters)
        self._meter_changes.setdefault(unit, {}).update(dict.fromkeys(names))

    def _queue_meters(self) -> None:
        changes, self._meter_changes = self._meter_changes, {}
        for meter, names in changes.items():
            self._queue(meter, names)

    def _queue(self, unit: Unit, names: Iterable[str]) -> None:
        if not self._waiting:
            self._loop.call_soon(self._flush)
        for subscriber in self._subscribers.get(unit, ()):
            subscriber.queue(unit, names)
            self._waiting[subscriber] = None

    def _flush(self) -> None:
        until_s = self._loop.time() + _TURN_S
        try:
            while self._waiting and self._loop.time() <= until_s:
                subscriber = next(iter(self._waiting))
                del self._waiting[subscriber]
                subscriber.flush()
        finally:
            if self._waiting:
                self._loop.call_soon(self._flush)
