"""Works out which of a unit's signals have changed since its watchers were last told.

Most passes change only a few lively measurements. These are kept as one row, which is compared in one step. Every
group is looked at only when the unit's circumstances change.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cache
from itertools import compress
from operator import attrgetter, ne
from typing import TYPE_CHECKING, Any

from gateway.der.signals.signal import GATED_BY, GROUPS, SIGNALS, Group, Quality, Scope, Signal

if TYPE_CHECKING:
    from gateway.der.signals.unit import Unit

_MAX_KEPT_PATTERNS = 1024
_UNKNOWN = object()


class _Layout:
    """The row of the watched signals of some lively groups. Units share it."""

    def __init__(self, groups: tuple[Group[Any], ...], watched: frozenset[str]) -> None:
        self.groups = groups
        self._readers: list[tuple[Callable[[Any], Any], Callable[[Any], Any] | None, list[Any], list[None]]] = []
        self._patterns: dict[bytes, tuple[str, ...]] = {}
        self._names: list[str] = []
        self.places: list[tuple[Group[Any], int]] = []
        """For each value of the row, its group and its position there."""
        for group in groups:
            getters = {name: get for name, get in zip(group.names, group.getters, strict=True) if name in watched}
            plain = {name: attribute for name, attribute in group.attributes.items() if name in watched}
            plain = plain if len(plain) > 1 else {}  # one call fetches them all, but gives a tuple only for several
            others = {name: get for name, get in getters.items() if name not in plain}
            fetch = attrgetter(*plain.values()) if plain else None
            self._readers.append((group.subject, fetch, list(others.values()), [None] * len(getters)))
            self._names += [*plain, *others]
            self.places += [(group, SIGNALS[name].position) for name in (*plain, *others)]
        self.positions = {name: position for position, name in enumerate(self._names)}

    def row_of(self, unit: Unit) -> list[Any]:
        row: list[Any] = []
        for subject_of, fetch, getters, missing in self._readers:
            subject = subject_of(unit)
            if subject is None:
                row += missing
                continue
            if fetch is not None:
                row += fetch(subject)
            for get in getters:
                row.append(get(subject))
        return row

    def names_at(self, pattern: bytes) -> tuple[str, ...]:
        names = self._patterns.get(pattern)
        if names is None:
            if len(self._patterns) >= _MAX_KEPT_PATTERNS:
                self._patterns.clear()
            names = self._patterns[pattern] = tuple(compress(self._names, pattern))
        return names


_layout_of = cache(_Layout)
_NO_ROW = _Layout((), frozenset())


class Publication:
    __slots__ = ("_circumstances", "_groups", "_layout", "_row", "_unit", "touched", "watched")

    def __init__(self, unit: Unit) -> None:
        self._unit = unit
        self._groups: dict[Group[Any], tuple[Any, Quality, list[Any]]] = {}
        """The subject, quality and values of each. For a lively group, the row has newer values."""
        self.watched: frozenset[str] = frozenset()
        self._layout = _NO_ROW
        self._row: list[Any] = []
        self._circumstances: object = _UNKNOWN
        self.touched: list[str] = []
        """To be reported next time, whatever their values."""

    def cover(self, names: frozenset[str] | None) -> None:
        unit = self._unit
        self.watched, groups = _coverage(self.watched, names, unit.scope, len(SIGNALS))
        for group in groups:
            if group not in self._groups and (group.supported is None or group.supported(unit)):
                self._groups[group] = _UNKNOWN, group.quality(unit), _values(group, group.subject(unit))
        for group in self._layout.groups:  # the row has not kept up the values that nobody watched
            self._groups[group] = *self._groups[group][:2], _values(group, group.subject(unit))
        self._circumstances = _UNKNOWN

    def last(self, signal: Signal) -> tuple[Any, Quality] | None:
        """The value and its group's quality. None if the signal is not covered."""
        known = self._groups.get(signal.group) if signal.group and signal.name in self.watched else None
        if known is None:
            return None
        position = self._layout.positions.get(signal.name)
        return known[2][signal.position] if position is None else self._row[position], known[1]

    def changes(self) -> tuple[tuple[str, ...], list[Any] | None]:
        """The names; and their new values if nothing but values has changed, and none to or from None."""
        unit, before = self._unit, self._row
        circumstances = unit.circumstances()
        if circumstances != self._circumstances:
            changed = self._survey()
            self._circumstances = circumstances
            return self._with_the_rest(changed), None
        row = self._row = self._layout.row_of(unit)
        pattern = bytes(map(ne, row, before))
        names = self._layout.names_at(pattern)
        if self.touched or unit.forced:
            return self._with_the_rest(names), None
        news = list(compress(row, pattern))
        return names, None if None in news or None in compress(before, pattern) else news

    def _survey(self) -> list[str]:
        """Look at every group, and decide which are lively from now on."""
        unit, known = self._unit, self._groups
        for group in self._layout.groups:
            known[group] = _UNKNOWN, *known[group][1:]
        for (group, position), value in zip(self._layout.places, self._row, strict=True):
            known[group][2][position] = value
        self._layout, self._row, self._circumstances = _NO_ROW, [], _UNKNOWN  # sound even if a group below raises
        changed = self.touched
        lively = []
        for group, (old_subject, old_quality, old_values) in known.items():
            subject, quality = group.subject(unit), group.quality(unit)
            if group.steady is not True and not (group.steady and group.steady(unit)):
                lively.append(group)
            elif quality is old_quality and (subject is old_subject or subject == old_subject):
                continue
            values = _values(group, subject)
            known[group] = subject, quality, values
            changed += group.names if quality is not old_quality else compress(group.names, map(ne, values, old_values))
        self._layout, self.touched = _layout_of(tuple(lively), self.watched), []
        self._row = [known[group][2][position] for group, position in self._layout.places]
        return changed

    def _with_the_rest(self, changed: Iterable[str]) -> tuple[str, ...]:
        """Add what was touched, and what a changed gate turns on or off."""
        names = dict.fromkeys((*self.touched, *changed))
        self.touched = []
        for gate in sorted(GATED_BY.keys() & names):
            names.update(dict.fromkeys(GATED_BY[gate]))
        return tuple(names)


def _values(group: Group[Any], subject: Any) -> list[Any]:
    return [None] * len(group.names) if subject is None else [get(subject) for get in group.getters]


@cache
def _coverage(
    watched: frozenset[str], more: frozenset[str] | None, scope: Scope, declared: int
) -> tuple[frozenset[str], list[Group[Any]]]:
    """The signals and their groups. `declared` is in the key because a package may declare signals later."""
    if more is None:
        watched = frozenset(SIGNALS)
    else:
        watched = watched.union(more, (gate for name in more if (gate := SIGNALS[name].gate) is not None))
    return watched, [group for group in GROUPS if scope in group.scope and not watched.isdisjoint(group.names)]
