"""Puts the site controller's strategies on their battery."""

import logging

from gateway.der.strategies.axle import Axle
from gateway.der.strategies.controller import SiteController
from gateway.der.strategies.load import StrategyLoad
from gateway.der.strategies.section import ControllerSection
from gateway.runtime.site import Site

log = logging.getLogger(__name__)


def attach(site: Site) -> None:
    section = site.config.section(ControllerSection)
    assert section is not None
    plant, name = site.plant, section.battery_in(site.config.outline)
    controller = SiteController(section, site.config.site, plant.market, _load(site, section))

    def install() -> None:
        if (der := plant.ders.get(name)) is not None and controller not in der.controllers:
            der.controllers.append(controller)

    install()
    plant.topology_listeners.append(install)
    if not site.virtual:
        _report_missing_feeds(site, section)


def _load(site: Site, section: ControllerSection) -> StrategyLoad | None:
    if (meter_name := section.meter_in(site.config.outline)) is None:
        return None
    return StrategyLoad(list(site.meters).index(meter_name) + 1, section.smoothing_s or 0.0)


def _report_missing_feeds(site: Site, section: ControllerSection) -> None:
    """An alarm where a strategy can do nothing without its feed, and a warning where it does less."""
    feeds = site.config.sections.get("feeds")
    for component in section.enabled_components:
        settings = component.config
        feed = "axle" if isinstance(settings, Axle) else "modo" if settings.uses_imbalance else None
        if feed is not None and getattr(feeds, feed, None) is None:
            message = f"{component.type} has no market data; add feeds.{feed} with its url to the site file"
            if feed == "axle" or settings.needs_imbalance:
                site.plant.site.set_alarm(f"feed.{feed}", True, message=message)
            else:
                log.warning("%s", message)
