"""Checks what a unit has published against a fresh read. The faces never scan, so a missed change would stand for ever.

It finds a steady group that depends on something which `steady_inputs` lacks.
"""

import pytest

MAX_UNITS = 12
"""Of one site. The batteries of a larger one are much alike."""
_ALWAYS_CHECKED = 12
"""Publications. After these the checks thin out, so that a long run costs little more than a short one."""
_ALL_SIGNALS_AT = frozenset({5, 100, 2000})


def check_publications(plant, has_faces):
    """From now on, fail the test when a publication leaves a watcher with another value than `read` gives.

    With faces, only what they watch is checked: to watch more would hide a signal that a face forgets to watch.
    """
    checked = set()

    def follow_topology():
        checked.intersection_update(plant.units.values())
        for unit in plant.units.values():
            if unit not in checked and len(checked) < MAX_UNITS:
                checked.add(unit)
                _Mirror(unit, frozenset() if has_faces else None)

    follow_topology()
    plant.topology_listeners.append(follow_topology)


class _Mirror:
    """A watcher that knows only what it is told."""

    def __init__(self, unit, names):
        self._unit, self._publish, self._told, self._watched = unit, unit.publish, {}, None
        groups = [group for group in unit.table.groups if unit.scope in group.scope]
        self._groups = [group for group in groups if group.supported is None or group.supported(unit)]
        self._subjects = {}
        self._count = self._due = 0
        self._to_watch = names
        unit.publish = self._publish_and_check

    def _take(self, change):
        self._told.update(zip(change.names, zip(change.values, change.qualities, strict=True), strict=True))

    def _publish_and_check(self):
        unit = self._unit
        self._publish()
        self._count += 1
        if self._watched is None:
            unit.watch(self._take, self._to_watch)
        if self._watched is not unit.watched:
            self._watched = unit.watched
            self._names = [name for name in self._watched if unit.signals[name].readable and unit.supports(name)]
            self._told = {name: unit.read(name) for name in self._names}
            self._moved_names()
        elif self._count in _ALL_SIGNALS_AT:
            self._compare(self._names)
        elif self._count >= self._due:
            self._due = self._count + self._count // _ALWAYS_CHECKED
            self._compare(self._moved_names())

    def _moved_names(self):
        """The signals of the groups whose subject or quality is another than at the last check."""
        unit, names = self._unit, []
        for group in self._groups:
            if (now := (group.subject(unit), group.quality(unit))) != self._subjects.get(group):
                self._subjects[group] = now
                names += group.names
        return names

    def _compare(self, names):
        unit, told = self._unit, self._told
        stale = {
            name: (told[name], fresh)
            for name in names
            if name in self._watched
            and name in told
            and (fresh := unit.read(name)) != told[name]
            and unit.supports(name)
        }
        if stale:  # pytest.fail is no Exception, so the plant does not contain it
            pytest.fail(f"{unit.name} has not published these (published, fresh): {stale}")
