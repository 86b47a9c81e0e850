"""Settings that are staged but not yet in force."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from itertools import takewhile
from typing import Any

from gateway.der.basics.roles import Origin
from gateway.der.signals.unit import Unit

Changes = dict[Unit, dict[str, Any]]
_NOT_STAGED = object()


class Steps:
    """The order in which a request staged its settings, so that its nth write need not go over all the earlier ones."""

    __slots__ = ("taken", "unset_up_to")

    def __init__(self) -> None:
        self.taken: list[tuple[Unit, str, Any]] = []
        """Each unit and setting, with what was staged for it before."""
        self.unset_up_to: dict[tuple[str, Hashable], int] = {}
        """For a setting and a group of units: after how many steps none of them had it."""

    def take_back(self, changes: Changes, steps_kept: int, units_kept: int) -> None:
        """Return `changes` to what it was when it had this many steps and units."""
        if len(self.taken) > steps_kept:
            self.unset_up_to.clear()
        while len(self.taken) > steps_kept:
            unit, name, before = self.taken.pop()
            if before is _NOT_STAGED:
                del changes[unit][name]
            else:
                changes[unit][name] = before
        while len(changes) > units_kept:
            changes.popitem()


class Draft:
    """One unit's settings as they would be if the request went through."""

    __slots__ = ("_changes", "_effects", "_steps", "lasts_s", "now_s", "origin", "unit")

    def __init__(
        self,
        unit: Unit,
        origin: Origin,
        now_s: float,
        lasts_s: float | None,
        changes: Changes,
        effects: list[Callable[[], None]],
        steps: Steps | None = None,
    ) -> None:
        self.unit = unit
        self.origin = origin
        self.now_s = now_s
        """UTC."""
        self.lasts_s = lasts_s
        """How long the command should last, where its sender said so."""
        self._changes = changes
        self._effects = effects
        self._steps = steps or Steps()

    def __getitem__(self, name: str) -> Any:
        unit, changes = self.unit, self._changes
        return changes[unit][name] if unit in changes and name in changes[unit] else unit[name]

    def __setitem__(self, name: str, value: Any) -> None:
        staged = self._changes.setdefault(self.unit, {})
        self._steps.taken.append((self.unit, name, staged.get(name, _NOT_STAGED)))
        staged[name] = value

    def others_staged_since(self, name: str) -> list[Unit] | None:
        """The units that have staged this setting since this unit last did. None if this unit has not."""
        if name not in self._changes.get(self.unit, ()):
            return None
        units = (unit for unit, each, _ in reversed(self._steps.taken) if each == name)
        return list(takewhile(lambda unit: unit is not self.unit, units))

    def none_has(self, name: str, group: Hashable, units: Iterable[Unit]) -> bool:
        """Whether the setting is off for all these units. `group` stands for them, so that it is quick to ask again."""
        steps = self._steps
        known = steps.unset_up_to.pop((name, group), None)
        is_known = known is not None and not any(each == name for _, each, _ in steps.taken[known:])
        if not is_known and any(self.of(unit)[name] for unit in units):
            return False
        steps.unset_up_to[name, group] = len(steps.taken)
        return True

    def has_any(self, names: frozenset[str]) -> bool:
        """Whether any of these is staged, or differs from its default."""
        return not names.isdisjoint(self.unit.settings) or self.stages_any(names, self.unit)

    def stages_any(self, names: frozenset[str], unit: Unit) -> bool:
        """Whether the request has staged any of these, for that unit."""
        return unit in self._changes and not names.isdisjoint(self._changes[unit])

    def of(self, unit: Unit) -> Draft:
        """The same request's view of another unit."""
        return Draft(unit, self.origin, self.now_s, self.lasts_s, self._changes, self._effects, self._steps)

    def on_commit(self, effect: Callable[[], None]) -> None:
        """For what is not a setting, such as a lease. It runs just before the request's pass."""
        self._changes.setdefault(self.unit, {})
        self._effects.append(effect)
