"""The signals by which another gateway takes a lease, and by which the owner opts out."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from gateway.bal.ownership import with_all_above
from gateway.der.basics.codec import Codec
from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.basics.roles import RANK, Origin
from gateway.der.commands import access, local_control
from gateway.der.commands.battery_unit import BatteryUnit
from gateway.der.commands.lease import Lease, Terms
from gateway.der.signals.draft import Draft
from gateway.der.signals.signal import Access, Group, Scope
from gateway.der.signals.unit import Unit
from gateway.der.signals.writable import command, setting

MAX_LEASE_S = 3600.0


def lease_of(der: BatteryUnit) -> Lease | None:
    """The lease that is held on this battery now."""
    lease = der.lease
    if lease.holder is None or der.context.clock.monotonic_s() >= lease.until_s:
        return None
    return lease


def obstacle(der: BatteryUnit, origin: Origin, reactive_var: float = 0.0) -> Refusal | None:
    """Why this peer could not take a lease now. Asking leaves no trace in the audit trail."""
    try:
        access.authorize(origin, der, TAKE.access, TAKE.name)
        local_control.check(der.battery, TAKE, None)
        access.check_owner(der.battery, der.state)
        _check_offered(der, origin, reactive_var, lambda unit: unit[OPT_OUT])
    except Refusal as refusal:
        return refusal
    return None


def _covering(der: BatteryUnit) -> list[Unit]:
    """The units whose opt-out covers this battery: the site, the battery, and all that it is made of."""
    context = der.context
    if der.battery.device is not None:
        return [context.site, der]
    return [context.site, *(context.units[battery.name] for battery in der.battery.descendants())]


def _check_offered(der: BatteryUnit, origin: Origin, reactive_var: float, opts_out: Callable[[Unit], bool]) -> None:
    if reactive_var and not der.capabilities.has_inverter:
        raise Refusal(Cause.NOT_SUPPORTED, f"{der.name} has no inverter, and cannot give vars")
    for unit in _covering(der):
        if opts_out(unit):
            name = "the site" if unit is der.context.site else unit.name
            raise Refusal(Cause.NO_PERMISSION, f"the owner of {name} has opted out")
    holder = lease.holder if (lease := lease_of(der)) else None
    if holder is not None and not same_peer(holder, origin) and RANK[origin.role] <= RANK[holder.role]:
        raise Refusal(Cause.IN_USE, f"{der.name} is leased to {holder}")


def same_peer(one: Origin | None, other: Origin) -> bool:
    return one is not None and one.name == other.name and one.face == other.face


def _take(draft: Draft, terms: Terms) -> None:
    der, origin = draft.unit, draft.origin
    assert isinstance(der, BatteryUnit)
    _check_offered(der, origin, terms.reactive_var, lambda unit: draft.of(unit)[OPT_OUT])
    draft.on_commit(partial(der.lease.take, origin, terms, with_vars=der.capabilities.has_inverter))


def _opt_out(draft: Draft, opted_out: bool) -> None:
    if not opted_out:
        return
    units = draft.unit.context.units
    covered = (
        [each.name for each in with_all_above(draft.unit.battery)] if isinstance(draft.unit, BatteryUnit) else units
    )
    for name in covered:
        if isinstance(der := units[name], BatteryUnit) and (lease := lease_of(der)):
            draft.on_commit(partial(lease.end, "the owner opted out", draft.origin))


def _parse_terms(value: Any) -> Terms:
    if not isinstance(value, Terms):
        value = Terms(
            power_w=float(value["power_w"]),
            reactive_var=float(dict(value).get("reactive_var", 0)),
            lasts_s=float(value["lasts_s"]),
        )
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
