"""Takes requests in a running gateway, and holds their offers until one is accepted or they lapse."""

import asyncio
import logging
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from gateway.base.errors import GatewayError
from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.basics.roles import Origin
from gateway.der.why import outlook, wording
from gateway.offers import views
from gateway.offers.book import Book
from gateway.offers.bounds import Situation
from gateway.offers.causes import check_locations
from gateway.offers.contract import Contract, Stage
from gateway.offers.model import Offer, Options, Row, iso
from gateway.offers.worker import require_solver, solve_apart

log = logging.getLogger(__name__)

MAX_ENQUIRIES = 5
REQUEST_NAME = "the request"


@dataclass
class Enquiry:
    """One request, and the offers made for it."""

    id: str
    asked_by: str
    asked_s: float
    lapses_at_s: float
    """On the monotonic clock."""
    progress: float = 0.0
    solved: bool = False
    problem: str | None = None
    offers: dict[str, Offer] = field(default_factory=dict)
    notes: Sequence[str] = ()

    @property
    def state(self) -> str:
        return "failed" if self.problem else "ready" if self.solved else "solving"


class OfferService:
    def __init__(self, book: Book) -> None:
        self.book = book
        self._clock = book.plant.clock
        self._enquiries: dict[str, Enquiry] = {}
        self._solving: asyncio.Task[None] | None = None

    async def start(self) -> None:
        """Nothing to do: the solver starts only when a request comes."""

    async def stop(self) -> None:
        if self._solving is not None:
            self._solving.cancel()
            await asyncio.wait([self._solving])

    def ask(self, rows: Sequence[Row], options: Options, origin: Origin) -> Enquiry:
        """Start to make offers from the present state. One request is solved at a time."""
        require_solver()
        if self._solving is not None and not self._solving.done():
            raise Refusal(Cause.IN_USE, "another request is being solved; try again when it is ready")
        situation = self.book.situation(origin)
        check_locations(situation.assets, rows, REQUEST_NAME)
        enquiry = Enquiry(secrets.token_hex(6), str(origin), situation.now_s, lapses_at_s=float("inf"))
        self._enquiries = {each.id: each for each in [*self.enquiries(), enquiry][-MAX_ENQUIRIES:]}
        self._solving = asyncio.create_task(self._solve(enquiry, situation, rows, options))
        return enquiry

    def enquiries(self) -> list[Enquiry]:
        """Those that have not lapsed, oldest first."""
        return [each for each in self._enquiries.values() if self._clock.monotonic_s() < each.lapses_at_s]

    def enquiry(self, key: str) -> Enquiry:
        for enquiry in self.enquiries():
            if enquiry.id == key:
                return enquiry
        raise Refusal(Cause.UNKNOWN, f"there is no request '{key[:40]}', or it has lapsed; send it again")

    def accept(self, key: str, origin: Origin) -> Contract:
        """Accepting an offer again changes nothing, so a retry is safe."""
        if key in self.book.contracts:
            contract = self.book.contracts[key]
            if contract.stage is Stage.WITHDRAWN:
                raise Refusal(Cause.IN_USE, "this offer was accepted and then withdrawn; ask for new offers")
            return contract
        for enquiry in self.enquiries():
            if key in enquiry.offers:
                return self.book.accept(key, enquiry.offers[key], origin)
        raise Refusal(Cause.UNKNOWN, f"there is no offer '{key[:40]}', or it has lapsed; ask for new offers")

    def summary(self, enquiry: Enquiry) -> dict[str, Any]:
        left_s = enquiry.lapses_at_s - self._clock.monotonic_s()
        return {
            "id": enquiry.id,
            "state": enquiry.state,
            "progress_pct": round(100 * enquiry.progress, 1),
            "problem": enquiry.problem,
            "asked_by": enquiry.asked_by,
            "asked_at": iso(round(enquiry.asked_s)),
            "valid_until": iso(round(self._clock.utc_s() + left_s)) if enquiry.solved else None,
        }

    def detail(self, enquiry: Enquiry, origin: Origin) -> dict[str, Any]:
        offers = [
            {"id": key, **views.shown(offer, with_plans=self._sees_plans(origin, offer))}
            for key, offer in enquiry.offers.items()
        ]
        return {**self.summary(enquiry), "notes": enquiry.notes, "offers": offers}

    def report(self, contract: Contract, origin: Origin) -> dict[str, Any]:
        with_plans, obstacles = self._sees_plans(origin, contract.offer), self._obstacles(contract)
        if obstacles and not with_plans:
            obstacles = ["one of its batteries cannot keep to its plan"]
        return contract.report(self.book.metered_to_s, with_plans=with_plans) | {"obstacles": obstacles}

    def _obstacles(self, contract: Contract) -> list[str]:
        """What keeps its schedules from delivering now, or would if they were due."""
        plant, found = self.book.plant, []
        for booking in contract.bookings if contract.stage is Stage.ACCEPTED else ():
            if booking.end_s <= plant.now.utc_s:
                continue
            if not booking.is_ready(der := plant.ders.get(booking.battery)) or der is None:
                found.append(f"on {booking.battery}: schedule {booking.slot} has been taken away")
            elif reasons := outlook.of_schedule(der, booking.slot).reasons:
                found.append(wording.summary(reasons))
        return list(dict.fromkeys(found))

    def _sees_plans(self, origin: Origin, offer: Offer) -> bool:
        granted = origin.batteries is None or origin.batteries.issuperset(offer.plans_kw)
        return granted and origin.role in self.book.section.plans_visible_to

    async def _solve(self, enquiry: Enquiry, situation: Situation, rows: Sequence[Row], options: Options) -> None:
        def advance(done: float) -> None:
            enquiry.progress = done

        section = self.book.section
        try:
            tender = await solve_apart(situation, rows, options, advance, section.solve_timeout_s)
        except (GatewayError, OSError) as error:
            log.warning("no offers could be made: %s", error)
            enquiry.problem = str(error)
        else:
            enquiry.offers = {f"{enquiry.id}-{number}": offer for number, offer in enumerate(tender.offers, 1)}
            enquiry.notes, enquiry.solved = tender.notes, True
        enquiry.lapses_at_s = self._clock.monotonic_s() + section.valid_for_s
