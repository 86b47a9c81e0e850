"""The plant puts a site together: its units, the door for commands, the journal and the passes."""

from collections.abc import Callable, Iterable, Mapping
from functools import cache
from types import MappingProxyType

from gateway.bal.battery import Battery
from gateway.bal.meter import Meter
from gateway.base.clock import Clock
from gateway.der import catalog  # noqa: F401 (it declares the signals)
from gateway.der.basics.market import Market
from gateway.der.basics.moment import Moment
from gateway.der.basics.roles import Origin
from gateway.der.basics.section import Permissions, SiteRules
from gateway.der.branch import Branch
from gateway.der.commands import states
from gateway.der.commands.access import authorize
from gateway.der.commands.door import Door
from gateway.der.commands.journal import Journal
from gateway.der.commands.ports import NoStore, SettingsStore, StoredSettings
from gateway.der.control.connection import Wiring
from gateway.der.control.site_meter import SiteMeter
from gateway.der.control.timekeeping import Timekeeper
from gateway.der.der import Der
from gateway.der.passes import Passes
from gateway.der.signals.equipment import Equipment
from gateway.der.signals.signal import Access
from gateway.der.signals.unit import SITE, SiteContext, Unit

__all__ = ["SITE", "Plant"]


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
        context = self.context = SiteContext(clock, rules, permissions or Permissions())
        self.journal = Journal(context, store or NoStore())
        self.time = Timekeeper(context)
        self.market = Market()
        self.meters = [SiteMeter(name, context, device, wiring[name]) for name, device in meters.items()]
        self.passes = Passes(context, self.time, self.journal, self.meters, self.market)
        self.door = Door(context, self.time, self.journal, self.passes.run_for)
        self.ders: dict[str, Der] = {}
        self.topology_listeners: list[Callable[[], None]] = []

        # Short names for what the faces and the runtime use most.
        self.clock, self.permissions, self.defaults = clock, context.permissions, context.defaults
        self.site, self.unit, self.alarm_listeners = context.site, context.unit, context.alarm_listeners
        self.apply, self.check, self.begin = self.door.apply, self.door.check, self.door.begin
        self.run_pass, self.run_pass_for, self.limits = self.passes.run, self.passes.run_for, self.passes.limits
        self.tick_hooks, self.pass_hooks = self.passes.tick_hooks, self.passes.pass_hooks

        for meter in self.meters:
            self.add_equipment(meter)
        self.set_batteries(batteries)

    @property
    def rules(self) -> SiteRules:
        return self.context.rules

    @property
    def now(self) -> Moment:
        """The time of the latest pass."""
        return self.context.now

    @property
    def units(self) -> dict[str, Unit]:
        return self.context.units

    @property
    def branches(self) -> list[Branch]:
        return self.passes.branches

    @property
    def battery_power_w(self) -> float:
        """Measured, over all local devices."""
        return self.passes.totals.power_w

    @property
    def battery_var(self) -> float:
        return self.passes.totals.reactive_var

    def set_batteries(self, batteries: Iterable[Battery]) -> None:
        """Take up a changed topology. A battery that stays keeps its DER."""
        self.ders = {battery.name: self._der_of(battery) for battery in batteries}
        only_simulated = cache(_has_only_simulated_devices)
        for der in self.ders.values():
            der.regroup(self.ders, only_simulated(_whole(der.battery)))
        self.passes.regroup(self.ders.values())
        self.context.tree_count = len(self.branches)
        self._units_changed()

    def add_equipment(self, unit: Equipment) -> None:
        """It takes part from the next pass on. Added before `start`, it gets its stored settings back."""
        if unit.name in self.units:
            raise ValueError(f"the name '{unit.name}' is already used in this site")
        self.passes.equipment.append(unit)
        self._units_changed()

    def remove_equipment(self, unit: Equipment) -> None:
        """Its own signals go with it. Its stored settings stay in the store, as those of a removed battery do."""
        if unit in self.meters:
            raise ValueError(f"the meter '{unit.name}' cannot be removed while the site runs")
        self.passes.equipment.remove(unit)
        self.context.faulted_at_s.pop(unit, None)
        self._units_changed()

    def start(self, stored: StoredSettings | None = None, last_alive_s: float | None = None) -> None:
        """Take up what was stored, apply the restart rules, and run the first pass."""
        self.journal.load(stored or {})
        if self.site[states.LOCKOUT] is None:
            self.site.amend(states.first_start(self.rules.initial_state))
        if last_alive_s is not None:
            self.time.restarted(last_alive_s)
        self.tick()

    def authorize(self, origin: Origin, unit: Unit, access: Access, what: str = "this") -> None:
        """Raises Refusal, naming `what`, unless the sender's role has this access to the unit in its present state."""
        authorize(origin, unit, access, what)

    def when_delivered(self, name: str, callback: Callable[[bool], None]) -> None:
        """Call back once, perhaps at once: whether every device that serves this battery took its setpoint."""
        self.ders[name].confirmation.when_done(moves_switch=False, callback=callback)

    def set_time(self, utc_s: float) -> None:
        """For the site's configured time source."""
        self.clock.set_utc(utc_s)
        self.context.now = self.time.follow_clock()
        self.time.clock_was_set()

    def tick(self) -> None:
        self.begin_tick()
        self.run_pass(self.branches)

    def begin_tick(self) -> None:
        """Once for each `tick_s`. The caller then passes over every branch, in as many slices as it likes."""
        self.passes.begin_tick()

    def meter_changed(self, name: str) -> None:
        """A pass for the DERs that depend on this meter."""
        meter = self.units[name]
        assert isinstance(meter, SiteMeter)
        self.run_pass_for([der for der in self.ders.values() if der.follows(meter)])

    def _units_changed(self) -> None:
        self.context.units = {SITE: self.site, **{unit.name: unit for unit in self.passes.equipment}, **self.ders}
        for listener in self.topology_listeners:
            listener()

    def _der_of(self, battery: Battery) -> Der:
        if (der := self.ders.get(battery.name)) is not None and der.battery is battery:
            return der
        return Der(
            battery,
            self.context,
            site_meters=self.meters,
            connections=self.passes.connections,
            time=self.time,
            journal=self.journal,
            door=self.door,
        )


def _whole(battery: Battery) -> Battery:
    """For a partition, its source. All the partitions of one source have the same devices."""
    while len(below := battery.below()) == 1:
        battery = below[0]
    return battery


def _has_only_simulated_devices(battery: Battery) -> bool:
    return all(device.ratings.simulated for device in battery.devices())
