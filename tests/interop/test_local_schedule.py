"""A daily schedule in local time, on a real gateway whose clock an opendnp3 master moves into summer."""

import json
from datetime import UTC, datetime, timedelta

import httpx

from tests.support.gateway import GatewayProcess
from tests.support.site import BANK
from tests.web.rig import TOKENS
from tools.peers.dnp3_master import Master

SITE = BANK.replace("site: {", "site: {timezone: Europe/London, time_source: dnp3, ")
SITE += "dnp3: {listen: 0, masters: [{address: 1, role: utility_operator}], outstations: {container: 10}}\n"
SITE += f"web: {json.dumps({'listen': 0, 'tokens': TOKENS})}\n"


def test_after_a_restart_it_runs_at_17_in_summer_and_the_master_reads_its_next_run(tmp_path):
    year = datetime.now(UTC).year + 1
    entries = [{"offset_s": 0, "value": 50}, {"offset_s": 3600, "value": 50}]
    daily = {"repeat_interval": 1, "repeat_unit": "days", "timezone": "Europe/London"}
    summer = datetime(year, 7, 1, 16, tzinfo=UTC)
    with GatewayProcess(tmp_path, SITE) as gateway:
        httpx.put(
            f"http://127.0.0.1:{gateway.port('web')}/api/v1/batteries/container/schedules/1",
            json={"start": f"{year}-01-10T17:00:00Z", "entries": entries, **daily},
            headers={"Authorization": "Bearer scheduler-token"},
            timeout=60,
            trust_env=False,
        ).raise_for_status()
        gateway.stop()
        gateway.start()
        with Master(gateway.port("dnp3"), outstation=10, time_source=lambda: summer.timestamp() + 1) as master:
            master.wait_for("AI537", 50_000)
            points = master.integrity()
    next_run_s = points["AI574"].value * 86_400 + points["AI575"].value / 1000
    assert next_run_s == (summer + timedelta(days=1)).timestamp()
