"""Schemathesis calls every route of a real process with generated input."""

import subprocess
import sys
from pathlib import Path

from tests.support.gateway import GatewayProcess
from tests.web.rig import PROTOCOLS, site_text

SETTINGS = """
[dictionaries.batteries]
values = ["container", "homes", "bank"]
[dictionaries.signals]
values = ["battery.soc_pct", "charge_discharge.target_w", "schedule.1", "curve.1", "state"]
[parameters]
"path.battery" = { dictionary = "batteries", probability = 0.8 }
"path.unit" = { dictionary = "batteries", probability = 0.8 }
"path.signal" = { dictionary = "signals", probability = 0.8 }
"body.writes[*].unit" = { dictionary = "batteries", probability = 0.8 }
"body.writes[*].signal" = { dictionary = "signals", probability = 0.8 }
"path.protocol" = "dnp3"
"""


def test_no_input_gives_a_server_error(tmp_path):
    (tmp_path / "schemathesis.toml").write_text(SETTINGS)
    with GatewayProcess(tmp_path, site_text(PROTOCOLS)) as gateway:
        command = [
            Path(sys.executable).with_name("schemathesis"),
            *("run", f"http://{gateway.endpoints['web']}/api/v1/openapi.json"),
            *("--header", "Authorization: Bearer facility_operator-token"),
            *("--checks", "not_a_server_error,response_schema_conformance,content_type_conformance"),
            *("--phases", "examples,fuzzing", "--max-examples", "8", "--seed", "1", "--request-timeout", "60"),
            *("--exclude-path", "/api/v1/stream", "--suppress-health-check", "all", "--no-color", "--warnings", "off"),
        ]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout[-6000:]
    assert "Traceback" not in gateway.log
