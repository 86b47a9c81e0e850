"""The record of each dispatch: what was asked of each site, its acknowledgement, and the energy it delivered."""

import secrets
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from gateway.net.messages import Receipt

DISPATCHES_IN_MEMORY = 20
MAX_RUNS_PER_SITE = 100


@dataclass(slots=True)
class SitePart:
    power_w: float = 0.0
    """The site's share, as last sent."""
    acknowledged_s: float | None = None
    """When the site first accepted the whole of a command: UTC, on the head-end's clock."""
    refused: dict[str, str] = field(default_factory=dict)
    delivered_wh_by_run: dict[str, float] = field(default_factory=dict)
    """A site counts from zero each time it starts."""


@dataclass(slots=True)
class DispatchRecord:
    """One order to a fleet battery, from when it is given until it is changed or withdrawn. Times are UTC."""

    id: str
    battery: str
    power_w: float
    issued_s: float
    expires_s: float
    """When its leases run out. Each renewal moves it."""
    ended_s: float | None = None
    sites: dict[str, SitePart] = field(default_factory=dict)

    def summary(self) -> dict[str, Any]:
        parts = self.sites.values()
        times_s = [part.acknowledged_s for part in parts if part.acknowledged_s is not None]
        return {
            "id": self.id,
            "battery": self.battery,
            "power_w": self.power_w,
            "issued_s": self.issued_s,
            "expires_s": self.expires_s,
            "ended_s": self.ended_s,
            "sites_asked": len(parts),
            "sites_acknowledged": len(times_s),
            "sites_refusing": sum(bool(part.refused) for part in parts),
            "acknowledged_within_s": max(times_s) - self.issued_s if times_s and len(times_s) == len(parts) else None,
            "delivered_wh": sum(sum(part.delivered_wh_by_run.values()) for part in parts),
        }

    def in_full(self) -> dict[str, Any]:
        sites = {
            name: {
                "power_w": part.power_w,
                "acknowledged_s": part.acknowledged_s,
                "refused": part.refused,
                "delivered_wh": sum(part.delivered_wh_by_run.values()),
                "delivered_wh_by_run": dict(part.delivered_wh_by_run),
            }
            for name, part in self.sites.items()
        }
        return self.summary() | {"sites": sites}


class DispatchLog:
    def __init__(self) -> None:
        self.recent: dict[str, DispatchRecord] = {}
        """Oldest first."""
        self.unsaved: dict[str, DispatchRecord] = {}

    def restore(self, stored: Iterable[Mapping[str, Any]], now_s: float) -> None:
        for each in stored:
            sites = {
                name: SitePart(part["power_w"], part["acknowledged_s"], part["refused"], part["delivered_wh_by_run"])
                for name, part in each["sites"].items()
            }
            ended_s = each["ended_s"] or min(each["expires_s"], now_s)
            head = {key: each[key] for key in ("id", "battery", "power_w", "issued_s", "expires_s")}
            self.recent[each["id"]] = DispatchRecord(**head, ended_s=ended_s, sites=sites)

    def open(self, battery: str, power_w: float, now_s: float) -> DispatchRecord:
        dispatch = DispatchRecord(
            id=secrets.token_hex(6), battery=battery, power_w=power_w, issued_s=now_s, expires_s=now_s
        )
        self.recent[dispatch.id] = self.unsaved[dispatch.id] = dispatch
        for old in [each for each in self.recent.values() if each.ended_s is not None][:-DISPATCHES_IN_MEMORY]:
            del self.recent[old.id]
        return dispatch

    def close(self, dispatch: DispatchRecord, now_s: float) -> None:
        dispatch.ended_s = now_s
        self.unsaved[dispatch.id] = dispatch

    def sent(self, dispatch: DispatchRecord, site: str, power_w: float, expires_s: float) -> None:
        dispatch.sites.setdefault(site, SitePart()).power_w = power_w
        dispatch.expires_s = expires_s
        self.unsaved[dispatch.id] = dispatch

    def acknowledged(self, site: str, receipt: Receipt, now_s: float) -> None:
        if part := self._part(receipt.dispatch or "", site):
            part.refused = receipt.refused
            if part.acknowledged_s is None and not receipt.refused:
                part.acknowledged_s = now_s
            self._changed(receipt.dispatch or "")

    def delivered(self, site: str, run: str, delivered_wh: Mapping[str, float]) -> None:
        for identifier, energy_wh in delivered_wh.items():
            runs = part.delivered_wh_by_run if (part := self._part(identifier, site)) else None
            if runs is not None and runs.get(run) != energy_wh and (run in runs or len(runs) < MAX_RUNS_PER_SITE):
                runs[run] = energy_wh
                self._changed(identifier)

    def _part(self, identifier: str, site: str) -> SitePart | None:
        return self.recent[identifier].sites.get(site) if identifier in self.recent else None

    def _changed(self, identifier: str) -> None:
        self.unsaved[identifier] = self.recent[identifier]
