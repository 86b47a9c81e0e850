"""When the site last ran, as ledger.db keeps it."""

from collections.abc import Mapping
from typing import Any

from gateway.der.functions.clock import TIMERS_MOVED_BY
from gateway.der.plant import SITE, Plant
from gateway.der.ports import StoredSettings
from gateway.store.ledger import LAST_ALIVE

_TIMERS_MOVED_BY = "last_alive_timers_moved_by_s"


def mark(plant: Plant) -> dict[str, float]:
    """Nothing while the stored settings lag behind: a target among them may have ended."""
    now_s = plant.time.now().utc_s
    plant.journal.flush_settings()
    return {LAST_ALIVE: now_s, _TIMERS_MOVED_BY: plant.site[TIMERS_MOVED_BY]} if plant.journal.up_to_date else {}


def last_alive_s(snapshots: Mapping[str, Any], settings: StoredSettings) -> float | None:
    """On the same clock as the stored timers, which may have followed a step since."""
    if LAST_ALIVE not in snapshots:
        return None
    return float(
        snapshots[LAST_ALIVE] + settings.get((SITE, TIMERS_MOVED_BY), 0.0) - snapshots.get(_TIMERS_MOVED_BY, 0.0)
    )
