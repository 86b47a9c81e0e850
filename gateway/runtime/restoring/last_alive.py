"""When the site last ran, as ledger.db keeps it."""

import math
from collections.abc import Mapping
from typing import Any

from gateway.der.commands.ports import StoredSettings
from gateway.der.control.clock import TIMERS_MOVED_BY
from gateway.der.control.restart import AGE_UNKNOWN
from gateway.der.modes.mode import MODES
from gateway.der.plant import SITE, Plant
from gateway.der.schedules.overrides import OVERRIDES
from gateway.store.ledger import LAST_ALIVE

_TIMERS_MOVED_BY = "last_alive_timers_moved_by_s"


def mark(plant: Plant) -> dict[str, float]:
    """The snapshots that say that the site is running now.

    Empty while some settings are not stored yet. A stored target may have ended meanwhile, and must not look recent.
    """
    now_s = plant.time.follow_clock().utc_s
    plant.journal.flush_settings()
    return {LAST_ALIVE: now_s, _TIMERS_MOVED_BY: plant.site[TIMERS_MOVED_BY]} if plant.journal.up_to_date else {}


def last_alive_s(snapshots: Mapping[str, Any], settings: StoredSettings) -> float:
    """When the last run was last alive, in UTC, or minus infinity if that is unknown.

    If a step of the clock has moved the stored timers since, this time is moved with them.
    """
    if LAST_ALIVE not in snapshots:
        return -math.inf
    return float(
        snapshots[LAST_ALIVE] + settings.get((SITE, TIMERS_MOVED_BY), 0.0) - snapshots.get(_TIMERS_MOVED_BY, 0.0)
    )


def left_behind(plant: Plant, settings: StoredSettings) -> StoredSettings:
    """The changes to the stored settings for the direct targets that this run cannot carry out.

    Such a target's battery is gone, or lacks the mode. Without these rows a later start would take the target for a
    recent one, and resume it.
    """
    rows: dict[tuple[str, str], Any] = {}
    for name, signal in settings:
        if signal == OVERRIDES or (signal in MODES and MODES[signal].is_direct):
            if name not in plant.units:
                rows[name, AGE_UNKNOWN] = True
            elif not plant.units[name].supports(signal):
                rows[name, signal] = None
    return rows
