"""When a published imbalance is a usable guess at how this settlement period will end."""

from pydantic import Field

from gateway.base.section import NonNegative, Section
from gateway.der.basics.market import Imbalance
from gateway.der.basics.settlement import PERIOD_S
from gateway.der.strategies.strategy import Situation

SETTLED_AFTER_S = 600
"""Before this, a period's own estimate rests on too little."""


class CarryOver(Section):
    """Lets the previous period's figures stand in, early in a period."""

    cutoff_s: float = Field(gt=0, le=PERIOD_S, description="Until this far into the period")
    min_volume_mwh: NonNegative = Field(default=0, description="Only after an imbalance of at least this size")


def predict(now: Situation, when_short: CarryOver | None, when_long: CarryOver | None) -> Imbalance | None:
    market = now.market
    elapsed_s = now.utc_s - market.period_start_s
    if elapsed_s >= SETTLED_AFTER_S and (current := market.imbalance()) is not None:
        return current
    if (previous := market.imbalance(periods_ago=1)) is None:
        return None
    rule = when_short if previous.short else when_long
    usable = rule is not None and elapsed_s < rule.cutoff_s and abs(previous.niv_mwh) >= rule.min_volume_mwh
    return previous if usable else None
