"""Asks each strategy for its wish, and hands them to the arbiter below the controller's constraints."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from gateway.der.alarms import Priority
from gateway.der.demand import Demand, Moment, Tier
from gateway.der.der import Der
from gateway.der.market import Market
from gateway.der.section import SiteRules
from gateway.der.strategies.load import LoadEstimator
from gateway.der.strategies.section import Component, ControllerSection
from gateway.der.strategies.strategy import W_PER_KW, Situation, Strategy, Wish
from gateway.der.strategies.tariff import Tariff
from gateway.der.strategies.windows import Timetable


class _Entry(NamedTuple):
    component: Component
    timetable: Timetable
    strategy: Strategy


class SiteController:
    def __init__(
        self, section: ControllerSection, rules: SiteRules, market: Market, load: LoadEstimator | None
    ) -> None:
        self._constraints, self._rules, self._market = section.constraints, rules, market
        self._tariff = Tariff(section.tariff, rules.zone)
        self._entries: list[_Entry] = []
        for component in sorted(section.enabled_components, key=lambda component: component.priority):
            timetable = Timetable(component.schedule, rules.zone)
            self._entries.append(_Entry(component, timetable, component.config.create(timetable)))
        self._load = load if any(entry.component.config.uses_load for entry in self._entries) else None

    def demands(self, der: Der, now: Moment) -> list[Demand]:
        status = der.battery.status
        load_w = None if self._load is None else self._load.load_w(der)
        # Windows mean nothing while the clock is known to be wrong.
        if status.stale or not status.capacity_wh or der.plant.time.suspect_until_s is not None:
            return []
        self._market.advance(now.utc_s)
        floor, ceiling = self._bounds(der)
        greatest_w = min(status.highest_w, ceiling.upper)
        if self._rules.export_limit_w is not None:
            greatest_w = min(greatest_w, max((load_w or 0.0) + self._rules.export_limit_w, 0.0))
        price = der.value("pricing.price_per_mwh")
        situation = Situation(
            now.utc_s, status, load_w, greatest_w, self._market, price, self._tariff, self._rules.tick_s
        )
        wishes, blind = [], False
        for component, timetable, strategy in self._entries:
            in_window = timetable.current(now.utc_s) is not None
            blind |= in_window and load_w is None and component.config.uses_load
            if (in_window or component.config.acts_before_window) and (wish := strategy.wish(situation)):
                wishes.append((component.type, wish))
        message = "a strategy has no reading from its meter, and does not follow the load"
        der.set_alarm("strategy_meter", blind and self._load is not None, Priority.WARNING, message)
        return [floor, ceiling, *as_demands(wishes)] if wishes else []

    def _bounds(self, der: Der) -> tuple[Demand, Demand]:
        constraints, status, sustainable_w = self._constraints, der.battery.status, der.battery.tree.sustainable_w
        room_wh = status.capacity_wh * constraints.max_soe / 100 - status.energy_wh
        spare_wh = status.energy_wh - status.capacity_wh * constraints.min_soe / 100
        charge_w, charge_by = min(
            (_size_w(constraints.min_power), "controller.min_power"),
            (sustainable_w(room_wh) / status.expected.charge_efficiency, "controller.max_soe"),
        )
        discharge_w, discharge_by = min(
            (_size_w(constraints.max_power), "controller.max_power"),
            (sustainable_w(spare_wh) * status.expected.discharge_efficiency, "controller.min_soe"),
        )
        return Demand(charge_by, Tier.STRATEGY, lower=-charge_w), Demand(discharge_by, Tier.STRATEGY, upper=discharge_w)


def as_demands(wishes: Iterable[tuple[str, Wish]]) -> Iterator[Demand]:
    """Highest first. A strategy that a higher one has turned the other way sets no bound for those below."""
    lower_w, upper_w = -math.inf, math.inf
    for rank, (name, wish) in enumerate(wishes, 1):
        if not (wish.upper_w <= 0 < lower_w or upper_w < 0 <= wish.lower_w):
            lower_w, upper_w = max(lower_w, min(wish.lower_w, upper_w)), min(upper_w, max(wish.upper_w, lower_w))
        yield Demand(name, Tier.STRATEGY, rank, target=wish.target_w, lower=lower_w, upper=upper_w)


def _size_w(limit_kw: float | None) -> float:
    return math.inf if limit_kw is None else abs(limit_kw) * W_PER_KW
