"""A site with every kind of battery and a real store, and the people who command it."""

import asyncio

from gateway.base.clock import ManualClock
from gateway.der.basics.roles import Origin, Role
from gateway.der.schedules.schedule import Schedule
from gateway.runtime.saving import Saver
from gateway.store.folder import StateFolder
from tests.support.site import VirtualSite

SCHEDULER = Origin(Role.SCHEDULER, "planner", "web")
AGGREGATOR = Origin(Role.AGGREGATOR, "dispatch", "web")
TECHNICIAN = Origin(Role.MAINTENANCE, "laptop", "web", local=True)
NO_DISCHARGE = {"power_limit.discharge_pct": 0, "power_limit.enabled": True}

RATINGS = "voltage_v: 800, capacity_wh: 2000000, max_charge_w: 100000, max_discharge_w: 100000, max_var: 44000"
BATTERY = f"{{driver: simulated, soc_pct: 50, {RATINGS}}}"
SITE_FILE = f"""
site: {{initial_state: normal}}
meters:
  grid: {{driver: simulated}}
batteries:
  solo: {BATTERY}
  a: {BATTERY}
  b: {BATTERY}
  bank: {{aggregate: [a, b]}}
  source: {BATTERY}
partitions:
  source: {{shares_pct: {{left: 50, right: 50}}}}
"""


def target(power_w):
    return {"charge_discharge.target_w": power_w, "charge_discharge.enabled": True}


def scheduled(site, schedule_type, value, in_s=0, slot=1):
    schedule = Schedule.of(schedule_type, site.clock.utc_s() + in_s, [(0, value)])
    return {f"schedule.{slot}": schedule, f"schedule.{slot}.ready": True}


class Restartable:
    def __init__(self, folder):
        self.folder, self.text, self._site = folder, SITE_FILE, None
        self._utc_s = 1_800_000_000.0

    @property
    def site(self):
        return self._site or self.restart()

    def restart(self, text=None, down_s=1):
        """Stop in order, and start `down_s` later, with another site file if one is given."""
        self.stop()
        self.text, state = text or self.text, StateFolder(self.folder)
        try:
            self._site = VirtualSite(self.text, ManualClock(self._utc_s + down_s), state)
        except BaseException:
            state.close()
            raise
        return self._site

    def stop(self):
        if (site := self._site) is not None:
            asyncio.run(Saver(site, site.state).close())
            site.state.close()
            self._site, self._utc_s = None, site.clock.utc_s()
