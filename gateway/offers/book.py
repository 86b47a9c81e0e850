"""The book of accepted offers: takes them on, meters them, and lets them go."""

import contextlib
import itertools
import secrets
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from gateway.der.basics.moment import Moment
from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.basics.roles import GATEWAY, Origin
from gateway.der.commands.booking import submit, withdraw
from gateway.der.commands.ports import AuditEntry, StorageError
from gateway.der.plant import SITE, Plant
from gateway.der.schedules.schedule import Schedule, schedule_signal
from gateway.drivers.section import LogicalBatterySection
from gateway.offers.bounds import Situation, conflicts
from gateway.offers.contract import Contract, Delivery, Stage
from gateway.offers.model import Offer, Span
from gateway.offers.portfolio import assets_of, site_headroom_kw
from gateway.offers.scheduling import book, held_by_others
from gateway.offers.section import OffersSection
from gateway.store.settings import Records

MAX_OPEN = 100
MAX_CLOSED = 200
_FIRST_IDENTITY = 1_000_000_000  # far from the numbers that masters choose


class Book:
    def __init__(
        self, plant: Plant, terms: Mapping[str, LogicalBatterySection], section: OffersSection, records: Records
    ) -> None:
        self.plant, self.section = plant, section
        self._terms, self._records = terms, records
        restored = (Contract.restored(key, record) for key, record in records.all().items())
        self.contracts = {contract.id: contract for contract in sorted(restored, key=lambda each: each.accepted_s)}
        self._open = [contract for contract in self.contracts.values() if contract.stage is Stage.ACCEPTED]
        self._metered: Moment | None = None
        plant.tick_hooks.append(self._tick)
        plant.topology_listeners.append(self._withdraw_from_lost_batteries)

    @property
    def metered_to_s(self) -> float:
        return (self._metered or self.plant.now).utc_s

    def situation(self, origin: Origin | None = None) -> Situation:
        """The present state. With `origin`, only the batteries for which it has a role can be offered."""
        plant, now_s = self.plant, self.plant.clock.utc_s()
        ours = [booking for contract in self._open for booking in contract.bookings]
        assets = [
            replace(asset, busy=tuple(held_by_others(plant.ders[asset.name], ours, now_s)))
            for asset in assets_of(plant, self._terms)
        ]
        if origin is not None and origin.batteries is not None:
            outside = f"is outside the role of {origin.name}"
            assets = [a if a.name in origin.batteries else replace(a, unavailable=outside) for a in assets]
        import_kw, export_kw = site_headroom_kw(plant)
        accepted = [contract.offer for contract in self._open]
        return Situation(
            assets=assets, accepted=accepted, now_s=now_s, site_import_kw=import_kw, site_export_kw=export_kw
        )

    def accept(self, key: str, offer: Offer, origin: Origin) -> Contract:
        """Check the offer again, and schedule all of its plans or none, with the caller's role. Raises Refusal."""
        plant, situation = self.plant, self.situation()
        moving = [name for name in offer.plans_kw if offer.hold(name)]
        if reason := next(conflicts(situation, offer), None):
            raise self._refused(origin, key, f"the offer no longer holds: {reason}; ask for new offers")
        if len(self._open) >= MAX_OPEN:
            raise self._refused(origin, key, f"{MAX_OPEN} accepted offers are still to run; wait, or withdraw one")
        identities = itertools.count(_FIRST_IDENTITY + secrets.randbelow(_FIRST_IDENTITY))
        booked = []
        for name in moving:
            taken = [hold for other in situation.accepted if (hold := other.hold(name))]
            booked += book(plant.ders[name], offer, taken, identities, self.section.schedule_priority)
        request = plant.begin(origin)
        request.add(write for booking, schedule in booked for write in submit(booking.battery, booking.slot, schedule))

        members = {place: [name for name in moving if place in self._terms[name].locations] for place in offer.asked_kw}
        contract = Contract(
            id=key,
            offer=offer,
            members=members,
            bookings=[booking for booking, _ in booked],
            accepted_by=str(origin),
            accepted_s=situation.now_s,
        )
        # The record goes first: after a crash between the two, a promise without schedules shows as interrupted.
        self._records.put(key, contract.stored())
        try:
            request.commit()
        except Refusal:
            with contextlib.suppress(StorageError):
                self._records.delete(key)
            raise
        self.contracts[key] = contract
        self._open.append(contract)
        summary = f"{offer.energy_kwh:.4g} kWh at {offer.location}, for {offer.price:.2f}"
        plant.journal.record(
            AuditEntry(utc_s=situation.now_s, origin=origin, unit=SITE, signal="offer.accept", new=key, message=summary)
        )
        return contract

    def withdraw(self, key: str, origin: Origin) -> Contract:
        """Take back whichever of its schedules are still ready, all or none, with the caller's role."""
        plant, contract = self.plant, self.contract(key)
        if contract.stage is Stage.ACCEPTED:
            ready = [booking for booking in contract.bookings if booking.is_ready(plant.ders.get(booking.battery))]
            plant.apply([write for each in ready for write in withdraw(each.battery, each.slot, erase=True)], origin)
            self._close(contract, Stage.WITHDRAWN)
            plant.journal.record(
                AuditEntry(utc_s=plant.clock.utc_s(), origin=origin, unit=SITE, signal="offer.withdraw", new=key)
            )
        return contract

    def relying_on(self, batteries: Collection[str]) -> list[Contract]:
        """The accepted offers that still have work for any of these batteries."""
        now_s = self.plant.clock.utc_s()
        return [each for each in self._open if any(b.battery in batteries and b.end_s > now_s for b in each.bookings)]

    def contract(self, key: str) -> Contract:
        if key not in self.contracts:
            raise Refusal(Cause.UNKNOWN, f"no offer '{key[:40]}' has been accepted")
        return self.contracts[key]

    def rename(self, renames: Mapping[str, str]) -> None:
        """Follow batteries to their new names."""
        for contract in self._open:
            plans_kw = {renames.get(name, name): plan for name, plan in contract.offer.plans_kw.items()}
            contract.offer = replace(contract.offer, plans_kw=plans_kw)
            contract.members = {place: [renames.get(n, n) for n in names] for place, names in contract.members.items()}
            contract.bookings = [b._replace(battery=renames.get(b.battery, b.battery)) for b in contract.bookings]

    def snapshot(self) -> dict[str, Any] | None:
        running = (contract for contract in self._open if contract.span.start_s < self.metered_to_s)
        return {contract.id: contract.stored_delivery() for contract in running} or None

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        for contract in self._open:
            if contract.id in snapshot:
                contract.delivery = Delivery(**snapshot[contract.id])

    def _refused(self, origin: Origin, key: str, message: str) -> Refusal:
        entry = AuditEntry(
            utc_s=self.plant.clock.utc_s(),
            origin=origin,
            unit=SITE,
            signal="offer.accept",
            new=key,
            refusal=Cause.IN_USE,
            message=message,
        )
        self.plant.journal.record(entry)
        return Refusal(Cause.IN_USE, message)

    def _withdraw_from_lost_batteries(self) -> None:
        """An offer is all or nothing, so its schedules on the other batteries go too."""
        plant = self.plant
        booked = {booking.battery for contract in self._open for booking in contract.bookings}
        lost = sorted(name for name in booked if name not in plant.ders or plant.ders[name].battery.owner is not None)
        for contract in self.relying_on(lost):
            names = ", ".join(name for name in lost if any(each.battery == name for each in contract.bookings))
            why = f"offer {contract.id} cannot be delivered, as {names} has an owner or is gone"
            for booking in contract.bookings:
                if booking.is_ready(plant.ders.get(booking.battery)):
                    plant.ders[booking.battery].schedules.withdraw(booking.slot, why)
                    plant.ders[booking.battery].amend({schedule_signal(booking.slot): Schedule()})
            entry = AuditEntry(
                utc_s=plant.clock.utc_s(),
                origin=GATEWAY,
                unit=SITE,
                signal="offer.withdraw",
                new=contract.id,
                message=why,
            )
            plant.journal.record(entry)
            with contextlib.suppress(StorageError):  # the next start then withdraws it again
                self._close(contract, Stage.WITHDRAWN)

    def _tick(self, now: Moment) -> None:
        before, self._metered = self._metered, now
        if before is None:
            self._withdraw_from_lost_batteries()  # the site file may have changed
            return
        # By the monotonic clock, so that a step of the time of day delivers no energy.
        passed = Span(now.utc_s - (now.monotonic_s - before.monotonic_s), now.utc_s)
        was_watched = now.monotonic_s - before.monotonic_s <= self.plant.time.pause_s
        for contract in self._open[:]:
            if was_watched:
                contract.meter(self.plant.ders, passed)
            if now.utc_s >= contract.span.end_s:
                self._close(contract, Stage.ENDED)

    def _close(self, contract: Contract, stage: Stage) -> None:
        contract.stage, contract.closed_s = stage, self.metered_to_s
        self._open.remove(contract)
        closed = [key for key, each in self.contracts.items() if each.stage is not Stage.ACCEPTED]
        self._records.put(contract.id, contract.stored())
        for key in closed[:-MAX_CLOSED]:
            self._records.delete(key)
            del self.contracts[key]
