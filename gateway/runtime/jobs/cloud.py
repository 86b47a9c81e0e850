"""Starts the feeds of market data and the upload of readings. In virtual time, the scenario gives the figures."""

from gateway.cloud.section import DataPlatformSection, FeedsSection, ModoSection
from gateway.der.strategies.niv_chase import NivChaseSettings
from gateway.der.strategies.section import ControllerSection
from gateway.runtime.site import Site

USUAL_INTERVAL_S = 60.0
"""Modo allows about one call a minute."""


def build_feeds(site: Site, feeds: FeedsSection) -> None:
    controller = site.config.section(ControllerSection)
    if feeds.axle is not None and controller is None:
        raise site.config.error(("feeds", "axle"), "nothing follows it; add a controller with an axle component")
    if site.virtual:
        return
    interval_s = max(USUAL_INTERVAL_S, (controller and controller.poll_interval) or 0.0)
    if feeds.modo is not None:
        from gateway.cloud.modo import ModoFeed

        modo = _with_key(site, feeds.modo, controller)
        site.services["modo"] = ModoFeed(site.plant, modo, modo.interval_s or interval_s)
    if feeds.axle is not None and controller is not None:
        from gateway.cloud.axle import AxleFeed

        devices = controller.battery_in(site.config.outline), controller.meter_in(site.config.outline)
        interval_s = feeds.axle.interval_s or interval_s
        site.services["axle"] = AxleFeed(site.plant, feeds.axle, interval_s, site.records("axle"), *devices)


def _with_key(site: Site, modo: ModoSection, controller: ControllerSection | None) -> ModoSection:
    """With the API key from a strategy's settings, where the controller's own page layout has it."""
    for position, component in enumerate(controller.components if controller and not modo.api_key else ()):
        if isinstance(component.config, NivChaseSettings) and (key := component.config.modo_api_key):
            try:
                return ModoSection.model_validate(dict(modo) | {"api_key": key})
            except ValueError:
                path = ("controller", "components", position, "config", "modo_api_key")
                raise site.config.error(path, "holds a space or an unusual character; paste the key alone") from None
    return modo


def build_upload(site: Site, section: DataPlatformSection) -> None:
    if site.state is not None and not site.virtual:
        from gateway.cloud.supabase import Upload

        site.services["upload"] = Upload(site.plant, section, site.state.path)
