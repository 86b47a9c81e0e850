"""The site's import and export limits, which hold for all local batteries together."""

import math
from collections.abc import Sequence

from gateway.der.demand import Decision, Tier


def excess_w(wanted_w: float, load_w: float, import_limit_w: float | None, export_limit_w: float | None) -> float:
    """By how much the batteries' net power passes a limit: positive is too much discharge, negative too much charge."""
    grid_w = load_w - wanted_w
    if import_limit_w is not None and grid_w > import_limit_w:
        return import_limit_w - grid_w
    if export_limit_w is not None and -grid_w > export_limit_w:
        return -grid_w - export_limit_w
    return 0.0


def cut(wanted: Sequence[Decision], excess: float) -> list[Decision]:
    """Cut toward zero, the lowest tier first and in proportion within a tier. Nothing is ever made to run."""
    permitted = list(wanted)
    sign, left_w = math.copysign(1.0, excess), abs(excess)
    decided_by = "export_limit" if excess > 0 else "import_limit"
    for tier in reversed(Tier):
        if left_w <= 0:
            break
        members = [i for i, decision in enumerate(wanted) if decision.tier is tier and decision.power_w * sign > 0]
        if total_w := sum(abs(wanted[i].power_w) for i in members):
            kept = max(1 - left_w / total_w, 0.0)
            left_w -= total_w
            for i in members:
                permitted[i] = wanted[i]._replace(power_w=wanted[i].power_w * kept + 0.0, decided_by=decided_by)
    return permitted
