"""Asks each strategy for its wish, and hands the outcome to the arbiter within the controller's constraints."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from gateway.der.basics.market import Market
from gateway.der.basics.moment import Moment
from gateway.der.basics.section import SiteRules
from gateway.der.control.demand import Demand, Tier
from gateway.der.control.view import BatteryView
from gateway.der.strategies.load import StrategyLoad
from gateway.der.strategies.section import ControllerSection
from gateway.der.strategies.strategy import W_PER_KW, Situation, Strategy, Wish
from gateway.der.strategies.tariff import Tariff
from gateway.der.strategies.windows import WeeklyWindows

Bound = tuple[float, str]
"""Watts, and what sets them."""
_NO_FLOOR, _NO_CEILING = (-math.inf, ""), (math.inf, "")


class _Entry(NamedTuple):
    name: str
    windows: WeeklyWindows | None
    strategy: Strategy
    uses_load: bool
    acts_before_window: bool


class SiteController:
    def __init__(self, section: ControllerSection, rules: SiteRules, market: Market, load: StrategyLoad | None) -> None:
        self._rules, self._market, self._tariff = rules, market, Tariff(section.tariff, rules.zone)
        self._entries: list[_Entry] = []
        for component in sorted(section.enabled_components, key=lambda component: component.priority):
            settings, weekly = component.config, WeeklyWindows(component.schedule, rules.zone)
            windows, strategy = weekly if component.schedule else None, settings.create(weekly)
            self._entries.append(
                _Entry(
                    name=component.type,
                    windows=windows,
                    strategy=strategy,
                    uses_load=settings.uses_load,
                    acts_before_window=settings.acts_before_window,
                )
            )
        self._load = load if any(entry.uses_load for entry in self._entries) else None
        self.meter_numbers = () if self._load is None else (self._load.meter_number,)
        constraints = section.constraints
        self._emptiest, self._fullest = constraints.min_soe / 100, constraints.max_soe / 100
        self._power_floor, self._power_ceiling = _NO_FLOOR, _NO_CEILING
        if constraints.min_power is not None:
            self._power_floor = constraints.min_power * W_PER_KW, "controller.min_power"
        if constraints.max_power is not None:
            self._power_ceiling = constraints.max_power * W_PER_KW, "controller.max_power"

    def demands(self, view: BatteryView, now: Moment) -> list[Demand]:
        status, rules, utc_s = view.battery.status, self._rules, now.utc_s
        load_w = None if self._load is None else self._load.load_w(view)
        # Windows mean nothing while the clock is known to be wrong.
        if status.stale or not status.capacity_wh or view.clock_is_behind:
            return []
        floor, ceiling = self._constraints(view)
        last_load_w = self._load.last_load_w(view) if self._load is not None and load_w is None else None
        export_limit_w = view.export_limit_w
        export_room_w = math.inf if export_limit_w is None else (load_w or 0.0) + export_limit_w
        greatest_w = min(status.highest_w, ceiling[0], export_room_w)
        price = view.measurement("pricing.price_per_mwh")
        situation = Situation(
            utc_s=utc_s,
            status=status,
            load_w=load_w,
            greatest_discharge_w=greatest_w,
            market=self._market,
            utility_price_per_mwh=price,
            tariff=self._tariff,
            tick_s=rules.tick_s,
            last_load_w=last_load_w,
        )
        wishes, follows_load = [], False
        for name, windows, strategy, uses_load, acts_before_window in self._entries:
            if windows is None or windows.current(utc_s):
                follows_load |= uses_load
            elif not acts_before_window:
                continue
            if wish := strategy.wish(situation):
                wishes.append((name, wish))
        blind = follows_load and load_w is None and self._load is not None
        message = "a strategy has no reading from its meter, and does not follow the load"
        view.set_alarm("strategy_meter", blind, message)
        return as_demands(wishes, floor, ceiling)

    def _constraints(self, view: BatteryView) -> tuple[Bound, Bound]:
        status, sustainable_w = view.battery.status, view.battery.tree.sustainable_w
        rated, floor, ceiling = status.expected, self._power_floor, self._power_ceiling
        filling_w = -sustainable_w(status.capacity_wh * self._fullest - status.energy_wh) / rated.charge_efficiency
        emptying_w = sustainable_w(status.energy_wh - status.capacity_wh * self._emptiest) * rated.discharge_efficiency
        return (
            floor if floor[0] >= filling_w else (filling_w, "controller.max_soe"),
            ceiling if ceiling[0] <= emptying_w else (emptying_w, "controller.min_soe"),
        )


def as_demands(
    wishes: Iterable[tuple[str, Wish]], floor: Bound = _NO_FLOOR, ceiling: Bound = _NO_CEILING
) -> list[Demand]:
    """The last target of these wishes, highest first, within the bounds set above it and then the constraints.

    The bounds stay here: passed on, they would also hold back what a higher tier adds to the target.
    """
    (lower_w, lower_by), (upper_w, upper_by) = _NO_FLOOR, _NO_CEILING
    target_w, target_by = None, ""
    for name, (wanted_w, least_w, most_w) in wishes:
        if wanted_w is not None:
            target_w, target_by = wanted_w, name
        if most_w <= 0 < lower_w or upper_w < 0 <= least_w:
            continue  # a higher strategy has turned it round, so it sets no bound for those below
        if least_w > lower_w:
            lower_w, lower_by = least_w if least_w < upper_w else upper_w, name
        if most_w < upper_w:
            upper_w, upper_by = most_w if most_w > lower_w else lower_w, name
    if target_w is None:
        return []
    for (least_w, least_by), (most_w, most_by) in (((lower_w, lower_by), (upper_w, upper_by)), (floor, ceiling)):
        if target_w < least_w:
            target_w, target_by = least_w, least_by
        elif target_w > most_w:
            target_w, target_by = most_w, most_by
    return [Demand(target_by, Tier.STRATEGY, target=target_w)]
