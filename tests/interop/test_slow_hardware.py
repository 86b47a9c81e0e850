"""Control at the meter in real time: a real process, over Modbus, judged by the power that the simulators deliver."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager

import httpx

from tests.support.gateway import GatewayProcess
from tests.support.needs import ROOT
from tests.web.rig import command

SLOW = "--delay-s 1 --ramp-pct-per-s 30 --gain-error-pct 3 --meter-averaging-s 0.5 --meter-reading-age-s 0.5"
TOKENS = [{"name": "control room", "token": "utility_operator-token", "role": "utility_operator"}]
RATING_W = 100_000
STEADY_FOR_S, GIVE_UP_AFTER_S = 5, 120


@contextmanager
def slow_pair():
    """Yields the ports, and a function that types a line into the simulators' terminal."""
    flags = f"pair --port 0 --load-w 60000 {SLOW} --meter-noise-w 200".split()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-m", "tools.simulators", *flags], cwd=ROOT, **pipes) as process:

        def tell(line):
            print(line, file=process.stdin, flush=True)
            return process.stdout.readline()

        try:
            yield [word.rpartition(":")[2] for word in process.stdout.readline().split()[1:]], tell
        finally:
            process.terminate()


def until_steady_at(import_w, tell):
    """Returns all the true imports on the way."""
    began_s = near_since_s = time.monotonic()
    seen_w = []
    while (now_s := time.monotonic()) - near_since_s < STEADY_FOR_S:
        seen_w.append(float(tell("power").split()[1]))
        if abs(seen_w[-1] - import_w) > 0.02 * RATING_W:
            near_since_s = now_s
        assert now_s - began_s < GIVE_UP_AFTER_S, f"not steady at {import_w} W: {seen_w[-100::5]}"
        time.sleep(0.1)
    return seen_w


def test_peak_limiting_and_an_export_limit(tmp_path):
    with slow_pair() as ((battery_port, meter_port), tell):
        site = (ROOT / "examples" / "slow-pair.yaml").read_text().partition("\nweb:")[0]
        site = site.replace("5022", "BATTERY").replace("5023", meter_port).replace("BATTERY", battery_port)
        site += f"\nweb: {json.dumps({'listen': '127.0.0.1:0', 'tokens': TOKENS})}\n"
        with GatewayProcess(tmp_path, site) as gateway:

            def write(values):
                url = f"http://127.0.0.1:{gateway.port('web')}/api/v1/commands"
                headers = {"Authorization": "Bearer utility_operator-token"}
                httpx.post(url, json=command("ess", values), headers=headers, trust_env=False).raise_for_status()

            write({"peak_limiting.meter": 1, "peak_limiting.threshold_w": 30_000, "peak_limiting.enabled": True})
            assert min(until_steady_at(30_000, tell)) >= 30_000 - 0.08 * RATING_W

            write({"charge_discharge.target_w": RATING_W, "charge_discharge.enabled": True})
            assert min(until_steady_at(-10_000, tell)) >= -10_000 - 0.03 * RATING_W

            tell("load 20000")
            assert min(until_steady_at(-10_000, tell)) >= -50_000 - 0.03 * RATING_W
        assert "Traceback" not in gateway.log
