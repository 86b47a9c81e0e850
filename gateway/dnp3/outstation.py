"""A DNP3 outstation: carries changed signals into its values, and events to each master."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from py1815.application import ObjectHeader

from gateway.der.basics.roles import Origin
from gateway.der.monitoring.energy import Frozen
from gateway.der.schedules.in_utc import for_master
from gateway.der.signals.change import Change
from gateway.der.signals.signal import Quality
from gateway.der.signals.unit import Unit
from gateway.dnp3.association import Association
from gateway.dnp3.binding import FROZEN, BySignal, bindings_of, read_signal
from gateway.dnp3.context import Context
from gateway.dnp3.objects import ONLINE
from gateway.dnp3.section import MasterSection
from gateway.dnp3.station_points import StationPoints
from gateway.dnp3.tracker import Tracker
from gateway.dnp3.writer import PointWriter, Supervision


class Outstation:
    """Its masters share its values, but for the curve and schedule windows."""

    def __init__(
        self, address: int, points: StationPoints, context: Context, supervision: Supervision | None = None
    ) -> None:
        self.address, self.points, self.context = address, points, context
        self.name, self.der = points.name, points.der
        self.started = False
        self._supervision = supervision
        self.associations: list[Association] = []
        self._sources: dict[Unit, BySignal] = {}
        self._queued: list[tuple[Unit, Change]] = []

    def start(self) -> None:
        """Read every value, and follow the changes from now on. Until this runs, an outstation costs nothing."""
        if self.started:
            return
        self.started = True
        self.bindings = bindings_of(self.points.map)
        self._sources = self.bindings.sources(self.points)
        for unit in self._sources:
            self.context.feed.subscribe(unit, self, self.bindings.signal_names)
        self.tracker = Tracker(self.bindings.first_image(self.der, self._sources), self.points)
        if self.der is not None:
            self._note_freeze(self.der.value(FROZEN))
        self._add(self.context.section.masters, self.context.section.event_capacity)

    def stop(self) -> None:
        for unit in self._sources:
            self.context.feed.unsubscribe(unit, self)
        self.started, self._sources, self._queued = False, {}, []

    def association_of(self, master: MasterSection) -> Association:
        self.start()
        return next(each for each in self.associations if each.master is master)

    def add(self, master: MasterSection, event_capacity: int) -> Association:
        self.start()
        self.catch_up()
        self._add([master], event_capacity)
        return self.associations[-1]

    def writer_for(self, origin: Origin) -> PointWriter:
        return PointWriter(self.points, origin, self._supervision)

    def deadband(self, index: int) -> float:
        """That of an analog input, unless a master has written another."""
        return self.points.deadband(self.points.map.points[f"AI{index}"])

    def show_heartbeat(self, value: float) -> None:
        """Each heartbeat point echoes the wire value."""
        self.start()
        self.catch_up()
        time_ms = _ms(self.points.context.clock.utc_s())
        self.tracker.show_signal(self.bindings.heartbeats, value, Quality.GOOD, time_ms)
        self.tracker.deliver(self.associations)

    def take(self, unit: Unit, change: Change) -> None:
        self._flush()  # events stay in the order of their times
        self._show(unit, change)

    def queue(self, unit: Unit, change: Change) -> None:
        if not self._queued:
            self.context.changes.add(self._flush)
        self._queued.append((unit, change))

    def catch_up(self) -> None:
        """Before a request is answered, nothing may be left waiting."""
        self.context.feed.hurry(self)
        self._flush()

    def read_blocks(self, association: Association, headers: Sequence[ObjectHeader]) -> list[bytes]:
        image = self.tracker.image
        image.take(association.windows.image, self.bindings.window_spans)
        return image.read_blocks(headers)

    def show_window(self, association: Association, window: str) -> None:
        """Put the selected curve or schedule into one master's window."""
        if self.der is None:
            return
        tracker, slot, time_ms = (
            association.windows,
            association.writer.selectors[window],
            _ms(self.der.context.now.utc_s),
        )
        for bound in self.bindings.selectors.get(window, ()):
            tracker.show(bound, ONLINE, slot, time_ms)
        for template, bounds in self.bindings.windows.get(window, {}).items():
            tracker.show_signal(bounds, *read_signal(self.der, template.format_map({window: slot})), time_ms)
        tracker.deliver([association])

    def _add(self, masters: Iterable[MasterSection], event_capacity: int) -> None:
        windows = self.bindings.first_windows(self.der)
        for master in masters:
            tracker = Tracker(windows.copy(), self.points)
            self.associations.append(Association(self, master, tracker, event_capacity))

    def _flush(self) -> None:
        queued, self._queued = self._queued, []
        for unit, change in queued:
            if unit in self._sources:
                self._show(unit, change)

    def _show(self, unit: Unit, change: Change) -> None:
        tracker, signals, time_ms = self.tracker, self._sources[unit], _ms(change.utc_s)
        for name, value, quality in change.signals():
            signal = unit.signals[name]
            if signal.supported is not None and not signal.supported(unit):
                continue
            shown = value if signal.codec is None else for_master(value, change.utc_s)
            if bounds := signals.get(name):
                tracker.show_signal(bounds, shown, quality, time_ms)
                if name == FROZEN and unit is self.der:
                    self._note_freeze(value)
            if unit is self.der and (place := self.bindings.windowed.get(name)):
                window, slot, bounds = place
                tracker.deliver(self.associations)  # what came before stays before
                for association in self.associations:
                    if association.writer.selectors[window] == slot:
                        association.windows.show_signal(bounds, shown, quality, time_ms)
                        association.windows.deliver([association])
        tracker.deliver(self.associations)

    def _note_freeze(self, frozen: Frozen | None) -> None:
        self.tracker.image.frozen_at_ms = 0 if frozen is None else round(frozen.at_s * 1000)


def _ms(utc_s: float) -> int:
    return max(round(utc_s * 1000), 0)
