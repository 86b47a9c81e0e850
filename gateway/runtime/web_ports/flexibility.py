"""The desk that makes and accepts flexibility offers."""

from gateway.runtime.site import Service, Site


def provide(site: Site) -> Service | None:
    return site.services.get("flexibility")
