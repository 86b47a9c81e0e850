"""Brings the plant's changes to the outstations."""

import asyncio
from functools import partial
from typing import Protocol

from gateway.der.signals.change import Change, Watcher
from gateway.der.signals.signal import Scope
from gateway.der.signals.unit import Unit

_GATHER_S_PER_OUTSTATION = 0.002


class Subscriber(Protocol):
    def take(self, unit: Unit, change: Change) -> None:
        """Show the change now."""

    def queue(self, unit: Unit, change: Change) -> None:
        """Show the change soon after the pass."""


class Feed:
    """A battery's changes go straight to its few outstations.

    The site and its meters are in every outstation, so their changes are queued. Their numbers also gather first, the
    longer the more outstations there are, and only the newest is shown. A change of a binary never waits for that.
    """

    def __init__(self) -> None:
        self._subscribers: dict[Unit, list[Subscriber]] = {}
        self._watchers: dict[Unit, Watcher] = {}
        self._gathered: dict[Unit, Change] = {}
        self._timer: asyncio.TimerHandle | None = None

    def subscribe(self, unit: Unit, subscriber: Subscriber, names: frozenset[str]) -> None:
        watcher = self._battery_changed if unit.scope is Scope.DER else self._shared_unit_changed
        unit.watch(self._watchers.setdefault(unit, partial(watcher, unit)), names)
        self._subscribers.setdefault(unit, []).append(subscriber)

    def unsubscribe(self, unit: Unit, subscriber: Subscriber) -> None:
        self._subscribers[unit].remove(subscriber)
        if not self._subscribers[unit]:
            del self._subscribers[unit]
            self._gathered.pop(unit, None)
            unit.unwatch(self._watchers.pop(unit))

    def hurry(self, subscriber: Subscriber) -> None:
        """Give one outstation what has gathered so far."""
        for unit, change in self._gathered.items():
            subscriber.queue(unit, change)

    def _battery_changed(self, unit: Unit, change: Change) -> None:
        for subscriber in self._subscribers[unit]:
            subscriber.take(unit, change)

    def _shared_unit_changed(self, unit: Unit, change: Change) -> None:
        earlier = self._gathered.get(unit)
        self._gathered[unit] = change if earlier is None else _merged(earlier, change)
        if any(unit.signals[name].type is bool for name in change.names):
            self._queue_gathered()
        elif self._timer is None:
            gather_s = _GATHER_S_PER_OUTSTATION * len(self._subscribers[unit])
            self._timer = asyncio.get_running_loop().call_later(gather_s, self._queue_gathered)

    def _queue_gathered(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
        gathered, self._gathered, self._timer = self._gathered, {}, None
        for unit, change in gathered.items():
            for subscriber in self._subscribers[unit]:
                subscriber.queue(unit, change)


def _merged(earlier: Change, later: Change) -> Change:
    newest = {name: (value, quality) for each in (earlier, later) for name, value, quality in each.signals()}
    values, qualities = zip(*newest.values(), strict=True)
    return later._replace(names=tuple(newest), values=values, qualities=qualities)
