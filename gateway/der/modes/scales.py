"""What the percentages are of."""

import math

from gateway.bal.status import Ratings, Status
from gateway.der.curves.curve import Y


def rating_w(rated: Ratings, direction: float) -> float:
    return rated.max_discharge_w if direction > 0 else rated.max_charge_w


def watts(rated: Ratings, pct: float) -> float:
    """A signed percentage of the expected rating in its own direction."""
    return pct / 100.0 * (rated.max_discharge_w if pct > 0.0 else rated.max_charge_w)


def reactive_var(status: Status, pct: float, units: int) -> float:
    """Vars win at the VA limit, so the available vars do not depend on the watts."""
    if units == Y.MAX_VAR_PCT:
        return pct / 100.0 * status.expected.max_var
    if units == Y.VAR_AS_MAX_VA_PCT:
        return pct / 100.0 * (status.expected.max_va or status.expected.max_discharge_w)
    return pct / 100.0 * (status.max_var if units == Y.AVAILABLE_VAR_PCT else status.expected.max_discharge_w)


def var_for_power_factor(power_w: float, power_factor: float, max_va: float) -> float:
    """The size of the vars. At the VA limit they are those that keep the power factor once the watts have yielded."""
    if not power_w:
        return 0.0
    apparent_va = abs(power_w) / max(power_factor, 1e-6)
    return min(apparent_va, max_va or math.inf) * math.sqrt(1 - power_factor**2)


def beyond(value: float, low: float, high: float) -> float:
    """How far the value is outside a deadband, with its sign."""
    return value - high if value > high else value - low if value < low else 0.0
