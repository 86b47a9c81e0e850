"""Carries out a dispatcher's schedule."""

from collections.abc import Callable

from gateway.der.strategies.strategy import (
    Situation,
    Strategy,
    StrategySettings,
    Wish,
    exactly,
    export_within,
    import_within,
)
from gateway.der.strategies.windows import WeeklyWindows

ACTIONS: dict[str, Callable[[Situation], Wish]] = {
    "charge_max": lambda now: exactly(-now.status.expected.max_charge_w),
    "discharge_max": lambda now: exactly(now.status.expected.max_discharge_w),
    "avoid_import": lambda now: import_within(0.0, now),
    "avoid_export": lambda now: export_within(0.0, now),
}


class Axle(StrategySettings):
    @property
    def uses_load(self) -> bool:
        return True

    def create(self, windows: WeeklyWindows) -> Strategy:
        return self

    def wish(self, now: Situation) -> Wish | None:
        action = ACTIONS.get(now.market.action_at(now.utc_s) or "")
        return None if action is None else action(now)
