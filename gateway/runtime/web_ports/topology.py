"""Changes to aggregates and partitions."""

from gateway.runtime.site import Site
from gateway.runtime.topology import LiveTopology


def provide(site: Site) -> LiveTopology:
    return LiveTopology(site)
