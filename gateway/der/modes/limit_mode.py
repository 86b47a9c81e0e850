"""What a write to the power limit does to the limits that others set before it."""

from typing import Any

from gateway.der.basics.roles import RANK
from gateway.der.commands.access import PRESET_BY_RANK
from gateway.der.modes.mode import Mode, Stage, always
from gateway.der.signals.draft import Draft
from gateway.der.signals.signal import Hold, internal
from gateway.der.signals.standing import Standing


class LimitMode(Mode):
    """A mode whose targets are limits: a lower value is tighter."""

    def __init__(self, name: str, number: int, title: str, hold: Hold) -> None:
        super().__init__(name, number, title, Stage.PREPARE, always, is_limit=True, hold=hold)
        self._hold = hold
        self._chosen = internal(f"{name}.chosen_by_rank").name
        """For each target, what each rank last wrote, unless a higher rank has written it since."""
        self.standing = Standing(f"{name}.limit", hold, self.reverts_at, self._whole_limit)

    def aim(self, signal: str, draft: Draft, value: Any) -> None:
        super().aim(signal, draft, value)
        lifts = signal == self.enabled and not value
        self.standing.note_write(draft, timed=draft.lasts_s is not None and self._hold.in_force(draft) and not lifts)
        if signal != self.enabled:
            self._note_choice(draft, signal, value)
        elif value:
            self._undo_loosening(draft)

    def _retime(self, draft: Draft, reversion_s: float) -> None:
        ended_s = draft[self.reverts_at]
        super()._retime(draft, reversion_s)
        if draft[self.reverts_at] != ended_s:
            self.standing.note_write(draft, timed=draft.lasts_s is not None)

    def _whole_limit(self) -> list[str]:
        return [self.enabled, self.set_by, *self.settings.values(), self._chosen, PRESET_BY_RANK]

    def _note_choice(self, draft: Draft, target: str, most: float) -> None:
        rank, chosen = RANK[draft.origin.role], draft[self._chosen] or {}
        higher = {by: value for by, value in chosen.get(target, {}).items() if int(by) > rank}
        draft[self._chosen] = chosen | {target: higher | {str(rank): most}}

    def _undo_loosening(self, draft: Draft) -> None:
        """Whoever enables the limit gets no looser one than their rank wrote, whatever a lower rank did meanwhile."""
        for target, by_rank in (draft[self._chosen] or {}).items():
            if (most := by_rank.get(str(RANK[draft.origin.role]))) is not None and most < draft[target]:
                draft[target] = most
