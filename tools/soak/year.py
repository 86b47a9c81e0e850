"""A year in virtual time at 60 s steps, through both clock changes, with the state and the history on disk."""

import asyncio
import gc
import random
import sys
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

from gateway.base.clock import ManualClock
from gateway.der.basics.roles import Origin, Role
from gateway.der.commands.request import Write
from gateway.drivers.simulated import SimulatedBattery
from gateway.runtime.assembly import attach_services, parse_site_file
from gateway.runtime.jobs.history import Recording
from gateway.runtime.site import Site
from gateway.store.folder import StateFolder
from tools.soak.site import SITE, require

HISTORY_CAP_MB = 8
_START = datetime(2027, 3, 27, tzinfo=UTC)  # the day before the clocks go forward
_ORIGIN = Origin(Role.UTILITY_OPERATOR, "soak", "soak")
_EXTRA = f"""
history: {{max_mb: {HISTORY_CAP_MB}, thin_after_days: 2}}
controller:
  battery: homes
  meter: grid
  components:
    - {{type: import_avoidance, priority: 2, schedule: [{{days: [all], start: "16:00", end: "19:00"}}]}}
    - {{type: to_soe, priority: 1, schedule: [{{days: [all], start: "00:30", end: "04:00"}}],
       config: {{target_soe: 90}}}}
"""


def run(folder: Path, days: int, seed: int) -> str:
    text = SITE.replace("site: {", "site: {tick_s: 60, ") + _EXTRA
    clock = ManualClock(_START.timestamp())
    with closing(StateFolder(folder / "state")) as state:
        site = Site(parse_site_file(text, folder / "site.yaml"), clock, state)
        attach_services(site)
        site.start()
        return asyncio.run(_live(site, state, clock, days, random.Random(seed)))


async def _live(site: Site, state: StateFolder, clock: ManualClock, days: int, rng: random.Random) -> str:
    history, rack_b = site.services["history"], site.devices["rack_b"]
    assert isinstance(history, Recording) and isinstance(rack_b, SimulatedBattery)
    await history.start()
    blocks, drift_wh, history_mb = [], 0.0, 0.0
    for _ in range(days):
        for hour in range(24):
            rack_b.online = hour == 23 or rng.random() > 0.05
            target = {"charge_discharge.target_pct": rng.uniform(-100, 100), "charge_discharge.enabled": True}
            name = rng.choice(["utility", "backup"])
            site.plant.apply([Write(name, *write) for write in target.items()], _ORIGIN)
            for _minute in range(60):
                clock.advance(60)
                site.plant.tick()
            await history.flush()
        state.sync()
        booked_wh = sum(account.energy_wh for account in site.splitters["bank"].accounts.values())
        drift_wh = max(drift_wh, abs(booked_wh - site.batteries["bank"].status.energy_wh))
        history_mb = max(history_mb, sum(path.stat().st_size for path in state.path.glob("history*")) / 2**20)
        gc.collect()
        blocks.append(sys.getallocatedblocks())
    await history.stop()
    growth_pct = 100 * (blocks[-1] / max(blocks[: days // 2 + 1]) - 1)
    alarms = [alarm for unit in site.plant.units.values() for alarm in unit.alarms.values()]
    require(not alarms, f"alarms were left: {alarms}")
    require(drift_wh < 0.01, f"the ledger drifted by {drift_wh} Wh")
    require(0 < history_mb <= HISTORY_CAP_MB, f"the history took {history_mb} MB")
    require(growth_pct < 1, f"live objects grew by {growth_pct} %")
    return (
        f"{days} days: the ledger stayed within {drift_wh:.1e} Wh of the racks, the history within {history_mb:.1f} MB "
        f"(cap {HISTORY_CAP_MB}), and live objects changed by {growth_pct:+.2f} % in the second half"
    )
