"""A timed stop or limit lies over the one that stood before it, which holds again when its time is up."""

from collections.abc import Callable, Collection
from typing import Any

from gateway.der.basics.roles import RANK
from gateway.der.signals.draft import Draft
from gateway.der.signals.signal import Hold, Scope, Settings, internal
from gateway.der.signals.unit import Unit
from gateway.der.signals.validation import dumped

MAX_WAITING = 16
Waiting = dict[str, Any]
"""A stop or a limit that waits to hold again: its `settings` as they are stored, and `ends_s`, which may be None."""


class Standing:
    """The earlier stops or limits of one kind, oldest first. Each of them ends before the one under it."""

    def __init__(
        self,
        name: str,
        hold: Hold,
        timer: str,
        settings: Callable[[], Collection[str]] = tuple,
        scope: Scope = Scope.DER,
    ) -> None:
        """`settings` gives the signals that make up the limit, beside its holder and its timer."""
        self._hold, self._timer, self._settings = hold, timer, settings
        self.waiting = internal(f"{name}_standing", scope=scope).name
        # Their ends are stored as times after this timer, so that they move with a step of the clock.
        self._since = internal(f"{name}_standing_since_s", timer=True, scope=scope).name

    def note_write(self, draft: Draft, timed: bool) -> None:
        """Call once the write has set the timer. One that is not `timed` replaces all that came before it."""
        unit, hold = draft.unit, self._hold
        holder = draft[hold.holder] if hold.in_force(draft) else None
        if holder is not None and RANK[draft.origin.role] < RANK[holder.role]:
            return  # it only tightens what a higher rank holds
        waiting: list[Waiting] = []
        if timed and (ends_s := draft[self._timer]) is not None and hold.in_force(unit):
            settings = {name: _stored(unit, name) for name in (hold.holder, *self._settings())}
            waiting = _outlasting([*self._load(unit), {"settings": settings, "ends_s": unit[self._timer]}], ends_s)
            if len(waiting) > MAX_WAITING:
                waiting[-2:] = [_merged(unit, *waiting[-2:])]
        if waiting or draft[self.waiting]:
            for name, value in self._rows(waiting, draft.now_s).items():
                draft[name] = value

    def run_timer(self, unit: Unit, utc_s: float) -> None:
        """Call before whatever ends the stop or limit. That finds a new timer, or none, if an earlier one holds."""
        if not unit[self.waiting] or (ends_s := unit[self._timer]) is None or utc_s < ends_s:
            return
        if not (waiting := _outlasting(self._load(unit), utc_s)):
            unit.amend(self._rows([], utc_s))
            return
        earlier = waiting.pop()
        settings = {name: _parsed(unit, name, value) for name, value in earlier["settings"].items()}
        changes = {name: value for name, value in settings.items() if value != unit[name]}
        changes |= {self._timer: earlier["ends_s"]} | self._rows(waiting, utc_s)
        unit.amend(changes, "the time of a stop or limit is up, and the one before it holds again")

    def _load(self, settings: Settings) -> list[Waiting]:
        return [_moved(each, settings[self._since]) for each in settings[self.waiting] or ()]

    def _rows(self, waiting: list[Waiting], now_s: float) -> dict[str, Any]:
        return {
            self.waiting: [_moved(each, -now_s) for each in waiting] or None,
            self._since: now_s if waiting else None,
        }


def _outlasting(waiting: list[Waiting], utc_s: float) -> list[Waiting]:
    return [each for each in waiting if each["ends_s"] is None or each["ends_s"] > utc_s]


def _moved(waiting: Waiting, by_s: float) -> Waiting:
    return waiting if waiting["ends_s"] is None else waiting | {"ends_s": waiting["ends_s"] + by_s}


def _merged(unit: Unit, older: Waiting, newer: Waiting) -> Waiting:
    """One limit that is as tight as either, and lasts as long."""
    settings = dict(newer["settings"])
    for name, value in older["settings"].items():
        if tighter := unit.signals[name].tighter:
            settings[name] = (max if tighter > 0 else min)(value, settings[name])
    return older | {"settings": settings}


def _stored(unit: Unit, name: str) -> Any:
    return None if unit[name] is None else dumped(unit.signals[name], unit[name])


def _parsed(unit: Unit, name: str, stored: Any) -> Any:
    codec = unit.signals[name].codec
    return stored if codec is None or stored is None else codec.parse(stored)
