"""What a mode, a lease or a strategy sees of its battery. It can change no setting, and reach no other battery."""

from collections.abc import Collection, Iterable
from typing import Any, Protocol

from gateway.bal.battery import Battery
from gateway.der.basics.moment import Moment
from gateway.der.basics.section import SiteRules
from gateway.der.control.arbiter import Outcomes
from gateway.der.control.clock import BEHIND_UNTIL
from gateway.der.control.coordination import Coordination
from gateway.der.control.demand import Demand
from gateway.der.control.limit_settings import SIDES
from gateway.der.control.meter_limit import EXPORT
from gateway.der.control.signal_meters import SignalMeters
from gateway.der.signals.alarms import Priority
from gateway.der.signals.unit import Unit


class BatteryView:
    __slots__ = ("_coordination", "_unit", "battery", "meters", "outcomes")

    def __init__(
        self, unit: Unit, battery: Battery, meters: SignalMeters, outcomes: Outcomes, coordination: Coordination
    ) -> None:
        self._unit, self._coordination = unit, coordination
        self.battery, self.meters, self.outcomes = battery, meters, outcomes

    def __getitem__(self, name: str) -> Any:
        """One of the battery's settings."""
        return self._unit[name]

    def measurement(self, name: str) -> Any:
        """None where nothing supplies it."""
        return self._unit.value(name)

    @property
    def now(self) -> Moment:
        return self._unit.context.now

    @property
    def clock_is_behind(self) -> bool:
        """The clock shows an earlier time than one that was stored, so the time of day means nothing."""
        return self._unit.context.site[BEHIND_UNTIL] is not None

    @property
    def rules(self) -> SiteRules:
        return self._unit.context.rules

    @property
    def export_limit_w(self) -> float | None:
        """The site's, if one is in force."""
        return SIDES[EXPORT].in_force_w(self._unit.context.site)

    def set_alarm(self, name: str, active: bool, message: str = "") -> None:
        self._unit.set_alarm(name, active, Priority.WARNING, message)

    def announce(self, power_w: float, reactive_var: float) -> None:
        """Tell the batteries that decide later in this pass what this one is about to give."""
        self._coordination.announce(power_w, reactive_var)


class Controller(Protocol):
    """A source of demands beside the MESA modes and the lease, such as the site's strategies."""

    @property
    def meter_numbers(self) -> Collection[int]:
        """The meters that it follows. Each of their readings brings a pass."""

    def demands(self, view: BatteryView, now: Moment) -> Iterable[Demand]: ...
