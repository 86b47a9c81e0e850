"""Makes, changes and removes aggregates and partitions while the site runs."""

from collections.abc import Collection
from typing import Any

from gateway.bal.aggregate import Aggregate
from gateway.bal.battery import Battery
from gateway.bal.partition import Splitter
from gateway.bal.status import Ratings
from gateway.config.amendments import Amendments, Entry, Key, entry_of
from gateway.config.sections import AggregateSection
from gateway.config.site_file import SiteFile
from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.basics.roles import Origin
from gateway.der.commands.ports import AuditEntry
from gateway.der.commands.request import Write
from gateway.der.der import Der
from gateway.der.functions.lease import lease_of
from gateway.der.signals.signal import Access
from gateway.runtime.reconfiguring.topology_effects import effects_of
from gateway.runtime.site import Site

MAX_LIVE_CHANGES = 1000


class LiveTopology:
    def __init__(self, site: Site) -> None:
        self._site = site

    def describe(self) -> dict[str, Any]:
        """In the shape of the site file."""
        config, changes = self._site.config, self._site.amendments.changes
        aggregates = {name: each for name, each in config.batteries.items() if isinstance(each, AggregateSection)}
        return {
            "aggregates": {name: section.model_dump(mode="json") for name, section in aggregates.items()},
            "partitions": {name: section.model_dump(mode="json") for name, section in config.partitions.items()},
            "owners": dict(config.outline.batteries),
            "changed": [f"{key}.{name}" for key, entries in changes.items() for name in entries],
        }

    def change(
        self, key: Key, name: str, entry: Entry, origin: Origin, confirm: bool = False, dry_run: bool = False
    ) -> list[str]:
        """Put `entry` in place, or remove what is there. Returns what clients will notice, which needs `confirm`."""
        site, plant = self._site, self._site.plant
        old = entry_of(site.config, key, name)
        try:
            plant.authorize(origin, plant.site, Access.OPERATOR, "topology")
            if old is None and entry is None:
                raise Refusal(Cause.UNKNOWN, f"{key}.{name[:60]} does not exist")
            amendments = site.amendments.with_entry(key, name, entry)
            if sum(map(len, amendments.changes.values())) > MAX_LIVE_CHANGES:
                raise Refusal(Cause.OUT_OF_RANGE, f"there are {MAX_LIVE_CHANGES} live changes; move some to the file")
            touched = _touched(site.config, amendments.config, name)
            for each in touched:
                plant.authorize(origin, plant.ders[each], Access.OPERATOR, "topology")
            effects = list(effects_of(site, amendments.config, name))
            effects += (each for check in site.topology_checks for each in check(amendments.config.outline.batteries))
            if effects and not (confirm or dry_run):
                raise Refusal(Cause.IN_USE, f"{'; '.join(effects)}. Confirm to go ahead")
        except Refusal as refusal:
            plant.begin(origin).refuse(Write(name, f"topology.{key}", entry), refusal)
            raise
        if dry_run:
            return effects
        self._store(amendments)
        effects += self._rebuild(amendments, touched)
        new = entry_of(site.config, key, name)
        message = "; ".join(effects)
        plant.journal.record(
            AuditEntry(
                utc_s=plant.clock.utc_s(),
                origin=origin,
                unit=name,
                signal=f"topology.{key}",
                old=old,
                new=new,
                message=message,
            )
        )
        return effects

    def _store(self, amendments: Amendments) -> None:
        """A new battery must not inherit what an earlier one of the same name left in the store."""
        site = self._site
        site.plant.journal.flush()
        new = amendments.config.outline.batteries.keys() - site.batteries.keys()
        if site.state is not None and new:
            left = [key for key in site.state.settings.load() if key[0] in new]
            site.state.settings.commit(dict.fromkeys(left), ())
        site.records("topology").put("changes", amendments.changes)

    def _rebuild(self, amendments: Amendments, touched: Collection[str]) -> list[str]:
        """Only the trees that the change touches are taken apart, and a battery that stays keeps its DER."""
        site, plant, config = self._site, self._site.plant, amendments.config
        loose: dict[str, Battery] = {}
        for tree in {site.batteries[name].tree for name in touched}:
            tree.refresh()  # the ledgers book up to now at the old shares
            tree.dissolve()
            loose |= {node.name: node for node in tree.nodes if isinstance(node, Battery)}
        for battery in loose.values():
            battery.owner = None
        made = dict(site.batteries)
        for name in config.build_order:
            if name in loose or name not in site.batteries:
                self._join(name, config, made)
        for source in site.splitters.keys() - config.partitions.keys():
            del site.splitters[source], site.persistent[f"ledger/{source}"]

        site.amendments, site.config = amendments, config
        site.batteries = {name: made[name] for name in config.outline.batteries}
        for tree in {battery.tree for name, battery in site.batteries.items() if name in loose}:
            tree.refresh()
        notes = [note for name in loose if (note := self._settle(plant.ders[name]))]
        plant.site.set_alarm("topology", False)
        plant.set_batteries(site.batteries.values())
        plant.run_pass(plant.branches)
        return notes

    def _join(self, name: str, config: SiteFile, made: dict[str, Battery]) -> None:
        site, section = self._site, config.batteries.get(name)
        if isinstance(section, AggregateSection):
            members = [made[member] for member in section.aggregate]
            if isinstance(existing := made.get(name), Aggregate):
                existing.regroup(members, section.dispatch, section.voltage_v)
            else:
                made[name] = Aggregate(name, members, section.dispatch, section.voltage_v)
        if (split := config.partitions.get(name)) is not None:
            shares_pct = list(split.shares_pct.items())
            if name in site.splitters:
                site.splitters[name].reshare(shares_pct, split.policy)
            else:
                splitter = site.splitters[name] = Splitter(made[name], shares_pct, split.policy)
                site.persistent[f"ledger/{name}"] = splitter
            made |= {partition.name: partition for partition in site.splitters[name].partitions}

    def _settle(self, der: Der) -> str | None:
        """Bring a DER of a rebuilt tree up to date. Returns what its clients should know."""
        removed = der.name not in self._site.batteries
        if (removed or der.battery.owned) and (lease := lease_of(der)):
            lease.end("the topology changed")
        if der.battery.in_maintenance and der.battery.owner is not None:  # any other withdraws its own in the pass
            for slot in der.schedules.giving_targets:
                der.schedules.withdraw(slot, "the battery has an owner")
        if removed:
            for alarm in list(der.alarms):
                der.set_alarm(alarm, False)
            der.amend({name: der.context.defaults[name] for name in der.settings})
        elif der.battery.device is None and _abilities(der.capabilities) != _abilities(der.battery.status.expected):
            der.capabilities = der.battery.status.expected
            return f"{der.name} can now do other things; the points that it serves follow at the next restart"
        return None


def _abilities(rated: Ratings) -> tuple[bool, ...]:
    return rated.has_inverter, rated.has_switch, rated.regulates, rated.rides_through, rated.local


def _touched(old: SiteFile, new: SiteFile, name: str) -> list[str]:
    """The existing batteries that the change names, removes, shares anew, or gives another owner."""
    before, after = old.outline.batteries, new.outline.batteries
    shared = old.partitions[name].shares_pct if name in old.partitions else {}
    return [each for each in before if each == name or each in shared or after.get(each, "") != before[each]]
