"""Makes one setpoint of every demand, and says what decided it."""

import math
from operator import attrgetter

from gateway.bal.battery import active_room_w
from gateway.bal.status import Status
from gateway.der.demand import Decision, Demand, Tier

_PRECEDENCE = attrgetter("tier", "priority", "order")


def arbitrate(demands: list[Demand], status: Status) -> Decision:
    demands.sort(key=_PRECEDENCE)
    reactive_var, _, _, var_winner = _resolve([demand for demand in demands if demand.reactive])
    power_w, requested_w, decided_by, winner = _resolve([demand for demand in demands if not demand.reactive])
    reactive_var = min(max(reactive_var, -status.max_var), status.max_var)
    if not status.lowest_w <= power_w <= status.highest_w:
        left_wh = status.dischargeable_wh if power_w > 0 else status.chargeable_wh
        decided_by = "device_limit" if left_wh > 1e-6 else "soc_limit"
        power_w = min(max(power_w, status.lowest_w), status.highest_w)
    if reactive_var and abs(power_w) > (room_w := active_room_w(status, reactive_var)):
        power_w, decided_by = math.copysign(room_w, power_w), "va_limit"
    winner = winner or var_winner
    if winner is None:
        return Decision(decided_by=decided_by)
    return Decision(power_w + 0.0, reactive_var + 0.0, requested_w, decided_by, winner.tier, winner.origin)


def _resolve(demands: list[Demand]) -> tuple[float, float, str, Demand | None]:
    """The value, the value before bounds, what decided it, and the demand that asked for it."""
    lower, upper, lower_by, upper_by = -math.inf, math.inf, "", ""
    requested, value, decided_by = 0.0, 0.0, "idle"
    winner: Demand | None = None
    for demand in demands:
        if winner is not None and winner.tier is not Tier.STRATEGY:
            break
        if demand.lower > lower:
            lower, lower_by = min(demand.lower, upper), demand.source
        if demand.upper < upper:
            upper, upper_by = max(demand.upper, lower), demand.source
        if demand.target is not None:
            winner, requested = demand, demand.target
    if winner is not None:
        value, decided_by = requested, winner.source
    if value > upper:
        value, decided_by = upper, upper_by
    elif value < lower:
        value, decided_by = lower, lower_by
    return value, requested, decided_by, winner
