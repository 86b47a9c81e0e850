"""Another gateway's lease on a battery: a demand in watts that ends unless it is renewed, and is never stored."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from gateway.bal.battery import Battery
from gateway.der.basics.roles import GATEWAY, Origin
from gateway.der.basics.section import State
from gateway.der.commands.journal import Journal
from gateway.der.commands.ports import AuditEntry
from gateway.der.commands.states import state_of
from gateway.der.control.arbiter import Outcomes
from gateway.der.control.demand import Demand, Tier
from gateway.der.control.timekeeping import Timekeeper
from gateway.der.signals.unit import Unit


@dataclass(slots=True)
class Tally:
    """The measured energy of the leases that serve one dispatch. Positive is discharge."""

    energy_wh: float = 0.0


class Terms(NamedTuple):
    power_w: float
    reactive_var: float
    lasts_s: float
    tally: Tally | None = None


class Lease:
    """Each battery has one, which has no holder while nobody leases it."""

    def __init__(self, unit: Unit, battery: Battery, outcomes: Outcomes, time: Timekeeper, journal: Journal) -> None:
        self._unit, self._battery, self._outcomes, self._time, self._journal = unit, battery, outcomes, time, journal
        self.holder: Origin | None = None
        self.terms = Terms(power_w=0.0, reactive_var=0.0, lasts_s=0.0)
        self.until_s = self._booked_at_s = -math.inf
        """On the monotonic clock."""
        self.demands: tuple[Demand, ...] = ()
        self._in_maintenance = False
        """Whether it was last taken or renewed in maintenance."""

    def take(self, holder: Origin, terms: Terms, with_vars: bool) -> None:
        now_s = self._unit.context.clock.monotonic_s()
        self._book(now_s)
        if holder != self.holder:
            self._audit(holder, holder, f"{holder.name} took a lease")
        self.holder, self.terms, self.until_s, self._booked_at_s = holder, terms, now_s + terms.lasts_s, now_s
        self._in_maintenance = state_of(self._unit) is State.MAINTENANCE
        self.demands = (Demand("lease", Tier.LEASE, target=terms.power_w, origin=holder),)
        if with_vars:
            self.demands += (Demand("lease", Tier.LEASE, target=terms.reactive_var, reactive=True, origin=holder),)

    def end(self, why: str, origin: Origin = GATEWAY) -> None:
        """The battery goes back to its local behaviour at the next pass."""
        if self.holder is not None:
            self._book(self._unit.context.clock.monotonic_s())
            self._audit(origin, None, f"the lease of {self.holder.name} ended: {why}")
            self.holder, self.demands = None, ()

    def update(self, now_s: float) -> None:
        """For each pass while it has a holder: end it if it is over, and book its energy."""
        if now_s >= self.until_s:
            self.end("it was not renewed")
        elif self._in_maintenance and state_of(self._unit) is not State.MAINTENANCE:
            self.end("it was taken in maintenance")
        self._book(now_s)

    def _book(self, now_s: float) -> None:
        tally, until_s = self.terms.tally, min(now_s, self.until_s)
        if self.holder is None or until_s <= self._booked_at_s:
            return
        status = self._battery.status
        was_watched = now_s - self._booked_at_s <= self._time.pause_s
        if (
            tally is not None
            and was_watched
            and self._outcomes.wanted.tier is Tier.LEASE
            and status.power_measured
            and not status.stale
        ):
            tally.energy_wh += status.power_w * (until_s - self._booked_at_s) / 3600
        self._booked_at_s = until_s

    def _audit(self, origin: Origin, holder: Origin | None, message: str) -> None:
        """Renewals are not audited, and these entries wait for the next commit, so that a lease costs no disk time."""
        old, new = (None if each is None else each.name for each in (self.holder, holder))
        entry = AuditEntry(
            utc_s=self._unit.context.clock.utc_s(),
            origin=origin,
            unit=self._unit.name,
            signal="lease.holder",
            old=old,
            new=new,
            message=message,
        )
        self._journal.keep_unsaved({}, [entry])
