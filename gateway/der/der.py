"""The DER of one logical battery: its part in each step of the plant's pass."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

from gateway.bal.battery import Battery
from gateway.bal.meter import MeterReading
from gateway.der import states
from gateway.der.arbiter import arbitrate
from gateway.der.demand import IDLE, Controller, Decision, Moment, Tier
from gateway.der.functions.restriction import restricted_by, restriction_of
from gateway.der.health import Health, update_alarms
from gateway.der.modes.running import RunningModes
from gateway.der.section import State
from gateway.der.signals import Scope
from gateway.der.unit import Unit

if TYPE_CHECKING:
    from gateway.der.plant import Plant


class Der(Unit):
    scope = Scope.DER

    def __init__(self, battery: Battery, plant: Plant) -> None:
        super().__init__(battery.name, plant)
        self.battery = battery
        self.capabilities = battery.status.expected
        """The ratings at start-up, which fix what is supported. For figures use `battery.status.expected`."""
        self.modes = RunningModes(self)
        self.controllers: list[Controller] = []
        self.wanted = IDLE
        """What the arbiter made of the demands."""
        self.decision = IDLE
        """The same within the site's limits, or what the owner granted."""
        self.parts: dict[str, Any] = {}
        """State that other modules keep for this DER, each under its own name."""
        self._own_restriction = restriction_of(self)
        self._health = Health()

    @property
    def state(self) -> State:
        return states.state_of(self)

    @property
    def commissioned(self) -> bool:
        return bool(self.plant.site[states.COMMISSIONED] or self[states.COMMISSIONED])

    def meter(self, number: int) -> MeterReading | None:
        """A signal meter's reading, or None if it is stale or missing. A new reading then brings a new pass.

        Meter 0 is the battery itself, positive on discharge. The site's meters follow, positive on import.
        """
        meters = self.plant.meters
        if number == 0:
            status = self.battery.status
            if status.stale:
                return None
            inverter = None if status.detail is None else status.detail.ac
            grid = inverter if inverter is not None and inverter.voltage_v is not None else self.meter(1)
            voltage_v, frequency_hz = (None, None) if grid is None else (grid.voltage_v, grid.frequency_hz)
            power_w = status.power_w if status.power_measured else None
            return MeterReading(self.plant.now.monotonic_s, power_w, status.reactive_var, voltage_v, frequency_hz)
        if number > len(meters):
            return None
        meters[number - 1].readers.add(self)
        return meters[number - 1].fresh

    def settings_changed(self, names: Collection[str]) -> None:
        self.battery.in_maintenance = self[states.MAINTENANCE]
        self._own_restriction = restriction_of(self)
        self.modes.settings_changed(names)

    def restarted(self, down_too_long: bool, clock_went_back: bool) -> None:
        """Apply the restart rules to the settings that came back from the store."""
        self.modes.restarted(down_too_long, clock_went_back)

    def prepare(self, now: Moment) -> None:
        """Step 1: run the timers, and put the stop and the limits on the battery."""
        self.battery.restriction = self.modes.prepare(now, self._own_restriction)

    def arbitrate(self, now: Moment) -> None:
        """Step 3, for a battery that has no owner."""
        demands = self.modes.demands(now)
        if self.controllers and self.commissioned:
            asked = (demand for controller in self.controllers for demand in controller.demands(self, now))
            suspended = self.state is State.MAINTENANCE
            demands += [demand for demand in asked if not (suspended and demand.tier >= Tier.LEASE)]
        decision = arbitrate(demands, self.battery.status) if demands else IDLE
        if cause := restricted_by(self.battery, decision.requested_w):
            decision = decision._replace(decided_by=cause)
        self.wanted = decision

    def command(self, decision: Decision) -> None:
        """Step 5, for a battery that has no owner."""
        self.decision, battery = decision, self.battery
        if decision.tier is None and decision.decided_by not in ("stop", "disconnect"):
            battery.release(passive=not self.commissioned)
            return
        if decision.power_w < 0:
            battery.set_charge(power_w=-decision.power_w)
        else:
            battery.set_discharge(power_w=decision.power_w)
        if decision.reactive_var != battery.request.reactive_var:
            battery.set_reactive(decision.reactive_var)

    def conclude(self) -> None:
        """Step 6, before the changes are published."""
        battery = self.battery
        if battery.owner is not None and not battery.in_maintenance:
            setpoint, asked_w = battery.setpoint, battery.request.power_w
            decided_by = restricted_by(battery, asked_w) or "owner"
            self.wanted, self.decision = IDLE, Decision(setpoint.power_w, setpoint.reactive_var, asked_w, decided_by)
        self._health = update_alarms(self, battery.status, self._health)
