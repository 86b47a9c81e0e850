"""`export points` for a device that reports its own ratings."""

import csv
import io

from gateway.cli.main import main
from tests.console.stage import SunSpecProcess
from tests.support.gateway import GatewayProcess, eventually

SITE = """
batteries:
  inverter: {{driver: sunspec, host: 127.0.0.1, port: {port}, {ratings}}}
dnp3: {{listen: 0, outstations: {{inverter: 10}}}}
"""


def test_deadbands_are_those_that_the_reported_ratings_give(tmp_path, capsys):
    def deadbands(text):
        (tmp_path / "export.yaml").write_text(text)
        assert not main(["export", "points", str(tmp_path / "export.yaml")])
        out, err = capsys.readouterr()
        return {row["point"]: row["deadband"] for row in csv.DictReader(io.StringIO(out)) if row["deadband_pct"]}, err

    device = SunSpecProcess()
    try:
        text = SITE.format(port=device.port, ratings="")
        unknown, note = deadbands(text)
        assert (set(unknown.values()), "not known yet" in note) == ({""}, True)
        given = deadbands(SITE.format(port=device.port, ratings="max_charge_w: 100000, max_discharge_w: 100000"))
        assert int(given[0]["AI537"]) > 0
        with GatewayProcess(tmp_path, text):
            eventually(lambda: deadbands(text) == given)
    finally:
        device.close()
    assert deadbands(text) == given
