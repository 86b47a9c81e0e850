"""The values of one logical device, and the changes in them that data sets wait for.

Nothing is stored but the objects that a listening data set covers. A change reaches its members through an index
from signal to object to member, so its cost does not depend on how many devices or report blocks there are.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from gateway.base.clock import Clock
from gateway.iec61850.mms.ports import Source
from gateway.iec61850.mms.variables import Field, Sample, Sampler, Variable
from gateway.iec61850.model.datatypes import Trigger
from gateway.iec61850.model.objects import Attribute, DataObject, Origin

# What changed in an object, as bits.
_VALUE, _QUALITY, _CONFIGURATION, _SELECTION = 1, 2, 4, 8
_DEADBAND_UNITS = 100_000  # db counts thousandths of a per cent


class Routes(NamedTuple):
    """For each object, the members that cover it: the position, and the triggers for each kind of change."""

    by_signal: Mapping[str, Collection[DataObject]]
    by_object: Mapping[DataObject, Collection[tuple[int, bytes]]]


@lru_cache(maxsize=256)
def routes_to(members: tuple[tuple[int, Variable], ...]) -> Routes:
    by_signal, by_object = defaultdict(set), defaultdict(list)
    for position, variable in members:
        covered = defaultdict(list)
        for field in variable.fields():
            if isinstance(field, Field):
                covered[field.object].append(field.attribute)
        for data_object, attributes in covered.items():
            by_object[data_object].append((position, _triggers_by_change(tuple(attributes))))
            for signal in data_object.signals:
                by_signal[signal].add(data_object)
    return Routes(dict(by_signal), dict(by_object))


@lru_cache(maxsize=1024)
def _triggers_by_change(attributes: tuple[Attribute, ...]) -> bytes:
    table = bytearray(16)
    for change in range(16):
        for attribute in attributes:
            table[change] |= attribute.triggers if change & _change_of(attribute) else 0
    return bytes(table)


def _change_of(attribute: Attribute) -> int:
    if attribute.origin is Origin.KEPT:
        return _CONFIGURATION if attribute.constraint == "CF" else _SELECTION
    return _QUALITY if attribute.triggers & Trigger.QUALITY_CHANGE else _VALUE * (attribute.origin is not Origin.FIXED)


Listener = Callable[[dict[int, int], float], None]
"""Takes the triggers by position in the data set, and the time."""


@dataclass(slots=True)
class LastCommand:
    """`attributes` are shown for as long as the object keeps the value `led_to`, or while that is not known yet."""

    attributes: Mapping[str, Any]
    led_to: Any = None


class State:
    def __init__(self, source: Source, clock: Clock, all_signals: frozenset[str]) -> None:
        self.source = source
        self.held: dict[DataObject, Sample] = {}
        self.commands: dict[DataObject, LastCommand] = {}
        self._clock = clock
        self._started_s = clock.utc_s()
        self._all_signals = all_signals
        self._watched: frozenset[str] = frozenset()
        self._changed_s: dict[str, float] = {}
        self._kept: dict[tuple[DataObject, str], Any] = {}
        self._listeners: dict[Listener, Routes] = {}

    def watch(self, signals: frozenset[str]) -> None:
        """Every watched signal costs time in each pass, so the rest are watched only once a client looks at one."""
        self._watched, self._started_s = signals, self._clock.utc_s()
        self.source.watch(signals, self.signals_changed)

    def _make_sure_of(self, signals: Iterable[str]) -> None:
        if self._watched is not self._all_signals and not self._watched.issuperset(signals):
            self.watch(self._all_signals)

    def sample(self, data_object: DataObject) -> Sample:
        """The source is always asked, so a read cannot show as good what has gone stale."""
        value, quality = self.source.read(data_object)
        held = self.held.get(data_object)
        if held is None:
            self._make_sure_of(data_object.signals)
            times_s = [self._changed_s.get(signal, self._started_s) for signal in data_object.signals]
            return value, quality, max(times_s, default=self._started_s)
        if quality == held[1] and (value == held[0] or self._in_deadband(data_object, value, held[0])):
            return held
        return value, quality, self._clock.utc_s()

    def attribute(self, data_object: DataObject, attribute: Attribute, sample: Sampler) -> Any:
        match attribute.origin:
            case Origin.VALUE:
                return sample(data_object)[0]
            case Origin.QUALITY:
                return sample(data_object)[1]
            case Origin.TIME:
                return sample(data_object)[2]
            case Origin.PART:
                return sample(data_object)[0][attribute.name]
            case Origin.KEPT:
                return self._kept.get((data_object, attribute.name), attribute.initial)
            case Origin.COMMAND if last := self.commands.get(data_object):
                if last.led_to is None or last.led_to == sample(data_object)[0]:
                    return last.attributes[attribute.name]
        return attribute.initial

    def keep(self, data_object: DataObject, name: str, value: Any) -> None:
        attribute = data_object.type.by_name[name]
        differs = value != self._kept.get((data_object, name), attribute.initial)
        self._kept[data_object, name] = value
        if differs and attribute.triggers:
            self._announce({data_object: _change_of(attribute)}, self._clock.utc_s())

    def listen(self, listener: Listener, routes: Routes) -> None:
        self._listeners[listener] = routes
        self._make_sure_of(routes.by_signal)
        for data_object in routes.by_object.keys() - self.held.keys():
            self.held[data_object] = self.sample(data_object) if self._changed_s else self._first_sample(data_object)

    def _first_sample(self, data_object: DataObject) -> Sample:
        value, quality = self.source.read(data_object)
        return value, quality, self._started_s

    def unlisten(self, listener: Listener) -> None:
        for data_object in self._listeners.pop(listener).by_object:
            if not any(data_object in routes.by_object for routes in self._listeners.values()):
                del self.held[data_object]

    def signals_changed(self, signals: Iterable[str]) -> None:
        now_s = self._clock.utc_s()
        stamps = dict.fromkeys(signals, now_s)
        self._changed_s.update(stamps)
        touched: set[DataObject] = set()
        for by_signal, _ in self._listeners.values():
            for signal in by_signal.keys() & stamps.keys():
                touched.update(by_signal[signal])
        changes, held, read = {}, self.held, self.source.read
        for data_object in touched:
            value, quality = read(data_object)
            old_value, old_quality, _ = held[data_object]
            if quality != old_quality:
                changes[data_object] = _QUALITY if value == old_value else _QUALITY | _VALUE
            elif value == old_value or (self._kept and self._in_deadband(data_object, value, old_value)):
                continue
            else:
                changes[data_object] = _VALUE
            held[data_object] = value, quality, now_s
        if changes:
            self._announce(changes, now_s)

    def _announce(self, changes: Mapping[DataObject, int], now_s: float) -> None:
        for listener, (_, by_object) in list(self._listeners.items()):
            hits: dict[int, int] = {}
            for data_object in by_object.keys() & changes.keys():
                for position, triggers_by_change in by_object[data_object]:
                    if triggers := triggers_by_change[changes[data_object]]:
                        hits[position] = hits.get(position, 0) | triggers
            if hits:
                listener(hits, now_s)

    def _in_deadband(self, data_object: DataObject, value: Any, reported: Any) -> bool:
        """IEC 61850-7-3: db is a share of dbRef, or of the last reported value where dbRef is zero."""
        deadband = self._kept.get((data_object, "db"))
        if not deadband:
            return False
        reference = self._kept.get((data_object, "dbRef")) or reported
        return bool(abs(value - reported) < abs(reference) * deadband / _DEADBAND_UNITS)
