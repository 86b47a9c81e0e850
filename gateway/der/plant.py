"""The plant: every DER of a site, the one door for commands, and the pass that turns settings into setpoints."""

import logging
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cache
from operator import attrgetter
from types import MappingProxyType
from typing import Any

from gateway.bal.battery import STOPPED, Battery
from gateway.bal.meter import Meter
from gateway.base.clock import Clock
from gateway.base.errors import nearest
from gateway.der.basics.market import Market
from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.basics.roles import Origin
from gateway.der.basics.section import Permissions, SiteRules
from gateway.der.branch import Branch
from gateway.der.catalog import SIGNALS
from gateway.der.commands import states
from gateway.der.commands.access import authorize
from gateway.der.commands.journal import Journal
from gateway.der.commands.ports import NoStore, SettingsStore, StoredSettings
from gateway.der.commands.request import Request, Write
from gateway.der.control.connection import Connections, Wiring
from gateway.der.control.demand import Decision, Moment
from gateway.der.control.site_limits import SiteLimits
from gateway.der.control.site_meter import SiteMeter
from gateway.der.control.timekeeping import Timekeeper
from gateway.der.der import Der
from gateway.der.signals.alarms import Alarm, Priority
from gateway.der.signals.signal import Access
from gateway.der.signals.unit import Unit

log = logging.getLogger(__name__)

SITE = "@site"
"""The unit that holds the site's own state and alarms. No battery can have this name."""
FAULT_ALARM_LASTS_S = 60.0


class _Defaults(dict[str, Any]):
    def __init__(self, rules: SiteRules) -> None:
        self._rules = rules

    def __missing__(self, name: str) -> Any:
        default = SIGNALS[name].default
        self[name] = default(self._rules) if callable(default) else default
        return self[name]


class Plant:
    def __init__(
        self,
        batteries: Iterable[Battery],
        meters: Mapping[str, Meter],
        clock: Clock,
        rules: SiteRules,
        permissions: Permissions | None = None,
        store: SettingsStore | None = None,
        wiring: Mapping[str, Wiring] = MappingProxyType({}),
    ) -> None:
        """`batteries` are all the logical batteries. `wiring` says what each meter sees. Nothing runs until `start`."""
        self.clock, self.rules, self.permissions = clock, rules, permissions or Permissions()
        self.defaults: Mapping[str, Any] = _Defaults(rules)
        self.alarm_listeners: list[Callable[[Unit, Alarm, bool], None]] = []
        """Told when an alarm is raised (True) or cleared."""
        self.tick_hooks: list[Callable[[Moment], None]] = []
        """Run at the start of each tick."""
        self.pass_hooks: list[Callable[[Der, Moment], None]] = []
        """Run for each DER of a pass, after the setpoints and before the changes are published."""
        self.topology_listeners: list[Callable[[], None]] = []
        self.journal = Journal(self, store or NoStore())
        self.time = Timekeeper(self)
        self.market = Market()
        self.site = Unit(SITE, self)
        self.meters = [SiteMeter(name, self, device, wiring[name]) for name, device in meters.items()]
        self.connections = Connections([meter.connection for meter in self.meters])
        self.limits: SiteLimits[Branch] = SiteLimits(self.site, self.meters[0].connection if self.meters else None)
        self.ders: dict[str, Der] = {}
        self.units: dict[str, Unit] = {}
        self.branches: list[Branch] = []
        self.battery_power_w = self.battery_var = 0.0
        """Measured, over all local devices."""
        self._branch_of: dict[Unit, Branch] = {}
        self._faulted_at_s: dict[Unit, float] = {}
        self.now = self.time.now()
        self.set_batteries(batteries)

    def set_batteries(self, batteries: Iterable[Battery]) -> None:
        """Take up a changed topology. A battery that stays keeps its DER."""
        self.ders = {
            b.name: der if (der := self.ders.get(b.name)) and der.battery is b else Der(b, self) for b in batteries
        }
        self.units = {SITE: self.site, **{meter.name: meter for meter in self.meters}, **self.ders}
        by_tree: dict[Any, list[Der]] = {}
        only_simulated = cache(_has_only_simulated_devices)
        for der in self.ders.values():
            der.regroup(self.ders, only_simulated(_whole(der.battery)))
            by_tree.setdefault(der.battery.tree, []).append(der)
        self.branches = [Branch(tree, ders, place) for place, (tree, ders) in enumerate(by_tree.items())]
        self._branch_of = {der: branch for branch in self.branches for der in branch.ders}
        self.battery_power_w = self.battery_var = 0.0
        self.connections.regroup(der.battery for branch in self.branches for der in branch.ders)
        self.limits.regroup(self.branches)
        for branch in self.branches:
            branch.tree.batching = True
        self._count(self.branches)
        for listener in self.topology_listeners:
            listener()

    def start(self, stored: StoredSettings | None = None, last_alive_s: float | None = None) -> None:
        """Take up what was stored, apply the restart rules, and run the first pass."""
        self.journal.load(stored or {})
        if self.site[states.LOCKOUT] is None:
            self.site.amend(states.first_start(self.rules.initial_state))
        if last_alive_s is not None:
            self.time.restarted(last_alive_s)
        self.tick()

    def unit(self, name: str) -> Unit:
        if (unit := self.units.get(name)) is None:
            raise Refusal(Cause.UNKNOWN, f"there is no battery '{name[:60]}'; {nearest(name[:60], self.ders)}")
        return unit

    def apply(self, writes: Iterable[Write], origin: Origin, lasts_s: float | None = None) -> None:
        """Carry out the writes, all or none. Raises Refusal. A mode that they start or aim ends after `lasts_s`."""
        request = self.begin(origin, lasts_s)
        request.add(writes)
        request.commit()

    def check(self, writes: Iterable[Write], origin: Origin) -> None:
        """Raise what `apply` would, and change nothing."""
        self.begin(origin).add(writes)

    def authorize(self, origin: Origin, unit: Unit, access: Access, what: str = "this") -> None:
        """Raises Refusal, naming `what`, unless the sender's role has this access to the unit in its present state."""
        authorize(origin, unit, access, what)

    def begin(self, origin: Origin, lasts_s: float | None = None) -> Request:
        """For several controls that each get a status of their own, but share one commit and one pass."""
        self.time.heard_from(origin)
        return Request(self, origin, lasts_s)

    def when_delivered(self, name: str, callback: Callable[[bool], None]) -> None:
        """Call back once, perhaps at once: whether every device that serves this battery took its setpoint."""
        self.ders[name].confirmation.when_done(moves_switch=False, callback=callback)

    def set_time(self, utc_s: float) -> None:
        """For the site's configured time source."""
        self.clock.set_utc(utc_s)
        self.now = self.time.now()
        self.time.clock_was_set()

    def tick(self) -> None:
        self.begin_tick()
        self.run_pass(self.branches)

    def begin_tick(self) -> None:
        """Once for each `tick_s`. The caller then passes over every branch, in as many slices as it likes."""
        now = self.now = self.time.now()
        if len(self.branches) > 1:  # start the running totals afresh, so that rounding cannot build up
            self.battery_power_w = math.fsum(branch.power_w for branch in self.branches)
            self.battery_var = math.fsum(branch.reactive_var for branch in self.branches)
            self.connections.add_up_afresh()
        self.limits.begin_tick(now)
        for unit, faulted_at_s in list(self._faulted_at_s.items()) if self._faulted_at_s else ():
            if now.monotonic_s - faulted_at_s > FAULT_ALARM_LASTS_S:
                del self._faulted_at_s[unit]
                unit.set_alarm("software", False)
        for hook in self.tick_hooks:
            try:
                hook(now)
            except Exception as error:
                self.report_fault(self.site, f"a periodic job failed: {error!r}")
        self.journal.tick()

    def meter_changed(self, name: str) -> None:
        """A pass for the DERs that depend on this meter."""
        meter = self.units[name]
        assert isinstance(meter, SiteMeter)
        self.run_pass_for([der for der in self.ders.values() if der.follows(meter)])

    def run_pass_for(self, units: Collection[Unit]) -> None:
        if self.site in units:
            self.run_pass(self.branches)
        else:
            branches = {self._branch_of[unit] for unit in units if unit in self._branch_of}
            self.run_pass(sorted(branches, key=attrgetter("place")))

    def run_pass(self, branches: Sequence[Branch]) -> None:
        now = self.now = self.time.now()
        self.market.advance(now.utc_s)
        for meter in self.meters:
            meter.sample(now.monotonic_s)
        for branch in branches:
            for der in branch.ders:
                try:
                    der.prepare(now)
                except Exception as error:
                    der.battery.restriction = STOPPED
                    self.report_fault(der, f"stopped, because its limits could not be worked out: {error!r}")
            branch.tree.refresh()
        self._measure(branches)
        self.connections.forget_decisions()
        for branch in branches:
            self._arbitrate(branch, now)
        self.connections.forget_decisions()
        branches = self._command(branches, now)
        for branch in branches:
            branch.tree.dispatch()
        self._measure(branches)
        for branch in branches:
            self._conclude(branch, now)
        for meter in self.meters:
            meter.publish()
        self.site.publish()
        self.journal.flush_settings()

    def report_fault(self, unit: Unit, message: str) -> None:
        """Call from an `except` block. A fault in our own code must show, but must not stop the other batteries."""
        if unit not in self._faulted_at_s:
            log.exception("%s: %s", unit.name, message)
        self._faulted_at_s[unit] = self.now.monotonic_s
        unit.set_alarm("software", True, Priority.URGENT, message)

    def _measure(self, branches: Sequence[Branch]) -> None:
        if self._count(branches):  # a simulated meter shows the change at once
            for meter in self.meters:
                meter.sample(self.now.monotonic_s)

    def _count(self, branches: Sequence[Branch]) -> bool:
        """Bring the running totals up to date with the local devices' statuses. Returns whether they changed."""
        changed, now_s, count = False, self.now.monotonic_s, self.connections.count
        for branch in branches:
            power_w = reactive_var = 0.0
            for battery in branch.local_devices:
                status = battery.status
                changed |= count(battery, now_s)
                power_w += status.power_w
                if status.reactive_var and not status.stale:
                    reactive_var += status.reactive_var
            if power_w != branch.power_w or reactive_var != branch.reactive_var:
                changed = True
                self.battery_power_w = self.battery_power_w - branch.power_w + power_w
                self.battery_var = self.battery_var - branch.reactive_var + reactive_var
                branch.power_w, branch.reactive_var = power_w, reactive_var
        return changed

    def _arbitrate(self, branch: Branch, now: Moment) -> None:
        unowned = branch.unowned = []
        for der in branch.ders:
            if der.battery.owned:
                continue
            unowned.append(der)
            try:
                wanted = der.arbitrate(now)
                if not math.isfinite(wanted.requested_w + wanted.power_w + wanted.reactive_var):
                    raise ArithmeticError(f"{wanted.decided_by} did not give a number")
            except Exception as error:
                der.outcomes.wanted = Decision(decided_by="fault")
                self.report_fault(der, f"held at zero, because a mode or a strategy failed: {error!r}")

    def _command(self, branches: Sequence[Branch], now: Moment) -> Sequence[Branch]:
        """Return the branches to dispatch: these, and any other whose cut has changed."""
        permitted = self.limits.permit(branches, now.monotonic_s)
        for branch in branches:
            if (decisions := permitted.pop(branch, None)) is None:
                for der in branch.unowned:
                    der.command(der.wanted)
            else:
                branch.command(decisions)
        others = [branch for branch, cut in permitted.items() if cut != [der.decision for der in branch.unowned]]
        for branch in others:
            branch.tree.refresh()
            branch.command(permitted[branch])
        return [*branches, *others] if others else branches

    def _conclude(self, branch: Branch, now: Moment) -> None:
        for der in branch.ders:
            try:
                der.conclude()
                for hook in self.pass_hooks:
                    hook(der, now)
                der.publish()
            except Exception as error:
                self.report_fault(der, f"its signals could not be worked out: {error!r}")


def _whole(battery: Battery) -> Battery:
    """For a partition, its source. All the partitions of one source have the same devices."""
    while len(below := battery.below()) == 1:
        battery = below[0]
    return battery


def _has_only_simulated_devices(battery: Battery) -> bool:
    return all(device.ratings.simulated for device in battery.devices())
