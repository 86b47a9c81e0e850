"""What all modes share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from gateway.der.demand import Moment
from gateway.der.draft import Draft
from gateway.der.roles import ORIGIN_CODEC
from gateway.der.signals import Signal, internal, setting

if TYPE_CHECKING:
    from gateway.der.demand import Demand
    from gateway.der.der import Der

MODES: dict[str, Mode] = {}
"""By the name of the signal that enables each."""


@dataclass(eq=False)
class Mode:
    name: str
    number: int
    title: str
    demand: Callable[[Der, Moment], Demand]
    is_limit: bool = False

    def __post_init__(self) -> None:
        self.enabled = f"{self.name}.enabled"
        self.set_by = internal(f"{self.name}.set_by", codec=ORIGIN_CODEC).name
        self.reverts_at = internal(f"{self.name}.reverts_at_s", timer=True).name
        MODES[self.enabled] = self

    def declare_common(self, **options: Any) -> None:
        enable = {"tighter": 1} if self.is_limit else {"gives_target": True, "tighter": -1}
        setting(self.enabled, "", f"{self.title} is enabled", False, on_write=self.claim, **enable, **options)
        self.setting("priority", "", "Priority: lower wins", 0, minimum=0, **options)
        self.setting("reversion_s", "s", "Reversion timeout: zero is never", 0.0, minimum=0, **options)

    def setting(self, name: str, unit: str, description: str, default: Any, **options: Any) -> Signal:
        return setting(f"{self.name}.{name}", unit, description, default, gate=self.enabled, **options)

    def claim(self, draft: Draft, value: Any) -> None:
        """Writing the enable or the target takes the mode over, and restarts its reversion timer."""
        lasts_s = min(filter(None, (draft[f"{self.name}.reversion_s"], draft.lasts_s)), default=None)
        draft[self.set_by] = draft.origin
        draft[self.reverts_at] = None if lasts_s is None else draft.now_s + lasts_s
