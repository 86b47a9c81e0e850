"""A whole site in this process and in virtual time."""

import textwrap
from pathlib import Path

from gateway.base.clock import ManualClock
from gateway.der.basics.roles import Origin, Role
from gateway.der.commands.request import Write
from gateway.runtime.assembly import attach_services, parse_site_file
from gateway.runtime.simulation.simulated_site import VirtualTime
from gateway.runtime.site import Site
from tests.support.published import check_publications

OPERATOR = Origin(Role.UTILITY_OPERATOR, "master 1", "dnp3", supervised=True)
LOCAL_OPERATOR = Origin(Role.FACILITY_OPERATOR, "console", "web", local=True)

BANK = """
site: {initial_state: normal}
meters:
  grid: {driver: simulated, load_w: 3000}
batteries:
  rack_a: {driver: simulated, voltage_v: 48, capacity_ah: 110, soc_pct: 80, max_charge_a: 60, max_discharge_a: 60}
  rack_b: {driver: simulated, voltage_v: 48, capacity_ah: 40, soc_pct: 80, max_charge_a: 40, max_discharge_a: 40}
  bank: {aggregate: [rack_a, rack_b]}
  container: {driver: simulated, voltage_v: 800, capacity_wh: 200000, soc_pct: 50, max_charge_w: 100000,
              max_discharge_w: 100000, max_va: 100000, max_var: 44000}
partitions:
  bank: {policy: tranched, shares_pct: {utility: 50, homes: 30, backup: 20}}
"""


class VirtualSite(Site):
    """Fails the test on a change that is not published, and on an exception that the plant would contain."""

    def __init__(self, text=BANK, clock=None, state=None, folder=Path()):
        config = parse_site_file(textwrap.dedent(text), folder / "site.yaml", {})
        super().__init__(config, clock or ManualClock(), state, virtual=True)
        self._time = VirtualTime(self.clock, self.meters.values())
        attach_services(self)
        check_publications(self.plant, has_faces=not {"dnp3", "iec61850"}.isdisjoint(self.services))
        self.start()
        self.ready()
        self._check()

    def write(self, unit, values, origin=OPERATOR, **options):
        """`values` maps signal names to values. They are applied in order, all or none."""
        self.plant.apply([Write(unit, name, value) for name, value in values.items()], origin, **options)
        self._check()

    def value(self, unit, signal):
        return self.plant.units[unit].read(signal)[0]

    def power_w(self, battery):
        return self.batteries[battery].status.power_w

    def run(self, seconds=0.0, step_s=None):
        """Let time pass. With no time, run one pass."""
        step_s = step_s or self.config.site.tick_s
        while True:
            self._time.advance(min(seconds, step_s))
            self.plant.tick()
            self._check()
            if (seconds := seconds - step_s) <= 1e-9:
                return

    def _check(self):
        faults = [unit.alarms["software"] for unit in self.plant.units.values() if "software" in unit.alarms]
        assert not faults
