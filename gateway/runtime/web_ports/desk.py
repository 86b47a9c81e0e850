"""The desk at which other gateways read batteries and take leases."""

from gateway.net.desk import Desk
from gateway.runtime.networking import desk_of
from gateway.runtime.site import Site


def provide(site: Site) -> Desk:
    return desk_of(site)
