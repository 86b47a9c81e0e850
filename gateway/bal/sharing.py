"""Arithmetic that divides a quantity among batteries."""

import math
from collections.abc import Sequence
from enum import StrEnum


class Policy(StrEnum):
    """Who gains from a surplus, and who bears a deficit, among partitions ordered top first."""

    PROPORTIONAL = "proportional"
    TRANCHED = "tranched"
    RESERVED = "reserved"


def fill(total: float, weights: Sequence[float], caps: Sequence[float]) -> list[float]:
    """Divide `total` in proportion to the weights. What a part cannot take goes to the others."""
    parts = [0.0] * len(weights)
    room = {i: caps[i] / weight for i, weight in enumerate(weights) if weight > 0.0 and caps[i] > 0.0}
    weight_left = math.fsum(map(weights.__getitem__, room))
    for i in sorted(room, key=room.__getitem__):
        weight, cap = weights[i], caps[i]
        share = total * weight / weight_left if weight_left > weight else total
        parts[i] = share = cap if share > cap else share if share > 0.0 else 0.0
        total -= share
        weight_left -= weight
    return parts


def lay_over(
    policy: Policy,
    total: float,
    booked: Sequence[float],
    shares: Sequence[float],
    lows: Sequence[float],
    highs: Sequence[float],
) -> list[float]:
    """Make the booked amounts add up to `total`, by the policy, each within its low and high."""
    if policy is Policy.PROPORTIONAL:
        return _shift_in_proportion(total, booked, shares, lows, highs)
    parts = [min(max(amount, low), high) for amount, low, high in zip(booked, lows, highs, strict=True)]
    difference = total - sum(parts)
    top_first = difference > 0 and policy is Policy.TRANCHED
    for i in range(len(parts)) if top_first else reversed(range(len(parts))):
        moved = min(max(parts[i] + difference, lows[i]), highs[i])
        difference -= moved - parts[i]
        parts[i] = moved
    return parts


def share_out(policy: Policy, now: float, expected: float, shares: Sequence[float]) -> list[float]:
    """Divide a capacity or a limit among partitions. The policy says who bears its difference from `expected`."""
    if policy is Policy.PROPORTIONAL or now in (0, expected):
        return [now * share for share in shares]
    count = len(shares)
    return lay_over(policy, now, [expected * share for share in shares], shares, [0.0] * count, [math.inf] * count)


def _shift_in_proportion(
    total: float, booked: Sequence[float], shares: Sequence[float], lows: Sequence[float], highs: Sequence[float]
) -> list[float]:
    """Find the one shift for which booked + shift * share, kept in bounds, adds up to the total."""
    rows = list(zip(booked, shares, lows, highs, strict=True))
    shift = total - sum(booked)
    if all(low <= amount + shift * share <= high for amount, share, low, high in rows):
        return [amount + shift * share for amount, share, _, _ in rows]
    # The sum rises piecewise linearly with the shift: walk its corners until it reaches the total.
    corners = sorted(
        corner
        for amount, share, low, high in rows
        for corner in (((low - amount) / share, share), ((high - amount) / share, -share))
    )
    shift, reached, slope = corners[0][0], sum(lows), 0.0
    for corner_shift, slope_change in corners:
        rise = slope * (corner_shift - shift)
        if rise > 0 and reached + rise >= total:
            shift += (total - reached) / slope
            break
        shift, reached, slope = corner_shift, reached + rise, slope + slope_change
    return [min(max(amount + shift * share, low), high) for amount, share, low, high in rows]
