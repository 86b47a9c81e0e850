"""Puts the site controller's strategies on their battery."""

import logging
import math

from gateway.cloud.section import FeedsSection
from gateway.der.strategies.axle import Axle
from gateway.der.strategies.controller import SiteController
from gateway.der.strategies.load import StrategyLoad
from gateway.der.strategies.section import ControllerSection
from gateway.der.strategies.windows import WeeklyWindows
from gateway.runtime.site import Site
from gateway.web.ports import StrategyChange

log = logging.getLogger(__name__)


def build(site: Site, section: ControllerSection) -> None:
    plant, name = site.plant, section.battery_in(site.config.outline)
    controller = SiteController(section, site.config.site, plant.market, _load(site, section))

    def install() -> None:
        if (der := plant.ders.get(name)) is not None and controller not in der.controllers:
            der.controllers.append(controller)

    install()
    plant.topology_listeners.append(install)
    site.views.strategies = _Windows(site, section)
    if not site.virtual:
        _report_missing_feeds(site, section)


def _load(site: Site, section: ControllerSection) -> StrategyLoad | None:
    if (meter_name := section.meter_in(site.config.outline)) is None:
        return None
    return StrategyLoad(list(site.meters).index(meter_name) + 1, section.smoothing_s or 0.0)


def _report_missing_feeds(site: Site, section: ControllerSection) -> None:
    """An alarm where a strategy can do nothing without its feed, and a warning where it does less."""
    feeds = site.config.section(FeedsSection) or FeedsSection.model_construct()
    present = {"axle": feeds.axle is not None, "modo": feeds.modo is not None}
    for component in section.enabled_components:
        settings = component.config
        feed = "axle" if isinstance(settings, Axle) else "modo" if settings.uses_imbalance else None
        if feed is not None and not present[feed]:
            message = f"{component.type} has no market data; add feeds.{feed} with its url to the site file"
            if feed == "axle" or settings.needs_imbalance:
                site.plant.site.set_alarm(f"feed.{feed}", True, message=message)
            else:
                log.warning("%s", message)


class _Windows:
    """When each strategy next starts or ends, for the console."""

    def __init__(self, site: Site, section: ControllerSection) -> None:
        self._battery, zone = section.battery_in(site.config.outline), site.config.site.zone
        self._timetables = [(each.type, WeeklyWindows(each.schedule, zone)) for each in section.enabled_components]

    def changes(self, now_s: float) -> list[StrategyChange]:
        changes = []
        for strategy, timetable in self._timetables:
            start_s, end_s = timetable.current_or_next(now_s)
            if math.isfinite(at_s := start_s if start_s > now_s else end_s):
                changes.append(StrategyChange(self._battery, strategy, at_s, start_s > now_s))
        return changes
