"""Changes to the topology while the gateway runs, and to the site file."""

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from gateway.base.errors import GatewayError
from gateway.config.amendments import Key
from tools.site_sim.callers import CALLERS
from tools.site_sim.events.event import Dice, Event
from tools.site_sim.promises import Broken, Promise
from tools.site_sim.sites import BYSTANDER, BYSTANDERS, PORTS, SiteData, aggregate_entry, partitions_entry
from tools.site_sim.topology import Topology
from tools.site_sim.world import World


def _draw_grouping(dice: Dice, topology: Topology) -> dict[str, Any]:
    unowned = [name for name in topology.names if not topology.owners[name]] or ["a"]
    if dice.random() < 0.6:
        name = dice.choice(("bank", "yard"))
        candidates = [each for each in (*unowned, *topology.members.get(name, ())) if each != name] or ["a"]
        members = dice.sample(candidates, dice.randint(1, len(candidates)))
        entry = None if name in topology.members and dice.random() < 0.6 else aggregate_entry(dice, members)
        return {"key": "batteries", "name": name, "entry": entry}
    name = dice.choice([*unowned, *topology.shares_pct, *topology.shares_pct])
    partitions = "".join(topology.shares_pct.get(name, "rs" if "p" in topology.names else "pq"))
    entry = None if name in topology.shares_pct and dice.random() < 0.7 else partitions_entry(dice, partitions)
    return {"key": "partitions", "name": name, "entry": entry}


@dataclass(frozen=True, kw_only=True)
class Regroup(Event):
    """Makes, changes or removes an aggregate or partitions, and confirms it."""

    by: str = "operator"
    key: Key
    name: str
    entry: dict[str, Any] | None = None
    weight = 2

    @classmethod
    def draw(cls, dice: Dice, world: World) -> Self:
        return cls(by=dice.choice(("operator", *dice.callers)), **_draw_grouping(dice, world.model.topology))

    def happen(self, world: World) -> None:
        world.model.heard_from(CALLERS[self.by])
        with suppress(GatewayError):
            world.gateway.regroup(CALLERS[self.by], self.key, self.name, self.entry)
            world.model.regrouped(world.gateway.topology())


@dataclass(frozen=True, kw_only=True)
class Edit(Event):
    """It is applied from the console if there is one. Otherwise it is made on the disk, for the next start."""

    def happen(self, world: World) -> None:
        site = world.site_on_disk()
        before = json.dumps(site)
        self.edit(site, world)
        if (text := json.dumps(site)) == before:
            return
        if _has_console(world):
            _apply(world, text)
        else:
            world.edited_by_hand = True
            with world.machine.room_on_disk():
                world.machine.site_file.write_text(text)

    def edit(self, site: SiteData, world: World) -> None:
        raise NotImplementedError


def _has_console(world: World) -> bool:
    return world.process is not None and "web" in json.loads(world.process.site_file_text)


def _site_files(world: World) -> dict[Path, str]:
    return {path: path.read_text() for path in world.machine.site_file.parent.rglob("site*.yaml")}


def _apply(world: World, text: str | None) -> None:
    before, earlier_text = _site_files(world), world.gateway.site_file_text
    try:
        world.gateway.apply_site_file(text)
    except GatewayError:
        applied = False
    else:
        world.await_start()
        applied = world.process is not None and (world.process.site_file_text != earlier_text or text == earlier_text)
    if not applied and not world.edited_by_hand and _site_files(world) != before:
        raise Broken(Promise.STARTS, "a site file that could not be applied has changed the files on the disk")


@dataclass(frozen=True, kw_only=True)
class RollBack(Event):
    weight = 0.15

    def happen(self, world: World) -> None:
        if _has_console(world):
            _apply(world, None)


@dataclass(frozen=True, kw_only=True)
class Rename(Edit):
    old: str
    new: str
    formerly: bool = False
    weight, weight_while_down = 0.2, 1

    @classmethod
    def draw(cls, dice: Dice, world: World) -> Self:
        old = dice.choice([name for name, entry in world.site_on_disk()["batteries"].items() if "unit" in entry] or "a")
        return cls(old=old, new=f"{old[0]}{dice.randrange(2, 6)}", formerly=dice.random() < 0.5)

    def edit(self, site: SiteData, world: World) -> None:
        if self.old not in site["batteries"] or self.new in site["batteries"]:
            return
        site["batteries"][self.old].pop("formerly", None)
        site.update(json.loads(json.dumps(site).replace(f'"{self.old}"', f'"{self.new}"')))
        if self.formerly:
            site["batteries"][self.new]["formerly"] = self.old


@dataclass(frozen=True, kw_only=True)
class TakeOutOrPutBack(Edit):
    """A device's entry."""

    unit: int
    weight, weight_while_down = 0.3, 2

    @classmethod
    def draw(cls, dice: Dice, world: World) -> Self:
        return cls(unit=dice.randrange(len(world.devices)))

    def edit(self, site: SiteData, world: World) -> None:
        batteries = site["batteries"]
        name = next((name for name, entry in batteries.items() if entry.get("unit") == self.unit), None)
        if name is None:
            batteries["abc"[self.unit]] = world.entries[self.unit]
            return
        del batteries[name]
        for entry in batteries.values():
            if name in entry.get("aggregate", ()):
                entry["aggregate"].remove(name)


@dataclass(frozen=True, kw_only=True)
class RegroupInFile(Edit):
    key: str
    name: str
    entry: dict[str, Any] | None = None
    weight, weight_while_down = 0.2, 1

    @classmethod
    def draw(cls, dice: Dice, world: World) -> Self:
        return cls(**_draw_grouping(dice, world.model.topology))

    def edit(self, site: SiteData, world: World) -> None:
        entries = site.setdefault(self.key, {})
        entries.pop(self.name, None)
        if self.entry is not None:
            entries[self.name] = self.entry


@dataclass(frozen=True, kw_only=True)
class ChangeDriver(Edit):
    driver: str
    weight, weight_while_down = 0.2, 1

    @classmethod
    def draw(cls, dice: Dice, world: World) -> Self:
        return cls(driver=dice.choice(list(BYSTANDERS)))

    def edit(self, site: SiteData, world: World) -> None:
        if BYSTANDER in site["batteries"]:
            site["batteries"][BYSTANDER] = BYSTANDERS[self.driver]


@dataclass(frozen=True, kw_only=True)
class ChangeFace(Edit):
    face: str
    port: int
    capture: str | None = None
    weight, weight_while_down = 0.2, 0.3

    @classmethod
    def draw(cls, dice: Dice, world: World) -> Self:
        capture = dice.choice((None, None, None, "traffic.pcap", "missing/traffic.pcap"))
        return cls(face=dice.choice(("web", "dnp3")), port=dice.choice(PORTS), capture=capture)

    def edit(self, site: SiteData, world: World) -> None:
        if self.face in site:
            site[self.face]["listen"] = f"127.0.0.1:{self.port}"
            if self.face == "dnp3":
                site[self.face]["capture"] = self.capture
