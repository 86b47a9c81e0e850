"""Which stored state belongs to which battery, once the site file has renamed, removed or added some."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from gateway.config.site_file import SiteFile
from gateway.der.basics.roles import GATEWAY, ORIGIN_CODEC
from gateway.der.catalog import SIGNALS
from gateway.der.commands import lockouts, states
from gateway.der.commands.ports import StoredSettings
from gateway.der.functions import start_stop, switch
from gateway.der.plant import SITE

_KNOWN_BATTERIES = (SITE, "site.roster")
"""Where `KnownBatteries` is stored. It lies among the settings, so that one commit holds it and a rename's changes."""
_SNAPSHOT_KINDS = ("device", "ledger", "energy")
"""A battery's snapshots have the keys KIND/NAME."""
_HOLDS = {
    start_stop.STOPPED: "stopped",
    switch.CLOSE: "disconnected",
    states.LOCKOUT: "in lockout",
    states.MAINTENANCE: "in maintenance",
    "run.may_charge": "blocked from charging",
    "run.may_discharge": "blocked from discharging",
    "power_limit.enabled": "under a power limit",
}
"""The settings that hold a battery back when they differ from their defaults."""


@dataclass(frozen=True)
class KnownBatteries:
    """The batteries of one run."""

    names: frozenset[str] = frozenset()
    former_names: Mapping[str, str] = field(default_factory=dict)
    """What each renamed battery was called, so that rolling the site file back takes its state back too."""
    missed: frozenset[str] = frozenset()
    """Stopped batteries that have left the site file, and have caused a new battery to start stopped already."""

    @classmethod
    def stored(cls, settings: StoredSettings, snapshots: Collection[str]) -> "KnownBatteries":
        """A state folder from before this list was kept names its batteries in its settings and snapshots."""
        if (row := settings.get(_KNOWN_BATTERIES)) is not None:
            return cls(names=frozenset(row["names"]), former_names=row["former_names"], missed=frozenset(row["missed"]))
        in_snapshots = {name for kind, _, name in (key.partition("/") for key in snapshots) if kind in _SNAPSHOT_KINDS}
        return cls(names=frozenset(in_snapshots | {unit for unit, _ in settings} - {SITE}))

    def row(self) -> dict[tuple[str, str], Any]:
        names, missed = sorted(self.names), sorted(self.missed)
        return {_KNOWN_BATTERIES: {"names": names, "former_names": dict(self.former_names), "missed": missed}}

    def renames_in(self, file: SiteFile, settings: StoredSettings) -> dict[str, str]:
        """The new name of each battery that this file renames, by the old one.

        A rename acts once, and only on a name that has run or has settings. Any other `formerly` is old or misspelt.
        """
        known = self.names.union(unit for unit, _ in settings)
        present = file.outline.batteries
        back = {name: former for name, former in self.former_names.items() if name not in present and former in present}
        forth = {entry.formerly: name for name, entry in file.batteries.items() if entry.formerly is not None}
        return {old: new for old, new in (back | forth).items() if old in known and new not in self.names}


class Succession:
    """Works out how a start changes the stored settings, where batteries were renamed, removed or added.

    If a stopped battery is gone and a new one appears, they may be the same. So the new one starts stopped.
    """

    def __init__(
        self, before: KnownBatteries, renames: Mapping[str, str], names: Collection[str], settings: StoredSettings
    ) -> None:
        """`names` are the batteries of this run."""
        self.rows = _moved_rows(settings, renames)
        """The changes to the stored settings. None deletes a row."""
        holds = {unit: _HOLDS[name] for (unit, name), value in settings.items() if is_hold(name, value)}
        accounted_for = {SITE, *names, *renames, *before.missed}
        self.gone = {name: hold for name, hold in sorted(holds.items()) if name not in accounted_for}
        """The batteries that are gone, with what held each."""
        known = {*before.names, *renames.values()}
        self.stopped = [name for name in names if name not in known] if self.gone else []
        """The new batteries, if one of them may be a stopped one under another name."""
        for name in self.stopped:
            self.rows |= {(name, signal): value for signal, value in _stop(self.why_stopped(name)).items()}
        former_names = {**before.former_names, **{new: old for old, new in renames.items()}}
        self.known = KnownBatteries(
            names=frozenset(names),
            former_names={name: former for name, former in former_names.items() if name in names},
            missed=before.missed.union(self.gone if self.stopped else ()).difference(names),
        )
        if settings.get(_KNOWN_BATTERIES) != self.known.row()[_KNOWN_BATTERIES]:
            self.rows |= self.known.row()

    def why_stopped(self, name: str) -> str:
        gone = " and ".join(f"{each}, which was {hold}," for each, hold in list(self.gone.items())[:3])
        return f"{name} is new and starts stopped, because {gone} left the site file and it may be the same battery"

    def applied_to(self, settings: StoredSettings) -> dict[tuple[str, str], Any]:
        return {key: value for key, value in {**settings, **self.rows}.items() if value is not None}


def carry_snapshots(snapshots: dict[str, Any], renames: Mapping[str, str], former_names: Mapping[str, str]) -> None:
    """Copy the snapshots of renamed batteries to their new names.

    `former_names` covers a run that stored a rename, but ended before it had saved a snapshot.
    """
    for kind in _SNAPSHOT_KINDS:
        for name, former in former_names.items():
            snapshots.setdefault(f"{kind}/{name}", snapshots.get(f"{kind}/{former}"))
        for old, new in renames.items():
            snapshots[f"{kind}/{new}"] = snapshots.get(f"{kind}/{old}")


def _moved_rows(settings: StoredSettings, renames: Mapping[str, str]) -> dict[tuple[str, str], Any]:
    """A renamed battery inherits nothing from an earlier battery that had its new name."""
    if not renames:
        return {}
    involved = {*renames, *renames.values()}
    rows: dict[tuple[str, str], Any] = {key: None for key in settings if key[0] in involved}
    for (unit, name), value in settings.items():
        if name == lockouts.BARRED and unit not in renames.values():
            rows[renames.get(unit, unit), name] = lockouts.renamed(value, renames)
        elif unit in renames:
            rows[renames[unit], name] = value
    return rows


def is_hold(name: str, value: Any) -> bool:
    return name in _HOLDS and bool(value) != bool(SIGNALS[name].default)


def _stop(why: str) -> dict[str, Any]:
    return {
        start_stop.STOPPED: True,
        start_stop.STARTING: None,
        start_stop.REVERTS_AT: None,
        start_stop.STOPPED_AS_NEW: why,
        "run.held_by": ORIGIN_CODEC.dump(GATEWAY),
    }
