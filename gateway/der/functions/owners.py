"""A battery in maintenance takes targets of its own, but not past a higher rank's stop or limit on its owner."""

from collections.abc import Callable
from typing import NamedTuple

from gateway.bal.aggregate import Aggregate
from gateway.bal.battery import Battery, Restriction
from gateway.bal.partition import Splitter
from gateway.der.basics.roles import RANK
from gateway.der.control.demand import Decision
from gateway.der.functions.start_stop import TRIPPED
from gateway.der.signals.unit import Unit

_HOLDERS = [f"{name}.held_by" for name in ("run", "switch", "run.may_charge", "run.may_discharge")]


class Allowance(NamedTuple):
    """What the batteries above one leave it."""

    charge: float = 1.0
    discharge: float = 1.0
    """Fractions of its ratings."""
    running: bool = True
    connected: bool = True

    def on(self, rule: Restriction) -> Restriction:
        return rule._replace(
            may_charge=rule.may_charge and self.running,
            may_discharge=rule.may_discharge and self.running,
            connected=rule.connected and self.connected,
        )

    def cut(self, decision: Decision, max_charge_w: float, max_discharge_w: float) -> Decision:
        if not (self.running and self.connected):
            return decision._replace(power_w=0.0, reactive_var=0.0, decided_by="owner")
        power_w = min(max(decision.power_w, -self.charge * max_charge_w), self.discharge * max_discharge_w) + 0.0
        return decision if power_w == decision.power_w else decision._replace(power_w=power_w, decided_by="owner")


UNBOUND = Allowance()


def stop_holder_rank(unit: Unit) -> int:
    """The highest rank that holds a stop, a disconnect or a blocked direction. A trip counts as an operator's stop."""
    if unit[TRIPPED]:
        return max(RANK.values())
    return max((RANK[unit[name].role] for name in _HOLDERS if unit[name] is not None), default=0)


def allowance(battery: Battery, binds: Callable[[Battery], bool]) -> Allowance:
    """`binds` says whether the stops and limits on one of the batteries above it count."""
    owner = battery.owner
    if isinstance(owner, Aggregate):
        return _left_by(owner, binds)
    if not isinstance(owner, Splitter):
        return UNBOUND
    total = sum(partition.share for partition in owner.partitions)
    parts = [(partition.share, _left_by(partition, binds)) for partition in owner.partitions]
    return Allowance(
        charge=sum(share * left.charge for share, left in parts) / total,
        discharge=sum(share * left.discharge for share, left in parts) / total,
        running=any(left.running for _, left in parts),
        connected=any(left.connected for _, left in parts),
    )


def _left_by(battery: Battery, binds: Callable[[Battery], bool]) -> Allowance:
    above, rule, rated = allowance(battery, binds), battery.restriction, battery.status.expected
    if not binds(battery):
        return above
    charge = _fraction(rule.connected and rule.may_charge, rule.max_charge_w, rated.max_charge_w)
    discharge = _fraction(rule.connected and rule.may_discharge, rule.max_discharge_w, rated.max_discharge_w)
    return Allowance(
        charge=min(above.charge, charge),
        discharge=min(above.discharge, discharge),
        running=above.running and (rule.may_charge or rule.may_discharge),
        connected=above.connected and rule.connected,
    )


def _fraction(may_flow: bool, limit_w: float, rating_w: float) -> float:
    if not may_flow:
        return 0.0
    return limit_w / rating_w if limit_w < rating_w else 1.0
