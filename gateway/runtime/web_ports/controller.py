"""The site strategies' windows, for the console's "what comes next"."""

import math

from gateway.der.strategies.section import ControllerSection
from gateway.der.strategies.windows import Timetable
from gateway.runtime.site import Site
from gateway.web.ports import Strategies, StrategyChange


class _Windows:
    def __init__(self, site: Site, section: ControllerSection) -> None:
        self._battery, zone = section.battery_in(site.config.outline), site.config.site.zone
        self._timetables = [(each.type, Timetable(each.schedule, zone)) for each in section.enabled_components]

    def changes(self, now_s: float) -> list[StrategyChange]:
        changes = []
        for strategy, timetable in self._timetables:
            start_s, end_s = timetable.current_or_next(now_s)
            if math.isfinite(at_s := start_s if start_s > now_s else end_s):
                changes.append(StrategyChange(self._battery, strategy, at_s, start_s > now_s))
        return changes


def provide(site: Site) -> Strategies | None:
    section = site.config.section(ControllerSection)
    return None if section is None else _Windows(site, section)
