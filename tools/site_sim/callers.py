"""Who gives commands, and what the manual's table of states lets each do."""

from typing import NamedTuple

_RANKS = {"guest": 0, "scheduler": 1, "aggregator": 2, "vendor": 3, "maintenance": 3}
OPERATOR_RANK = 4
_MAY_CONTROL = {
    "normal": {"utility_operator", "facility_operator", "aggregator"},
    "lockout": {"facility_operator"},
    "maintenance": {"facility_operator", "maintenance", "vendor"},
}


class Caller(NamedTuple):
    name: str
    role: str
    local: bool = False
    master: bool = False
    """A SCADA master. Its targets end when it falls silent."""
    group: str | None = None

    @property
    def rank(self) -> int:
        return _RANKS.get(self.role, OPERATOR_RANK)

    def may_control(self, state: str) -> bool:
        return self.role in _MAY_CONTROL[state] and (self.local or state != "maintenance")

    def may_schedule(self, state: str) -> bool:
        return self.may_control(state) or (self.role, state) == ("scheduler", "normal")


CALLERS = {
    caller.name: caller
    for caller in (
        Caller("operator", "facility_operator", local=True),
        Caller("operator_at_home", "facility_operator"),
        Caller("utility", "utility_operator", master=True, group="control_centre"),
        Caller("utility_backup", "utility_operator", master=True, group="control_centre"),
        Caller("aggregator", "aggregator"),
        Caller("aggregator_master", "aggregator", master=True),
        Caller("technician", "maintenance", local=True),
        Caller("vendor", "vendor", local=True),
        Caller("scheduler", "scheduler"),
        Caller("guest", "guest"),
    )
}
