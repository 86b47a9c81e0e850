"""Makes one setpoint of every demand, and says what decided it.

It works in three steps, because each needs the one before: `resolve` for the ordinary demands, `with_emergency` for
what the emergency modes add to that, and `decide` once the reactive demands have seen the watts.
"""

import math
from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

from gateway.bal.battery import active_room_w
from gateway.bal.status import Status
from gateway.der.demand import Decision, Demand, Rule, Tier

_PRECEDENCE = attrgetter("tier", "priority", "order")


class Outcome(NamedTuple):
    """Watts, or vars."""

    value: float = 0.0
    requested: float = 0.0
    """Before any bound or limit."""
    decided_by: str = "idle"
    winner: Demand | None = None
    """The highest demand that asked for the value."""
    cap: float = math.inf
    capped_by: str = ""


NOTHING = Outcome()


def arbitrate(demands: Sequence[Demand], status: Status) -> Decision:
    """All the steps at once, for ordinary demands that are all known beforehand."""
    active = within_device_limits(resolve([demand for demand in demands if not demand.reactive]), status)
    return decide(active, resolve([demand for demand in demands if demand.reactive]), status)


def resolve(demands: list[Demand]) -> Outcome:
    """For the tiers below the emergency modes."""
    if not demands:
        return NOTHING
    demands.sort(key=_PRECEDENCE)
    lower, upper, cap = -math.inf, math.inf, math.inf
    lower_by = upper_by = capped_by = winner = aimer = None
    target = adjustment = 0.0
    for demand in demands:
        asks = demand.target is not None or demand.adjustment or demand.rule is Rule.ADDS
        if winner is not None and not _may_join(demand, bool(asks), winner, aimer):
            continue
        if demand.lower > lower:
            lower, lower_by = min(demand.lower, upper), demand
        if demand.upper < upper:
            upper, upper_by = max(demand.upper, lower), demand
        if demand.rule is Rule.CAPS:
            cap, capped_by = max(demand.upper, lower), demand
        if not asks:
            continue
        adjustment += demand.adjustment
        if demand.target is not None:
            target, aimer = demand.target + (target if demand.rule is Rule.ADDS else 0.0), demand
        if winner is None or (winner.tier is Tier.STRATEGY and demand is aimer):
            winner = demand
    value = requested = target + adjustment
    decider = winner if adjustment or aimer is None or (winner is not None and winner.tier is aimer.tier) else aimer
    if value > upper:
        value, winner, decider = upper, decider or upper_by, upper_by
    elif value < lower:
        value, winner, decider = lower, decider or lower_by, lower_by
    else:
        winner = decider
    source = "idle" if decider is None else decider.source
    return Outcome(value, requested, source, winner, cap, "" if capped_by is None else capped_by.source)


def _may_join(demand: Demand, asks: bool, winner: Demand, aimer: Demand | None) -> bool:
    """Whether a demand still counts, below one that has asked for power. `aimer` gave the last target."""
    if demand.tier is Tier.MODE and asks:
        return demand.rule is Rule.ADDS and winner.rule is Rule.ADDS
    return aimer is None or aimer.tier is Tier.STRATEGY


def with_emergency(outcome: Outcome, demands: Sequence[Demand]) -> Outcome:
    """Emergency modes add to the outcome, beyond every bound but a cap."""
    acting = [demand for demand in demands if demand.adjustment]
    if not acting:
        return outcome
    winner = min(acting, key=_PRECEDENCE)
    added = sum(demand.adjustment for demand in acting)
    value, decided_by = outcome.value + added, winner.source
    if value > outcome.cap:
        value, decided_by = outcome.cap, outcome.capped_by
    return Outcome(value, outcome.requested + added, decided_by, winner)


def within_device_limits(outcome: Outcome, status: Status) -> Outcome:
    power_w = outcome.value
    limited_w = min(max(power_w, status.lowest_w), status.highest_w)
    if limited_w == power_w:
        return outcome
    left_wh = status.dischargeable_wh if power_w > 0 else status.chargeable_wh
    return Outcome(limited_w, outcome.requested, "device_limit" if left_wh > 1e-6 else "soc_limit", *outcome[3:])


def decide(active: Outcome, reactive: Outcome, status: Status, var_fraction: float = 1.0) -> Decision:
    """Vars win at the VA limit. `var_fraction` is the part of them that a start or stop ramp allows."""
    power_w, decided_by, reactive_var = active.value, active.decided_by, reactive.value
    if reactive_var:
        most_var = status.max_var * var_fraction
        reactive_var = min(max(reactive_var, -most_var), most_var)
        if abs(power_w) > (room_w := active_room_w(status, reactive_var) + abs(status.held_w)) + 1e-6:
            power_w, decided_by = math.copysign(room_w, power_w), "va_limit"
    winner = active.winner or reactive.winner
    if winner is None:
        return Decision(decided_by=decided_by)
    if active.winner is None:
        decided_by = reactive.decided_by
    return Decision(power_w + 0.0, reactive_var + 0.0, active.requested, decided_by, winner.tier, winner.origin)
