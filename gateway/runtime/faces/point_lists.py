"""Joins each entry of `dnp3.point_lists` to the site."""

from gateway.base.errors import BadInput
from gateway.dnp3.ieee.served import ServedProfile
from gateway.dnp3.lists.names import Names
from gateway.dnp3.lists.served import ServedList
from gateway.dnp3.section import Dnp3Section
from gateway.dnp3.stations import Station
from gateway.runtime.site import Site


def list_station(site: Site, section: Dnp3Section, name: str) -> Station:
    """Raises BadInput."""
    entry, path = section.point_lists[name], ("dnp3", "point_lists", name)
    if not entry.path.resolve().is_relative_to(site.config.path.parent.resolve()):
        problem = "a backup leaves the list out, as it is not in the site file's folder; move it there"
        site.warnings.append(str(site.config.error((*path, "file" if entry.file else "profile"), problem)))
    if entry.profile is not None:
        return _profile_station(site, section, name)

    def placed(error: BadInput) -> BadInput:
        return error if error.file else site.config.error(path, error.problem)

    try:
        memory = site.records("point_list_masters")
        served = ServedList(name, entry, site.plant, names=_names(site), masters=section.masters, memory=memory)
    except BadInput as error:
        raise placed(error) from None
    site.warnings += (str(placed(warning)) for warning in served.warnings)
    site.topology_checks.append(served.effects_of)
    return Station(address=entry.address, points=served.points, heartbeat=served.heartbeat)


def _profile_station(site: Site, section: Dnp3Section, name: str) -> Station:
    entry = section.point_lists[name]
    served = ServedProfile(name, entry, site.plant, omit_unsupported=section.unsupported_points == "omit")
    site.warnings += (str(site.config.error(("dnp3", "point_lists", name), note)) for note in served.notes())
    site.topology_checks.append(served.effects_of)
    return Station(address=entry.address, points=served.points)


def _names(site: Site) -> Names:
    file = site.amendments.file
    batteries = {entry.formerly: name for name, entry in file.batteries.items() if entry.formerly is not None}
    batteries |= {name: name for name in file.outline.batteries}
    return Names(site.plant.units, batteries, passing=frozenset(site.plant.ders.keys() - file.outline.batteries.keys()))
