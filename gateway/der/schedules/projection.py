"""Where scheduled power would take a battery's charge. It is a preview: it knows of no other mode or strategy."""

from collections.abc import Iterable

from gateway.bal.status import Status
from gateway.der.schedules.schedule import AGC, CHARGE_DISCHARGE
from gateway.der.schedules.spans import Span

PROJECTED_TYPES = (CHARGE_DISCHARGE, AGC)


def scheduled_power_w(status: Status, span: Span) -> float:
    rated = status.expected
    rating_w = rated.max_discharge_w if span.value > 0 else rated.max_charge_w
    return span.value / 100 * rating_w if span.type == CHARGE_DISCHARGE else min(max(span.value, -rating_w), rating_w)


def projected_soc_pct(status: Status, spans: Iterable[Span], from_s: float, to_s: float) -> list[tuple[float, float]]:
    """The corners of the charge over time, from spans of one of `PROJECTED_TYPES`. Empty without a fresh reading."""
    if status.stale or not status.capacity_wh:
        return []
    energy_wh = status.energy_wh
    lowest_wh, highest_wh = energy_wh - status.dischargeable_wh, energy_wh + status.chargeable_wh
    corners = [(from_s, energy_wh)]
    for span in spans:
        drain_w = status.expected.dc_power_w(scheduled_power_w(status, span))
        if drain_w:
            room_wh = energy_wh - lowest_wh if drain_w > 0 else highest_wh - energy_wh
            runs_s = min(span.end_s - span.start_s, max(room_wh, 0.0) / abs(drain_w) * 3600)
            corners.append((span.start_s, energy_wh))
            energy_wh -= drain_w * runs_s / 3600
            corners.append((span.start_s + runs_s, energy_wh))
    return [(at_s, 100 * wh / status.capacity_wh) for at_s, wh in (*corners, (to_s, energy_wh))]
