"""Tells the plant which masters stand in for each other."""

from gateway.der.commands.masters import groups_of
from gateway.runtime.site import Site


def attach(site: Site) -> None:
    site.plant.time.groups = groups_of(site.config.masters())
