"""What the DER is doing, why, and who commanded it; and its alarm summary."""

from functools import partial

from gateway.der.basics.roles import Origin
from gateway.der.der import Der
from gateway.der.signals.alarms import Priority
from gateway.der.signals.signal import Group, Scope

_CONTROL = Group(lambda der: der.outcomes.decision)
_CONTROL.add("control.requested_w", "W", "Power asked for, before any limit", "requested_w")
_CONTROL.add("control.permitted_w", "W", "Power sent to the battery", "power_w")
_CONTROL.add("control.permitted_var", "var", "Reactive power sent to the battery", "reactive_var")
_CONTROL.add("control.decided_by", "", "The demand or limit that set the power", "decided_by", type=str)


def _holder(der: Der) -> tuple[Origin | None, str]:
    """Whoever stopped it, else whoever gave its target, else its owner."""
    rule = der.battery.restriction
    if not rule.connected and der["switch.held_by"]:
        return der["switch.held_by"], ""
    if not (rule.may_charge or rule.may_discharge) and der["run.held_by"]:
        return der["run.held_by"], ""
    return der.decision.origin, der.battery.owner.name if der.battery.owner and der.battery.owned else ""


_HOLDER = Group(_holder, steady=True)
_HOLDER.add("control.holder", "", "Who holds control", lambda held: held[0].name if held[0] else held[1], type=str)
_HOLDER.add("control.holder_role", "", "Their role", lambda held: held[0].role.value if held[0] else "", type=str)


def _any_has(priority: Priority, raised: tuple[frozenset[Priority], frozenset[Priority]]) -> bool:
    return priority in raised[0] or priority in raised[1]


_ALARMS = Group(
    lambda unit: (unit.alarm_priorities, unit.context.site.alarm_priorities), scope=Scope.DER | Scope.SITE, steady=True
)
for _priority in Priority:
    _ALARMS.flag(
        f"alarms.priority_{_priority.value}",
        f"The battery or the site has a priority {_priority.value} alarm",
        partial(_any_has, _priority),
    )
