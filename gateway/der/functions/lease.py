"""Another gateway's lease on a battery: a demand in watts that ends unless it is renewed, and is never stored."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from gateway.bal.ownership import with_all_above
from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.basics.roles import GATEWAY, RANK, Origin
from gateway.der.basics.section import State
from gateway.der.commands import access, local_control
from gateway.der.commands.ports import AuditEntry
from gateway.der.control.demand import Demand, Moment, Tier
from gateway.der.der import Der
from gateway.der.signals.draft import Draft
from gateway.der.signals.signal import Access, Codec, Group, Scope, command, setting
from gateway.der.signals.unit import Unit

MAX_LEASE_S = 3600.0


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
    """The `Controller` of one DER. It is made when the first lease is taken."""

    __slots__ = ("_booked_at_s", "_demands", "_der", "_in_maintenance", "holder", "terms", "until_s")

    def __init__(self, der: Der) -> None:
        self._der = der
        self.holder: Origin | None = None
        self.terms = Terms(0.0, 0.0, 0.0)
        self.until_s = self._booked_at_s = -math.inf
        """On the monotonic clock."""
        self._demands: tuple[Demand, ...] = ()
        self._in_maintenance = False
        """Whether it was last taken or renewed in maintenance."""

    def take(self, holder: Origin, terms: Terms) -> None:
        now_s = self._der.plant.clock.monotonic_s()
        self._book(now_s)
        if holder != self.holder:
            self._audit(holder, holder, f"{holder.name} took a lease")
        self.holder, self.terms, self.until_s, self._booked_at_s = holder, terms, now_s + terms.lasts_s, now_s
        self._in_maintenance = self._der.state is State.MAINTENANCE
        self._demands = (Demand("lease", Tier.LEASE, target=terms.power_w, origin=holder),)
        if self._der.capabilities.has_inverter:
            self._demands += (Demand("lease", Tier.LEASE, target=terms.reactive_var, reactive=True, origin=holder),)

    def end(self, why: str, origin: Origin = GATEWAY) -> None:
        """The battery goes back to its local behaviour at the next pass."""
        if self.holder is not None:
            self._book(self._der.plant.clock.monotonic_s())
            self._audit(origin, None, f"the lease of {self.holder.name} ended: {why}")
            self.holder, self._demands = None, ()

    def demands(self, der: Der, now: Moment) -> Iterable[Demand]:
        if now.monotonic_s >= self.until_s:
            self.end("it was not renewed")
        elif self._in_maintenance and der.state is not State.MAINTENANCE:
            self.end("it was taken in maintenance")
        self._book(now.monotonic_s)
        return self._demands

    def _book(self, now_s: float) -> None:
        der, tally, until_s = self._der, self.terms.tally, min(now_s, self.until_s)
        if self.holder is None or until_s <= self._booked_at_s:
            return
        status = der.battery.status
        was_watched = now_s - self._booked_at_s <= der.plant.time.pause_s
        if (
            tally is not None
            and was_watched
            and der.wanted.tier is Tier.LEASE
            and status.power_measured
            and not status.stale
        ):
            tally.energy_wh += status.power_w * (until_s - self._booked_at_s) / 3600
        self._booked_at_s = until_s

    def _audit(self, origin: Origin, holder: Origin | None, message: str) -> None:
        """Renewals are not audited, and these entries wait for the next commit, so that a lease costs no disk time."""
        plant = self._der.plant
        old, new = (None if each is None else each.name for each in (self.holder, holder))
        entry = AuditEntry(plant.clock.utc_s(), origin, self._der.name, "lease.holder", old, new, message=message)
        plant.journal.keep_unsaved({}, [entry])


def lease_of(der: Der) -> Lease | None:
    """The lease that is held on this battery now."""
    lease: Lease | None = der.parts.get("lease")
    if lease is None or lease.holder is None or der.plant.clock.monotonic_s() >= lease.until_s:
        return None
    return lease


def obstacle(der: Der, origin: Origin, reactive_var: float = 0.0) -> Refusal | None:
    """Why this peer could not take a lease now. Asking leaves no trace in the audit trail."""
    try:
        der.plant.authorize(origin, der, TAKE.access, TAKE.name)
        local_control.check(der.battery, TAKE, None)
        access.check_owner(der.battery, der.state)
        _check_offered(der, origin, reactive_var, lambda unit: unit[OPT_OUT])
    except Refusal as refusal:
        return refusal
    return None


def _covering(der: Der) -> list[Unit]:
    """The units whose opt-out covers this battery: the site, the battery, and all that it is made of."""
    plant = der.plant
    if der.battery.device is not None:
        return [plant.site, der]
    return [plant.site, *(plant.ders[battery.name] for battery in der.battery.descendants())]


def _check_offered(der: Der, origin: Origin, reactive_var: float, opts_out: Callable[[Unit], bool]) -> None:
    if reactive_var and not der.capabilities.has_inverter:
        raise Refusal(Cause.NOT_SUPPORTED, f"{der.name} has no inverter, and cannot give vars")
    for unit in _covering(der):
        if opts_out(unit):
            name = "the site" if unit is der.plant.site else unit.name
            raise Refusal(Cause.NO_PERMISSION, f"the owner of {name} has opted out")
    holder = lease.holder if (lease := lease_of(der)) else None
    if holder is not None and not same_peer(holder, origin) and RANK[origin.role] <= RANK[holder.role]:
        raise Refusal(Cause.IN_USE, f"{der.name} is leased to {holder}")


def same_peer(one: Origin | None, other: Origin) -> bool:
    return one is not None and one.name == other.name and one.face == other.face


def _take(draft: Draft, terms: Terms) -> None:
    der, origin = draft.unit, draft.origin
    assert isinstance(der, Der)
    _check_offered(der, origin, terms.reactive_var, lambda unit: draft.of(unit)[OPT_OUT])

    def grant() -> None:
        if "lease" not in der.parts:
            der.parts["lease"] = Lease(der)
            der.controllers.append(der.parts["lease"])
        der.parts["lease"].take(origin, terms)

    draft.on_commit(grant)


def _opt_out(draft: Draft, opted_out: bool) -> None:
    if not opted_out:
        return
    ders = draft.unit.plant.ders
    covered = [each.name for each in with_all_above(draft.unit.battery)] if isinstance(draft.unit, Der) else ders
    for name in covered:
        if lease := lease_of(ders[name]):
            draft.on_commit(partial(lease.end, "the owner opted out", draft.origin))


def _parse_terms(value: Any) -> Terms:
    if not isinstance(value, Terms):
        value = Terms(float(value["power_w"]), float(dict(value).get("reactive_var", 0)), float(value["lasts_s"]))
    if not (math.isfinite(value.power_w) and math.isfinite(value.reactive_var) and 0 < value.lasts_s <= MAX_LEASE_S):
        raise ValueError(f"it takes a finite power_w, and a lasts_s of up to {MAX_LEASE_S:g}")
    terms: Terms = value
    return terms


def _dump_terms(terms: Terms) -> dict[str, float]:
    return {"power_w": terms.power_w, "reactive_var": terms.reactive_var, "lasts_s": terms.lasts_s}


TAKE = command(
    "lease.take",
    "Take or renew a lease",
    _take,
    type=Terms,
    codec=Codec(_parse_terms, _dump_terms),
    gives_target=True,
    audited=False,
)
OPT_OUT = setting(
    "lease.opt_out",
    "",
    "Give no lease to another gateway",
    False,
    scope=Scope.DER | Scope.SITE,
    access=Access.OPERATOR,
    tighter=1,
    on_write=_opt_out,
).name

_HELD = Group(lambda der: (lease.holder.name, lease.terms) if (lease := lease_of(der)) and lease.holder else ("", None))
_HELD.flag("lease.held", "Another gateway holds a lease", lambda held: held[1] is not None)
_HELD.add("lease.holder", "", "Who holds the lease", lambda held: held[0], type=str)
_HELD.add("lease.target_w", "W", "The power that the lease asks for", lambda held: held[1] and held[1].power_w)
