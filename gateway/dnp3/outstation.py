"""One battery as a DNP3 outstation: carries changed signals into each master's values and events."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from gateway.der.der import Der
from gateway.der.unit import Unit
from gateway.dnp3.association import Association
from gateway.dnp3.binding import FROZEN, Bound, bindings_of, read_signal
from gateway.dnp3.feed import Feed
from gateway.dnp3.image import ONLINE
from gateway.dnp3.point_map import BatteryPoints
from gateway.dnp3.section import Dnp3Section, MasterSection
from gateway.dnp3.time_sync import TimeSync
from gateway.dnp3.traffic import Traffic


class Context(NamedTuple):
    """What all outstations share."""

    section: Dnp3Section
    feed: Feed
    traffic: Traffic
    time: TimeSync


def points_of(der: Der, section: Dnp3Section) -> BatteryPoints:
    return BatteryPoints(der, section.level, section.unsupported_points == "omit", section.points)


class Outstation:
    def __init__(self, address: int, der: Der, context: Context) -> None:
        self.address, self.der, self.context = address, der, context
        self.points = points_of(der, context.section)
        self.bindings = bindings_of(self.points.map)
        self.associations: list[Association] = []
        self._sources: dict[Unit, list[Mapping[str, Sequence[Bound]]]] = {}
        self._changed: dict[Unit, list[str]] = {}

    def start(self) -> None:
        """Read every value, and follow the changes from now on. Until this runs, an outstation costs nothing."""
        if self._sources:
            return
        for example, signals in self.bindings.by_source:
            self._sources.setdefault(self.points.unit_of(example), []).append(signals)
        for unit in self._sources:
            self.context.feed.subscribe(unit, self, self.bindings.signal_names)
        section = self.context.section
        self._fill([Association(self, master, section.event_capacity) for master in section.masters])

    def stop(self) -> None:
        for unit in self._sources:
            self.context.feed.unsubscribe(unit, self)
        self._sources, self._changed = {}, {}

    def association_of(self, master: MasterSection) -> Association:
        self.start()
        return next(each for each in self.associations if each.master is master)

    def add(self, master: MasterSection, event_capacity: int) -> Association:
        self.start()
        association = Association(self, master, event_capacity)
        self._fill([association])
        return association

    def queue(self, unit: Unit, names: Iterable[str]) -> None:
        self._changed.setdefault(unit, []).extend(names)

    def catch_up(self) -> None:
        """Before a request is answered, nothing may be left waiting."""
        self.context.feed.hurry(self)
        self.flush()

    def flush(self) -> None:
        if not self._changed:
            return
        changed, self._changed = self._changed, {}
        time_ms = self._now_ms()
        for unit, names in changed.items():
            for signals in self._sources.get(unit, ()):
                for name in names:
                    if bounds := signals.get(name):
                        self._show(self.associations, unit, name, bounds, time_ms)
            if unit is self.der and not self.bindings.windowed.keys().isdisjoint(names):
                self._flush_windows(dict.fromkeys(names), time_ms)

    def show_window(self, association: Association, window: str, quietly: bool = False) -> None:
        """Put the selected curve or schedule into one master's window."""
        slot, time_ms = association.writer.selectors[window], None if quietly else self._now_ms()
        for bound in self.bindings.selectors.get(window, ()):
            association.show(bound, ONLINE, slot, time_ms)
        for template, bounds in self.bindings.windows.get(window, {}).items():
            self._show([association], self.der, template.format_map({window: slot}), bounds, time_ms)

    def _flush_windows(self, names: Iterable[str], time_ms: int) -> None:
        for name in names:
            if place := self.bindings.windowed.get(name):
                window, slot, bounds = place
                viewers = [each for each in self.associations if each.writer.selectors[window] == slot]
                self._show(viewers, self.der, name, bounds, time_ms)

    def _fill(self, associations: Sequence[Association]) -> None:
        for unit, tables in self._sources.items():
            for signals in tables:
                for name, bounds in signals.items():
                    self._show(associations, unit, name, bounds, None)
        for association in associations:
            for bound, value in self.bindings.constants:
                association.show(bound, ONLINE, value, None)
            for bound, name in self.bindings.supports:
                association.show(bound, ONLINE, self.der.supports(name), None)
            for window in association.writer.selectors:
                self.show_window(association, window, quietly=True)
        self.associations += associations

    def _show(
        self, associations: Sequence[Association], unit: Unit, name: str, bounds: Sequence[Bound], time_ms: int | None
    ) -> None:
        if not associations:
            return
        value, quality = read_signal(unit, name)
        if name == FROZEN and value is not None:
            for association in associations:
                association.image.frozen_at_ms = round(value.at_s * 1000)
        for bound in bounds:
            flags, wire_value = bound.encode(value, quality)
            for association in associations:
                association.show(bound, flags, wire_value, time_ms)

    def _now_ms(self) -> int:
        return round(self.der.plant.now.utc_s * 1000)
