"""A primary and a backup opendnp3 master against a real gateway process."""

import time

from tests.dnp3.rig import site_text
from tests.support.gateway import GatewayProcess, eventually
from tests.support.site import BANK
from tools.peers.dnp3_master import Master

TIMEOUT_S = 4
MASTERS = [
    {"address": 1, "role": "utility_operator", "name": "primary", "group": "centre"},
    {"address": 2, "role": "utility_operator", "name": "backup", "group": "centre"},
    {"address": 3, "role": "aggregator", "name": "trader"},
]


def test_the_dispatch_goes_on_when_the_primary_leaves_and_lapses_when_the_backup_does(tmp_path):
    site = BANK.replace("site: {", f"site: {{tick_s: 0.1, master_timeout_s: {TIMEOUT_S}, ")
    with GatewayProcess(tmp_path, site_text(site, masters=MASTERS)) as gateway:
        port = gateway.port("dnp3")
        with Master(port, 10, address=3) as trader:
            with Master(port, 10, address=2) as backup:
                with Master(port, 10, address=1) as primary:
                    assert [primary.write("AO93", 500), primary.write("BO18", 1)] == ["SUCCESS", "SUCCESS"]
                left_s = time.monotonic()
                while time.monotonic() < left_s + TIMEOUT_S + 1:
                    assert backup.value("AI537") == 50_000
                    time.sleep(0.1)
                assert (backup.write("AO93", -300), backup.value("AI537")) == ("SUCCESS", -30_000)
                assert not backup.value("BI2")
            eventually(lambda: trader.value("AI537") == 0)
            assert trader.value("BI2")
    assert "alarm target_lapsed: Charge/discharge has ended, because backup fell silent" in gateway.log
