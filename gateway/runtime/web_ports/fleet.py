"""The fleet, as its head-end or one of its sites sees it."""

from gateway.fleet.battery import FleetBattery
from gateway.fleet.head_end import HeadEnd
from gateway.fleet.overview import HeadEndView
from gateway.runtime.site import Site


def provide(site: Site) -> object:
    service = site.services.get("fleet")
    if not isinstance(service, HeadEnd):
        return service
    return HeadEndView(service, {name: each for name, each in site.devices.items() if isinstance(each, FleetBattery)})
