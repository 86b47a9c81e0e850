"""What a strategy is given, and what it answers. Watts are positive on discharge."""

import math
from typing import ClassVar, NamedTuple, Protocol

from gateway.bal.status import Status
from gateway.base.section import Section
from gateway.der.basics.market import Market
from gateway.der.basics.settlement import PERIOD_S
from gateway.der.control.meter_limit import EXPORT, IMPORT, most_without_meter_w
from gateway.der.strategies.tariff import Tariff
from gateway.der.strategies.windows import WeeklyWindows

W_PER_KW = 1000
FINAL_STRETCH_S = 600.0
"""Within this of a deadline, a request stops rising."""
_NEGLIGIBLE_WH = 1e-6


class Situation(NamedTuple):
    utc_s: float
    status: Status
    load_w: float | None
    """What the meter would read if this battery were idle. None without a fresh reading."""
    greatest_discharge_w: float
    """What the battery, the constraints and the site's export limit allow now."""
    market: Market
    utility_price_per_mwh: float | None
    """Set while the MESA pricing mode is in force."""
    tariff: Tariff
    tick_s: float
    last_load_w: float | None = None
    """While the meter is lost, the load when it was last good."""

    @property
    def period_end_s(self) -> float:
        return self.market.period_start_s + PERIOD_S

    def gap_wh(self, soe_pct: float) -> float:
        """The AC energy that would bring the battery to this state. Positive is discharge."""
        status = self.status
        gap_wh = status.energy_wh - status.capacity_wh * soe_pct / 100
        return status.expected.ac_power_w(gap_wh) if abs(gap_wh) > _NEGLIGIBLE_WH else 0.0


class Wish(NamedTuple):
    target_w: float | None = None
    lower_w: float = -math.inf
    upper_w: float = math.inf
    """The bounds are for strategies of lower priority."""


def at_least(power_w: float) -> Wish | None:
    """Charge or discharge at this power, and let lower strategies go further the same way."""
    if power_w > 0:
        return Wish(power_w, lower_w=power_w)
    return Wish(power_w, upper_w=power_w) if power_w else None


def exactly(power_w: float) -> Wish:
    return Wish(target_w=power_w, lower_w=power_w, upper_w=power_w)


def import_within(limit_w: float, now: Situation) -> Wish:
    if now.load_w is None:
        return Wish(lower_w=min(-most_without_meter_w(IMPORT, limit_w, now.last_load_w), 0.0))
    excess_w = now.load_w - limit_w
    return Wish(excess_w if excess_w >= 0 else None, lower_w=excess_w)


def export_within(limit_w: float, now: Situation) -> Wish:
    if now.load_w is None:
        return Wish(upper_w=max(most_without_meter_w(EXPORT, limit_w, now.last_load_w), 0.0))
    room_w = now.load_w + limit_w
    return Wish(room_w if room_w <= 0 else None, upper_w=room_w)


class DeadlinePacer:
    """Spreads an energy over the time to a deadline.

    Energy over time left would soar at the end, and a floor under the time would never arrive. So in the final
    stretch the power is capped at the most that a whole stretch has called for: a steady run still ends on time.
    """

    def __init__(self) -> None:
        self._deadline_s = 0.0
        self._cap_w = 0.0

    def power_w(self, gap_wh: float, deadline_s: float, now: Situation) -> float:
        left_s = deadline_s - now.utc_s
        even_w = gap_wh * 3600 / (left_s if left_s > now.tick_s else now.tick_s)
        if left_s >= FINAL_STRETCH_S:
            self._deadline_s, self._cap_w = deadline_s, even_w
            return even_w
        unhurried_w = gap_wh * 3600 / FINAL_STRETCH_S
        same_run = deadline_s == self._deadline_s and gap_wh * self._cap_w > 0
        if not same_run or abs(unhurried_w) > abs(self._cap_w):
            self._deadline_s, self._cap_w = deadline_s, unhurried_w
        return min(even_w, self._cap_w, key=abs)


class Strategy(Protocol):
    def wish(self, now: Situation) -> Wish | None: ...


class StrategySettings(Section):
    """The `config` of a component."""

    acts_before_window: ClassVar[bool] = False

    @property
    def needs_load(self) -> bool:
        """Whether it can do nothing without a meter."""
        return False

    @property
    def uses_load(self) -> bool:
        return self.needs_load

    @property
    def needs_imbalance(self) -> bool:
        """Whether it can do nothing without a feed of the imbalance."""
        return False

    @property
    def uses_imbalance(self) -> bool:
        return self.needs_imbalance

    @property
    def needs_schedule(self) -> bool:
        return False

    def create(self, windows: WeeklyWindows) -> Strategy:
        """The strategy is asked only inside its windows, unless it `acts_before_window`."""
        raise NotImplementedError
