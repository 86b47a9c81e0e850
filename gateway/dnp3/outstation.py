"""One battery as a DNP3 outstation: carries changed signals into each master's values and events."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from gateway.der.der import Der
from gateway.der.monitoring.energy import Frozen
from gateway.der.unit import Unit
from gateway.dnp3.association import Association
from gateway.dnp3.binding import FROZEN, Bound, BySignal, bindings_of, read_signal
from gateway.dnp3.feed import Feed
from gateway.dnp3.image import ONLINE, Image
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
        self._sources: dict[Unit, BySignal] = {}
        self._changed: dict[Unit, dict[str, None]] = {}

    def start(self) -> None:
        """Read every value, and follow the changes from now on. Until this runs, an outstation costs nothing."""
        if self._sources:
            return
        self._sources = self.bindings.sources(self.points)
        for unit in self._sources:
            self.context.feed.subscribe(unit, self, self.bindings.signal_names)
        section, image = self.context.section, self._first_image()
        self.associations += (Association(self, each, image.copy(), section.event_capacity) for each in section.masters)

    def stop(self) -> None:
        for unit in self._sources:
            self.context.feed.unsubscribe(unit, self)
        self._sources, self._changed = {}, {}

    def association_of(self, master: MasterSection) -> Association:
        self.start()
        return next(each for each in self.associations if each.master is master)

    def add(self, master: MasterSection, event_capacity: int) -> Association:
        self.start()
        self.associations.append(Association(self, master, self._first_image(), event_capacity))
        return self.associations[-1]

    def queue(self, unit: Unit, names: Iterable[str]) -> None:
        self._changed.setdefault(unit, {}).update(dict.fromkeys(names))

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
            signals = self._sources.get(unit, {})
            for name in names:
                if bounds := signals.get(name):
                    self._show(self.associations, unit, name, bounds, time_ms)
                if unit is self.der and (place := self.bindings.windowed.get(name)):
                    window, slot, bounds = place
                    viewers = [each for each in self.associations if each.writer.selectors[window] == slot]
                    self._show(viewers, unit, name, bounds, time_ms)

    def show_window(self, association: Association, window: str) -> None:
        """Put the selected curve or schedule into one master's window."""
        slot, time_ms = association.writer.selectors[window], self._now_ms()
        for bound in self.bindings.selectors.get(window, ()):
            association.show(bound, ONLINE, slot, time_ms)
        for template, bounds in self.bindings.windows.get(window, {}).items():
            self._show([association], self.der, template.format_map({window: slot}), bounds, time_ms)

    def _first_image(self) -> Image:
        image = self.bindings.first_image(self.der, self._sources)
        image.frozen_at_ms = _frozen_at_ms(self.der.value(FROZEN))
        return image

    def _show(
        self, associations: Sequence[Association], unit: Unit, name: str, bounds: Sequence[Bound], time_ms: int
    ) -> None:
        if not associations:
            return
        value, quality = read_signal(unit, name)
        if name == FROZEN:
            for association in associations:
                association.image.frozen_at_ms = _frozen_at_ms(self.der.value(FROZEN))
        for bound in bounds:
            flags, wire_value = bound.encode(value, quality)
            for association in associations:
                association.show(bound, flags, wire_value, time_ms)

    def _now_ms(self) -> int:
        return round(self.der.plant.now.utc_s * 1000)


def _frozen_at_ms(frozen: Frozen | None) -> int:
    return 0 if frozen is None else round(frozen.at_s * 1000)
