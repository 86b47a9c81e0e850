"""Turns the functions' settings into the stop and limits that the BAL enforces."""

from gateway.bal.battery import UNRESTRICTED, Battery, Restriction
from gateway.der.functions import reserves, start_stop, switch
from gateway.der.unit import Unit


def restriction_of(der: Unit) -> Restriction:
    running = not der[start_stop.STOPPED]
    restriction = Restriction(
        may_charge=running and der["run.may_charge"],
        may_discharge=running and der["run.may_discharge"],
        connected=der[switch.CLOSE],
        min_reserve_pct=der[reserves.MINIMUM],
        max_reserve_pct=der[reserves.MAXIMUM],
    )
    return UNRESTRICTED if restriction == UNRESTRICTED else restriction


def restricted_by(battery: Battery, requested_w: float) -> str | None:
    """What holds the battery at zero whatever is asked, as `decided_by` shows it."""
    rule = battery.restriction
    if not rule.connected:
        return "disconnect"
    if not (rule.may_charge or rule.may_discharge):
        return "stop"
    if battery.status.stale:
        return "stale"
    if requested_w > 0 and not rule.may_discharge:
        return "discharge_blocked"
    if requested_w < 0 and not rule.may_charge:
        return "charge_blocked"
    return None
