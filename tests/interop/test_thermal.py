"""Thermal loads in an aggregate with a battery, commanded by opendnp3 and by libiec61850."""

import re

import pytest

from tests.support.gateway import GatewayProcess, eventually
from tests.support.needs import ROOT
from tools.peers.dnp3_master import Master
from tools.peers.mms_client import MmsClient

EXAMPLE = ROOT / "examples" / "thermal"
HALF_A_DEVICE_W = 3600


def test_the_example_site_follows_both_protocols(tmp_path):
    text = re.sub(r"127\.0\.0\.1:\d+", "127.0.0.1:0", (EXAMPLE / "site.yaml").read_text())
    text = text.replace("ensemble.csv", f"'{EXAMPLE / 'ensemble.csv'}'")
    with (
        GatewayProcess(tmp_path, text) as gateway,
        Master(gateway.port("dnp3"), outstation=10) as street,
        Master(gateway.port("dnp3"), outstation=11) as homes,
        MmsClient(gateway.port("iec61850")) as client,
    ):
        assert (street.write("AO93", 300), street.write("BO18", True)) == ("SUCCESS", "SUCCESS")
        target_w = 0.3 * street.value("AI32")
        street.wait_for("AI537", lambda power: power.value == pytest.approx(target_w, abs=HALF_A_DEVICE_W))
        homes.wait_for("AI537", lambda power: power.value > HALF_A_DEVICE_W)

        assert client.operate("GWstreet/DWGC1.WSpt", -40_000.0).succeeded
        street.wait_for("AI537", lambda power: power.value == pytest.approx(-40_000, abs=HALF_A_DEVICE_W))
        eventually(lambda: client.value("GWhomes/ZBAT1.Amp") < -HALF_A_DEVICE_W / 400)

        assert homes.write("BO2", True) == "SUCCESS"
        homes.wait_for("AI537", 0)
        street.wait_for("AI537", -40_000)
