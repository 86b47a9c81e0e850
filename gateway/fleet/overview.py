"""The fleet as operators see it: deliverable power, the age of the data, and who is missing."""

import asyncio
from collections.abc import Iterator, Mapping
from typing import Any

from gateway.base.errors import nearest
from gateway.der.basics.refusal import Cause, Refusal
from gateway.drivers.remote.relay import LOOP
from gateway.fleet.battery import FleetBattery
from gateway.fleet.head_end import HeadEnd
from gateway.fleet.members import FleetSite, Member

MAX_LISTED = 200
"""How many missing or unavailable members are named. The counts include them all."""


class HeadEndView:
    def __init__(self, head_end: HeadEnd, batteries: Mapping[str, FleetBattery]) -> None:
        self._head_end, self._batteries = head_end, batteries

    def overview(self) -> dict[str, Any]:
        head_end = self._head_end
        enrolled = [site for site in head_end.sites.values() if site.enrolled]
        return {
            "role": "head-end",
            "broker": head_end.section.url,
            "problem": head_end.broker.problem,
            "sites_enrolled": len(enrolled),
            "sites_online": sum(self._site_status(site) == "online" for site in enrolled),
            "sites_never_heard": [site.name for site in enrolled if not site.members and not site.sighting][
                :MAX_LISTED
            ],
            "batteries": [self._battery(battery) for battery in self._batteries.values()],
        }

    def sites(self) -> list[dict[str, Any]]:
        return [self._site(site) for site in self._head_end.sites.values()]

    def site(self, name: str) -> dict[str, Any]:
        site = self._known(name)
        return self._site(site) | {"members": [self._member(member) for member in site.members.values()]}

    def dispatches(self) -> list[dict[str, Any]]:
        """The latest, newest first."""
        return [dispatch.summary() for dispatch in reversed(self._head_end.dispatches.recent.values())]

    async def dispatch(self, identifier: str) -> dict[str, Any]:
        head_end = self._head_end
        if recent := head_end.dispatches.recent.get(identifier):
            return recent.in_full()
        database = head_end.database if identifier.isascii() else None
        if database is None or (stored := await asyncio.to_thread(database.dispatch, identifier)) is None:
            raise Refusal(Cause.UNKNOWN, f"there is no dispatch '{identifier[:60]}'")
        return stored

    async def history(self, site: str, from_s: float, to_s: float, limit: int) -> list[dict[str, Any]]:
        name, database = self._known(site).name, self._head_end.database
        readings = await asyncio.to_thread(database.readings, name, from_s, to_s, limit) if database else []
        return [reading._asdict() for reading in readings]

    def _known(self, name: str) -> FleetSite:
        if name not in (sites := self._head_end.sites):
            raise Refusal(Cause.UNKNOWN, f"there is no site '{name[:60]}'; {nearest(name[:60], sites)}")
        return sites[name]

    def _battery(self, battery: FleetBattery) -> dict[str, Any]:
        status, reading = battery.aggregate.status if battery.aggregate else None, battery.latest()
        missing, unavailable = [], []
        for group in battery.groups.values():
            for member in group.members:
                if member.battery.status.stale:
                    missing.append({"name": member.battery.name, "why": self._why_missing(group.site, member)})
                elif member.state is not None and (why := member.state.standstill):
                    unavailable.append({"name": member.battery.name, "why": why})
        never_seen = [{"name": name, "why": "it has never been heard"} for name in _named_but_absent(battery)]
        fresh = status is not None and reading is not None and not status.stale
        return {
            "name": battery.name,
            "deliverable_discharge_w": min(status.max_discharge_w, battery.ratings.max_discharge_w) if status else 0.0,
            "deliverable_charge_w": min(status.max_charge_w, battery.ratings.max_charge_w) if status else 0.0,
            "dischargeable_wh": status.dischargeable_wh if status else 0.0,
            "chargeable_wh": status.chargeable_wh if status else 0.0,
            "power_w": reading.power_w if fresh and reading else None,
            "power_estimated": bool(reading and reading.estimated),
            "soc_pct": status.soc_pct if fresh and status else None,
            "data_age_s": self._head_end.clock.utc_s() - status.measured_from_s if fresh and status else None,
            "members_total": sum(len(group.members) for group in battery.groups.values()) + len(never_seen),
            "members_missing": len(missing) + len(never_seen),
            "members_unavailable": len(unavailable),
            "missing": (missing + never_seen)[:MAX_LISTED],
            "unavailable": unavailable[:MAX_LISTED],
            "order_w": battery.ordered_w(),
            "dispatch": battery.dispatch and battery.dispatch.summary(),
        }

    def _why_missing(self, site: FleetSite, member: Member) -> str:
        if member.in_loop:
            return LOOP
        status = self._site_status(site)
        return "its site cannot read it" if status == "online" else f"its site is {status}"

    def _site_status(self, site: FleetSite) -> str:
        if not site.enrolled:
            return "revoked"
        return "online" if self._head_end.clock.monotonic_s() <= site.fresh_until_s else "offline"

    def _site(self, site: FleetSite) -> dict[str, Any]:
        status = self._site_status(site)
        states = [member.state for member in site.members.values() if member.state and not member.state.stale]
        live = states if status == "online" else []
        offered = [state for state in live if not state.unavailable]
        return {
            "name": site.name,
            "status": status,
            "data_age_s": self._head_end.clock.monotonic_s() - site.reported_at_s if site.sighting else None,
            "batteries": len(site.members),
            "power_w": sum(state.power_w or 0.0 for state in live) if live else None,
            "deliverable_discharge_w": sum(state.max_discharge_w for state in offered),
            "deliverable_charge_w": sum(state.max_charge_w for state in offered),
        }

    def _member(self, member: Member) -> dict[str, Any]:
        reading, now_s = member.latest(), self._head_end.clock.monotonic_s()
        fresh = reading is not None and not reading.stale and now_s - reading.at_s <= member.stale_after_s
        state = member.state if fresh else None
        return {
            "name": member.name,
            "tags": sorted(member.description.tags),
            "member_of": member.battery.owner and member.battery.owner.name,
            "stale": not fresh,
            "power_w": state and state.power_w,
            "soc_pct": state and state.soc_pct,
            "leased": state and bool(state.leased),
            "target_w": None if member.sent is None else member.sent.power_w,
            "unavailable": state and state.standstill,
        }


def _named_but_absent(battery: FleetBattery) -> Iterator[str]:
    for name in battery.section.members:
        site, _, own_name = name.partition("/")
        group = battery.groups.get(site)
        found = group is not None and (not own_name or any(member.name == own_name for member in group.members))
        if not found and not set(name) & set("*?["):
            yield name
