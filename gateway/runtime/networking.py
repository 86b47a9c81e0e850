"""What the site offers to other gateways, the same over HTTP and over NATS."""

from collections.abc import Sequence

from gateway.net.desk import Desk
from gateway.net.messages import gateway_id
from gateway.runtime.site import Site


def desk_of(site: Site) -> Desk:
    def tags_of(name: str) -> Sequence[str]:
        return section.tags if (section := site.config.batteries.get(name)) else ()

    shared = site.context.shared
    if Desk not in shared:
        shared[Desk] = Desk(site.plant, gateway_id(shared), tags_of, site.connection_point)
    desk: Desk = shared[Desk]
    return desk
