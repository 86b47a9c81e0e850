"""The DER of one logical battery: its part in each step of the plant's pass."""

from __future__ import annotations

from collections.abc import Collection
from operator import attrgetter
from typing import TYPE_CHECKING

from gateway.bal import credibility
from gateway.bal.aggregate import Aggregate
from gateway.bal.battery import UNRESTRICTED, Battery
from gateway.bal.location import Location
from gateway.bal.meter import MeterReading
from gateway.der.basics.roles import RANK
from gateway.der.basics.section import State
from gateway.der.commands import lockouts, maintenance, states
from gateway.der.control import arbiter
from gateway.der.control.arbiter import NOTHING, Outcome
from gateway.der.control.connection import Connection, MeterLoad, expected_flow
from gateway.der.control.demand import IDLE, Controller, Decision, Demand, Moment, Tier
from gateway.der.control.site_meter import SiteMeter
from gateway.der.functions import owners
from gateway.der.functions.confirmation import Confirmation
from gateway.der.functions.health import Health, update_alarms
from gateway.der.functions.restart import COMMANDS_MISSING
from gateway.der.functions.service import Service
from gateway.der.modes.running import RunningModes
from gateway.der.schedules.timetable import Timetable
from gateway.der.signals.signal import Scope
from gateway.der.signals.unit import Unit

if TYPE_CHECKING:
    from gateway.der.plant import Plant

_STEADY_PART_OF = attrgetter(
    *("expected", "stale", "estimated", "dc_measured", "power_measured", "connected", "direction"),
    *("capacity_wh", "floor_wh", "ceiling_wh"),
    *("members_online", "members_total", "charge_limited_by", "discharge_limited_by"),
)


class Der(Unit):
    scope = Scope.DER

    def __init__(self, battery: Battery, plant: Plant) -> None:
        super().__init__(battery.name, plant)
        self.battery = battery
        self.capabilities = battery.status.expected
        """The ratings at start-up, which fix what is supported. For figures use `battery.status.expected`."""
        self.service = Service(self)
        self.schedules = Timetable(self)
        self.modes = RunningModes(self)
        self.controllers: list[Controller] = []
        self.ordinary = self.ordinary_var = NOTHING
        """What the last pass made of the demands below the emergency modes."""
        self.wanted = IDLE
        """What the arbiter made of all the demands."""
        self.decision = IDLE
        """The same within the site's limits, or what the owner granted."""
        self.location: Location | None = None
        """Where it meets the grid. The runtime works it out."""
        self.confirmation: Confirmation = Confirmation(battery, lambda part: plant.ders[part.name].confirmation)
        self._health = Health()
        self._answering: list[MeterLoad] = []

    @property
    def state(self) -> State:
        return states.state_of(self)

    @property
    def commissioned(self) -> bool:
        return bool(self.plant.site[states.COMMISSIONED] or self[states.COMMISSIONED])

    @property
    def is_left_alone(self) -> bool:
        return self.wanted.tier is None and not self.service.halted_by and not self.commissioned

    def meter(self, number: int) -> MeterReading | None:
        """A signal meter's reading, or None if it is stale or missing. A new reading then brings a new pass.

        Meter 0 is the battery itself, positive on discharge. The site's meters follow, positive on import.
        """
        if number == 0:
            status = self.battery.status
            if status.stale:
                return None
            grid = self.grid(0)
            voltage_v, frequency_hz = (None, None) if grid is None else (grid.voltage_v, grid.frequency_hz)
            power_w = status.power_w if status.power_measured else None
            return MeterReading(
                at_s=self.plant.now.monotonic_s,
                power_w=power_w,
                reactive_var=status.reactive_var,
                voltage_v=voltage_v,
                frequency_hz=frequency_hz,
            )
        return self.grid(number)

    def grid(self, number: int) -> MeterReading | None:
        """Where a signal meter's voltage and frequency are: for meter 0, the inverter, else the site's first meter.

        None on a dead bus too.
        """
        if not number and (inverter := self._inverter()) is not None:
            return inverter if self.judge_inverter(inverter).is_live and not self.battery.status.stale else None
        meter = self._site_meter(number)
        return None if meter is None else meter.fresh

    def connection(self, number: int) -> Connection | None:
        """Where one of the site's meters measures. None for meter 0, and for a number that no meter has."""
        meter = self._site_meter(number) if number else None
        return None if meter is None else meter.connection

    def bus_voltage_v(self, number: int) -> float | None:
        """The voltage of `grid`, also where the bus is dead or has no frequency."""
        if not number and (inverter := self._inverter()) is not None:
            is_true = self.judge_inverter(inverter).voltage_is_true and not self.battery.status.stale
            return inverter.voltage_v if is_true else None
        meter = self._site_meter(number)
        return meter.last.voltage_v if meter is not None and meter.last and meter.voltage_is_fresh else None

    def judge_inverter(self, inverter: MeterReading) -> credibility.InverterGrid:
        nominal_v = max(self.plant.rules.nominal_voltage_v, self["grid.reference_voltage_v"])
        return credibility.inverter_grid(inverter, nominal_v, self.plant.rules.nominal_frequency_hz)

    def _inverter(self) -> MeterReading | None:
        detail = self.battery.status.detail
        return None if detail is None or detail.ac is None or detail.ac.voltage_v is None else detail.ac

    def _site_meter(self, number: int) -> SiteMeter | None:
        try:
            meter = self.plant.meters[number - 1 if number else 0]
        except IndexError:
            return None
        meter.readers.add(self)
        return meter

    def circumstances(self) -> object:
        battery, site, meters = self.battery, self.plant.site, self.plant.meters
        status, rule, detail = battery.status, battery.restriction, battery.status.detail
        return (
            _STEADY_PART_OF(status),
            status.measured_to_s > 0.0,
            status.chargeable_wh > 0.0 and status.dischargeable_wh > 0.0,
            detail
            and (
                detail.faults,
                detail.watched,
                detail.local_control,
                (inverter := self._inverter()) and self.judge_inverter(inverter),
            ),
            rule is UNRESTRICTED or (rule.may_charge, rule.may_discharge, rule.connected),
            battery.setpoint.connected,
            battery.owner,
            self.decision.origin,
            len(self.controllers),
            self.location,
            meters and (meters[0].fresh is None, meters[0].voltage_is_fresh),
            self.revision,
            site.revision,
            self.alarm_priorities,
            site.alarm_priorities,
            self.modes.active,
            self.schedules.overview,
            self.service.phase,
            self._health,
            self.confirmation.stop_unseen,
        )

    def settings_changed(self, names: Collection[str]) -> None:
        self.battery.in_maintenance = self[states.MAINTENANCE] or maintenance.has_local_target(self)
        self.service.settings_changed()
        self.schedules.settings_changed(names)
        self.modes.settings_changed(names)

    def restarted(self, down_too_long: bool, clock_went_back: bool) -> None:
        """Apply the restart rules to the settings that came back from the store."""
        self.modes.restarted(down_too_long, clock_went_back)

    def prepare(self, now: Moment) -> None:
        """Step 1: run the timers, and put the stop and the limits on the battery."""
        schedules, modes, service = self.schedules, self.modes, self.service
        if maintenance.MODES_SET in self.settings and self.state is not State.MAINTENANCE:
            modes.maintenance_ended()
        if lockouts.BARRED in self.settings or self.battery.keeps is not None:
            lockouts.apply_to(self, self.battery, lambda name: self.plant.units[name].value("state.lockout"))
        if schedules.next_runs is not None:
            self.touch(schedules.next_runs.advance(now.utc_s))
        if (schedules.ready or schedules.values) and schedules.update(now.utc_s):
            modes.reload()
        if modes.runs:
            modes.prepare(now)
        if not service.settled:
            service.update(now)
        self.battery.restriction = service.restriction if modes.limit is None else modes.limit.on(service.restriction)

    def arbitrate(self, now: Moment) -> Decision:
        """Step 3, for a battery that has no owner."""
        if (self.modes.runs or self.controllers) and not self.plant.time.holding:
            decision = self._weigh_demands(now)
        else:
            decision, self.ordinary, self.ordinary_var = IDLE, NOTHING, NOTHING
        if self.battery.owner is not None:
            decision = self._within_owners(decision)
        if cause := self.service.cause(decision):
            decision = decision._replace(decided_by=cause)
        if decision is not IDLE or self.wanted is not IDLE:
            self.plant.connections.decide(self.battery, self._likely_w(decision.power_w), decision.reactive_var)
        self.wanted = decision
        return decision

    def command(self, decision: Decision) -> None:
        """Step 5, for a battery that has no owner."""
        self.decision, battery = decision, self.battery
        if decision.tier is None and not self.service.halted_by:
            # Where commands may be missing, one of them may have left the device running.
            battery.release(passive=not (self.commissioned or self.plant.site[COMMANDS_MISSING]))
            return
        if (power_w := decision.power_w) < 0.0:
            battery.set_charge(power_w=-power_w, reactive_var=decision.reactive_var)
        else:
            battery.set_discharge(power_w=power_w, reactive_var=decision.reactive_var)

    def conclude(self) -> None:
        """Step 6, before the changes are published."""
        battery = self.battery
        if battery.owner is not None and not battery.in_maintenance:
            setpoint = battery.setpoint
            decision = Decision(
                power_w=setpoint.power_w,
                reactive_var=setpoint.reactive_var,
                requested_w=battery.request.power_w,
                decided_by="owner",
            )
            if cause := self.service.cause(decision):
                decision = decision._replace(decided_by=cause)
            self.wanted, self.decision = IDLE, decision
        if self.modes.limit is not None:
            self.modes.limit.conclude()
        if self.modes.runs or self._answering:
            self._note_answers()
        if isinstance(battery, Aggregate):
            lockouts.update_alarm(self, battery)
        self.confirmation.update(self.plant.now.monotonic_s, self.plant.now)
        self._health = update_alarms(self, battery, self.confirmation, self._health)

    def _likely_w(self, wanted_w: float) -> float:
        """While the site's limits hold it back, wanting more will not bring more."""
        permitted_w = self.decision.power_w
        if permitted_w == self.wanted.power_w or wanted_w * self.wanted.power_w <= 0.0:
            return wanted_w
        return min(wanted_w, permitted_w, key=abs)

    def _note_answers(self) -> None:
        """Tell each meter's other followers how much of this battery's setpoint answers that meter."""
        battery = self.battery
        while self._answering:
            self._answering.pop().answer(battery, 0.0)
        for outcome, sent in zip((self.ordinary, self.ordinary_var), expected_flow(battery), strict=True):
            winner = None if battery.owned else outcome.winner
            if winner is None or not 0 < winner.answers_meter <= len(self.plant.meters):
                continue
            if winner.target is None and winner.adjustment:  # only what it added, as far as that got through
                low, high = sorted((0.0, winner.adjustment))
                sent = min(max(sent - outcome.requested + winner.adjustment, low), high)
            connection = self.plant.meters[winner.answers_meter - 1].connection
            self._answering.append(connection.vars if winner.reactive else connection.watts)
            self._answering[-1].answer(battery, sent)

    def _weigh_demands(self, now: Moment) -> Decision:
        modes, battery = self.modes, self.battery
        active, reactive = self._controllers_demands(now) if self.controllers else ([], [])
        if not modes.runs and not active and not reactive:
            self.ordinary = self.ordinary_var = NOTHING
            return IDLE
        in_order = not active
        outcome = arbiter.within_device_limits(arbiter.resolve(modes.active_demands(active), in_order), battery.status)
        self.ordinary = outcome
        if modes.emergency and (emergency := modes.demands(modes.emergency, outcome.value, [])):
            outcome = self._with_emergency(outcome, emergency)
        emergency = modes.demands(modes.emergency_reactive, outcome.value, []) if modes.emergency_reactive else []
        if modes.reactive:
            modes.demands(modes.reactive, outcome.value, reactive)
        self.ordinary_var = vars_outcome = arbiter.resolve(reactive) if reactive else NOTHING
        if emergency:
            vars_outcome = arbiter.with_emergency(vars_outcome, emergency)
        return arbiter.decide(outcome, vars_outcome, battery.status, self.service.fraction)

    def _within_owners(self, decision: Decision) -> Decision:
        """The site's maintenance lifts none of its owners' stops and limits. Its own lifts all but a higher rank's."""
        battery, origin = self.battery, decision.origin or self[states.MAINTENANCE_BY]
        rank = RANK[origin.role] if origin and self[states.MAINTENANCE] else -1

        def binds(above: Battery) -> bool:
            der = self.plant.ders[above.name]
            return max(owners.stop_holder_rank(der), der.modes.limit.holder_rank() if der.modes.limit else 0) > rank

        if (allowed := owners.allowance(battery, binds)) == owners.UNBOUND:
            return decision
        battery.restriction, rated = allowed.on(battery.restriction), battery.status.expected
        return allowed.cut(decision, rated.max_charge_w, rated.max_discharge_w)

    def _controllers_demands(self, now: Moment) -> tuple[list[Demand], list[Demand]]:
        active: list[Demand] = []
        reactive: list[Demand] = []
        if self.commissioned:
            suspended = self.state is State.MAINTENANCE
            for controller in self.controllers:
                for demand in controller.demands(self, now):
                    if not (suspended and demand.tier >= Tier.LEASE):
                        (reactive if demand.reactive else active).append(demand)
        return active, reactive

    def _with_emergency(self, ordinary: Outcome, demands: list[Demand]) -> Outcome:
        outcome, battery = self.modes.with_emergency(ordinary, demands), self.battery
        if outcome is ordinary:
            return ordinary
        if -battery.status.max_charge_w <= outcome.value <= battery.status.max_discharge_w:
            return outcome
        if self.modes.limit is not None and not battery.status.lowest_w <= outcome.value <= battery.status.highest_w:
            # The BAL enforces the active power limit, so it is opened as far as the emergency goes.
            battery.restriction = self.modes.limit.on(self.service.restriction, admit_w=outcome.value)
            battery.tree.refresh()
        return arbiter.within_device_limits(outcome, battery.status)
