"""Keeps a battery's stored state from reaching another driver, after the site file has changed its `driver`."""

import logging
from collections.abc import Callable
from typing import Any

log = logging.getLogger(__name__)


class DriverState:
    """Stores a device's snapshot with the name of its driver, and drops one that another driver made."""

    def __init__(self, battery: str, driver: str, snapshot: Callable[[], Any], restore: Callable[[Any], None]) -> None:
        self._battery, self._driver, self._snapshot, self._restore = battery, driver, snapshot, restore

    def snapshot(self) -> dict[str, Any]:
        return {"kept_by": self._driver, "state": self._snapshot()}

    def restore(self, snapshot: Any) -> None:
        if isinstance(snapshot, dict) and "kept_by" in snapshot:
            if snapshot["kept_by"] != self._driver:
                log.warning("%s: the state that its driver %s kept is dropped", self._battery, snapshot["kept_by"])
                return
            snapshot = snapshot["state"]
        try:
            if snapshot is not None:
                self._restore(snapshot)
        except (LookupError, TypeError, ValueError, AttributeError):  # the first release stored no driver's name
            log.warning("%s: its stored state does not fit the driver %s, and is dropped", self._battery, self._driver)
