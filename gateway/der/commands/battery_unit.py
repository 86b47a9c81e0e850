"""The unit of one logical battery, as commands, functions and modes know it. `Der` adds the steps of a pass."""

from collections.abc import Sequence

from gateway.bal.battery import Battery
from gateway.der.basics.section import State
from gateway.der.commands import states
from gateway.der.commands.journal import Journal
from gateway.der.commands.lease import Lease
from gateway.der.control.arbiter import Outcomes
from gateway.der.control.signal_meters import SignalMeters
from gateway.der.control.site_meter import SiteMeter
from gateway.der.control.timekeeping import Timekeeper
from gateway.der.signals.signal import Scope
from gateway.der.signals.unit import SiteContext, Unit


class BatteryUnit(Unit):
    scope = Scope.DER

    def __init__(
        self,
        battery: Battery,
        context: SiteContext,
        site_meters: Sequence[SiteMeter],
        time: Timekeeper,
        journal: Journal,
    ) -> None:
        super().__init__(battery.name, context)
        self.battery, self.time = battery, time
        self.capabilities = battery.status.expected
        """The ratings at start-up, which fix what is supported. For figures use `battery.status.expected`."""
        self.meters = SignalMeters(self, battery, site_meters)
        self.outcomes = Outcomes()
        self.lease = Lease(self, battery, self.outcomes, time, journal)

    @property
    def state(self) -> State:
        return states.state_of(self)

    @property
    def commissioned(self) -> bool:
        return bool(self.context.site[states.COMMISSIONED] or self[states.COMMISSIONED])
