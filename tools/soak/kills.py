"""`kill -9` at random moments under writes: nothing acknowledged is lost, and the ledger still adds up."""

import random
import shutil
import tempfile
import threading
from contextlib import closing, suppress
from pathlib import Path

from gateway.store.folder import StateFolder
from tools.gateway_process import GatewayProcess
from tools.peers.dnp3_master import Master, RequestFailed
from tools.soak.site import FACES, SITE, require

_READ_BACKS = {"AO93": "AI154", "AO89": "AI150", "AO88": "AI149", "AO100": "AI161", "AO249": "AI333", "BO18": "BI70"}
_RACK_CAPACITIES_WH = {"rack_a": 48 * 110, "rack_b": 24 * 80}


def run(folder: Path, kills: int, seed: int) -> str:
    rng = random.Random(seed)
    possible: dict[str, set[int]] = {}
    """For each point, the last acknowledged value, and the one that was under way at the kill."""
    acknowledged = 0
    for _ in range(kills):
        with GatewayProcess(folder, SITE + FACES) as gateway, Master(gateway.port("dnp3"), 10) as master:
            for point, values in possible.items():
                found = master.value(_READ_BACKS[point])
                require(found in values, f"{point} came back as {found}, not as one of {values}")
                possible[point] = {found}
            killer = threading.Timer(rng.uniform(0.02, 1.0), gateway.process.kill)
            killer.start()
            with suppress(RequestFailed):
                while True:
                    point = rng.choice(list(_READ_BACKS))
                    value = rng.randint(0, 1) if point == "BO18" else rng.randint(-1000 * (point == "AO93"), 500)
                    possible.get(point, set()).add(value)
                    if master.write(point, value) != "SUCCESS":
                        break
                    possible[point] = {value}
                    acknowledged += 1
            killer.join()
            require(gateway.process.wait() == -9, f"the gateway ended by itself:\n{gateway.log}")
        _check_ledger(folder / "state")
    require(acknowledged > kills, "hardly any write was acknowledged")
    return f"{kills} kills among {acknowledged:,} acknowledged writes: none was lost, and the ledger added up each time"


def _check_ledger(state_dir: Path) -> None:

    # On a copy, so that it is the next gateway that recovers the files which the kill left.
    with tempfile.TemporaryDirectory() as copy:
        shutil.copytree(state_dir, copy, dirs_exist_ok=True)
        with closing(StateFolder(Path(copy))) as state:
            snapshots = state.ledger.load()
    booked_wh = sum(account["energy_wh"] for account in snapshots["ledger/bank"].values())
    racks = {name: snapshots[f"device/{name}"]["state"] for name in _RACK_CAPACITIES_WH}
    stored_wh = sum(racks[name]["soc_pct"] / 100 * wh for name, wh in _RACK_CAPACITIES_WH.items())
    require(abs(booked_wh - stored_wh) < 0.5, f"the ledger holds {booked_wh} Wh, and the racks {stored_wh} Wh")
