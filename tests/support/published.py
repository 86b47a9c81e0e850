"""Checks what a unit has published against a fresh read. The faces never scan, so a missed change would stand for ever.

It finds a steady group that depends on something which `steady_inputs` lacks.
"""

from functools import cache

import pytest

from gateway.der.signals.signal import GROUPS, SIGNALS

MAX_UNITS = 12
"""Of one site. The batteries of a larger one are much alike."""
_ALWAYS_CHECKED = 12
"""Publications. After these the checks thin out, so that a long run costs little more than a short one."""
_ALL_SIGNALS_AT = frozenset({5, 100, 2000})


def check_publications(plant):
    """From now on, fail the test when a publication leaves a watcher with another value than `read` gives."""
    checked = set()

    def follow_topology():
        checked.intersection_update(plant.units.values())
        for unit in plant.units.values():
            if unit not in checked and len(checked) < MAX_UNITS:
                checked.add(unit)
                _Mirror(unit)

    follow_topology()
    plant.topology_listeners.append(follow_topology)


class _Mirror:
    """A watcher that knows only what it is told."""

    def __init__(self, unit):
        self._unit, self._publish, self._told = unit, unit.publish, None
        self._groups = [group for group in _groups(unit.scope) if group.supported is None or group.supported(unit)]
        self._subjects = {}
        self._count = self._due = 0
        unit.publish = self._publish_and_check

    def _take(self, change):
        self._told.update(zip(change.names, zip(change.values, change.qualities, strict=True), strict=True))

    def _publish_and_check(self):
        unit = self._unit
        self._publish()
        self._count += 1
        if self._told is None:
            self._told = {name: unit.read(name) for name in _readable(unit.scope) if unit.supports(name)}
            self._names = list(self._told)
            self._moved_names()
            unit.watch(self._take)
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
            if name in told and (fresh := unit.read(name)) != told[name] and unit.supports(name)
        }
        if stale:  # pytest.fail is no Exception, so the plant does not contain it
            pytest.fail(f"{unit.name} has not published these (published, fresh): {stale}")


@cache
def _groups(scope):
    return [group for group in GROUPS if scope in group.scope]


@cache
def _readable(scope):
    return [name for name, signal in SIGNALS.items() if signal.readable and scope in signal.scope]
