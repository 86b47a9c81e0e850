"""Carries out a dispatcher's schedule."""

from gateway.der.strategies.strategy import (
    Situation,
    Strategy,
    StrategySettings,
    Wish,
    exactly,
    export_within,
    import_within,
)
from gateway.der.strategies.windows import Timetable


class Axle(StrategySettings):
    @property
    def uses_load(self) -> bool:
        return True

    def create(self, timetable: Timetable) -> Strategy:
        return self

    def wish(self, now: Situation) -> Wish | None:
        match now.market.action_at(now.utc_s):
            case "charge_max":
                return exactly(-now.status.expected.max_charge_w)
            case "discharge_max":
                return exactly(now.status.expected.max_discharge_w)
            case "avoid_import":
                return import_within(0.0, now.load_w)
            case "avoid_export":
                return export_within(0.0, now.load_w)
        return None
