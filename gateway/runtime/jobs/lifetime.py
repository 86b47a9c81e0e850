"""Puts the gateway's starts and stops in the audit trail, where they explain the gaps in the history."""

from gateway.base.utc import utc_text
from gateway.der.basics.roles import GATEWAY
from gateway.der.commands.ports import AuditEntry
from gateway.der.plant import SITE
from gateway.runtime.site import Site

STARTED, STOPPED = "gateway.started", "gateway.stopped"


def build(site: Site) -> None:
    if site.state is not None and not site.virtual:
        site.services["lifetime"] = Lifetime(site)


class Lifetime:
    def __init__(self, site: Site) -> None:
        self._plant = site.plant
        self._last_run: dict[str, float | bool] = {}
        self._stopped = False
        site.keep("lifetime", self)

    def snapshot(self) -> dict[str, float | bool]:
        return {"alive_s": self._plant.clock.utc_s(), "stopped": self._stopped}

    def restore(self, snapshot: dict[str, float | bool]) -> None:
        self._last_run = snapshot

    async def start(self) -> None:
        message = ""
        if self._last_run and not self._last_run["stopped"]:
            message = f"after a crash or a power cut; it last ran at {utc_text(self._last_run['alive_s'])}"
        self._record(STARTED, message)

    async def stop(self) -> None:
        self._stopped = True
        self._record(STOPPED, "")

    def _record(self, event: str, message: str) -> None:
        self._plant.journal.record(
            AuditEntry(utc_s=self._plant.clock.utc_s(), origin=GATEWAY, unit=SITE, signal=event, message=message)
        )
