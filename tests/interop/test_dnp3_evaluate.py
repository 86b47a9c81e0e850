"""py1815's checker, which follows EPRI's test procedure for AN2018-001, against a real gateway process."""

import json
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

from tests.dnp3.rig import site_text
from tests.dnp3.wire import DIRECT_OPERATE, Wire, analog, latch
from tests.support.gateway import GatewayProcess, cli
from tests.support.needs import shared
from tests.support.site import BANK

SITE = BANK.replace("site: {", "site: {nominal_frequency_hz: 60, ")


def evaluate(process, *arguments, outstation=10):
    report = process.site_file.with_name("report.json")
    command = [
        *(Path(sys.executable).with_name("py1815-master"), "evaluate", "--profile", "--settle", "5"),
        *("--tables", shared("mesa/checker-tables.json"), "--report", report),
        *("--outstation", f"a=127.0.0.1:{process.port('dnp3')}", "--outstation-address", str(outstation), *arguments),
    ]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "Traceback" not in process.log
    return Counter(check["verdict"] for check in json.loads(report.read_text())["results"])


@pytest.mark.timeout(600)
def test_the_der_checks(tmp_path):
    with GatewayProcess(tmp_path, site_text(SITE)) as process:
        assert evaluate(process, "--allow-control", "--check", "der") == {"passed": 34}
        without_inverter = [
            word for mode in ("DRCS", "CVAR", "FPF", "VV", "WV", "PFC") for word in ("--check", f"{mode}-001")
        ]
        assert evaluate(process, "--allow-control", *without_inverter, outstation=12) == {"passed": 6}


@pytest.mark.timeout(600)
def test_the_deviation_checks_and_the_device_profile(tmp_path):
    # The checks of confirms need events that keep coming, so a small battery is left discharging.
    site = SITE.replace("capacity_wh: 200000, soc_pct: 50", "capacity_wh: 20000, soc_pct: 100")
    with GatewayProcess(tmp_path, site_text(site)) as process:
        with Wire(process.port("dnp3")) as wire:
            assert wire.ask(DIRECT_OPERATE, analog(93, 1000) + latch(18)).statuses == [0, 0]
        profile = tmp_path / "profile.xml"
        cli("export", "device-profile", process.site_file, "--out", profile)
        checks = ("--check", "deviation", "--check", "device-profile", "--device-profile", profile)
        assert evaluate(process, "--allow-control", "--allow-deviations", *checks) == {"passed": 10}
