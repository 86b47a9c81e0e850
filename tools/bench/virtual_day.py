"""How long `simulate` takes for a day of one battery at 1 s steps."""

import subprocess
import tempfile
import time
from pathlib import Path

from tools.bench.figure import Figure
from tools.gateway_process import COMMAND

SITE = """
batteries:
  a: {driver: simulated, voltage_v: 48, capacity_ah: 1000, max_charge_a: 50, max_discharge_a: 50}
"""


def run() -> list[Figure]:
    rows = [f"2027-01-04T{hour:02}:00:00Z,{800 if hour % 2 else -800},1" for hour in range(24)]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "site.yaml").write_text(SITE)
        Path(folder, "day.csv").write_text("\n".join(["time,a.AO93,a.BO18", *rows, "2027-01-05T00:00:00Z,,0"]))
        started_s = time.perf_counter()
        subprocess.run([COMMAND, "simulate", "site.yaml", "day.csv", "--out", "out.csv"], cwd=folder, check=True)
        return [Figure("`simulate`: a day of one battery at 1 s steps", time.perf_counter() - started_s, "s", 10)]
