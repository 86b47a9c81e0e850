"""The unit of one logical battery, as commands, functions and modes know it. `Der` adds the steps of a pass."""

from __future__ import annotations

from typing import TYPE_CHECKING

from gateway.bal.battery import Battery
from gateway.der.basics.section import State
from gateway.der.commands import states
from gateway.der.commands.lease import Lease
from gateway.der.control.arbiter import Outcomes
from gateway.der.control.signal_meters import SignalMeters
from gateway.der.signals.signal import Scope
from gateway.der.signals.unit import Unit

if TYPE_CHECKING:
    from gateway.der.plant import Plant


class BatteryUnit(Unit):
    scope = Scope.DER

    def __init__(self, battery: Battery, plant: Plant) -> None:
        super().__init__(battery.name, plant)
        self.battery = battery
        self.capabilities = battery.status.expected
        """The ratings at start-up, which fix what is supported. For figures use `battery.status.expected`."""
        self.meters = SignalMeters(self, battery, plant.meters)
        self.outcomes = Outcomes()
        self.lease = Lease(self, battery, self.outcomes, plant.time, plant.journal)

    @property
    def state(self) -> State:
        return states.state_of(self)

    @property
    def commissioned(self) -> bool:
        return bool(self.plant.site[states.COMMISSIONED] or self[states.COMMISSIONED])
