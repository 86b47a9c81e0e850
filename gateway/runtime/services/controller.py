"""Puts the site controller's strategies on their battery."""

import logging
import math

from gateway.der.strategies.axle import Axle
from gateway.der.strategies.controller import SiteController
from gateway.der.strategies.load import LoadEstimator
from gateway.der.strategies.section import ControllerSection
from gateway.drivers.simulated import SimulatedMeter
from gateway.runtime.site import Site

log = logging.getLogger(__name__)


def attach(site: Site) -> None:
    section = site.config.section(ControllerSection)
    assert section is not None
    plant, name = site.plant, section.battery_in(site.config.outline)
    controller = SiteController(section, site.config.site, plant.market, _load_estimator(site, section, name))

    def install() -> None:
        if (der := plant.ders.get(name)) is not None and controller not in der.controllers:
            der.controllers.append(controller)

    install()
    plant.topology_listeners.append(install)
    if not site.virtual:
        _report_missing_feeds(site, section)


def _load_estimator(site: Site, section: ControllerSection, battery_name: str) -> LoadEstimator | None:
    if (meter_name := section.meter_in(site.config.outline)) is None:
        return None
    battery, meter = site.batteries[battery_name], site.meters[meter_name]
    ages_s = [meter.stale_after_s, *(device.stale_after_s for device in battery.devices())]
    smoothing_s = max(filter(math.isfinite, ages_s), default=0) if section.smoothing_s is None else section.smoothing_s
    # A real meter does not see a simulated battery, and no meter here sees one at another site.
    ratings = battery.status.expected
    seen = ratings.local and (isinstance(meter, SimulatedMeter) or not ratings.simulated)
    return LoadEstimator(list(site.meters).index(meter_name) + 1, smoothing_s, seen)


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
