"""opendnp3 against a real gateway that serves dnp3py's four IEEE 1815.2 profiles."""

import pytest

from gateway.dnp3.profile import INT32_MAX, INT32_MIN
from gateway.dnp3.sources import Selector, Spare
from tests.support.gateway import GatewayProcess, cli, eventually
from tests.support.ieee import NAMEPLATE, PROFILES, profile_path, site_text
from tests.support.site import VirtualSite
from tools.peers.dnp3_master import Master

TEXT = site_text(**{name: {"profile": profile_path(name), "nameplate": NAMEPLATE} for name in PROFILES})
ADDRESSES = {name: address for address, name in enumerate(PROFILES, 20)}
COMMANDS = ("run.start", "run.stop", "schedule.{schedule}.ready")
"""They do not read back what was written."""


@pytest.fixture
def gateway(tmp_path):
    with GatewayProcess(tmp_path, TEXT) as process:
        yield process
    assert "Traceback" not in process.log


def value_for(point):
    """A different value for each, so that two points on one signal would show."""
    if isinstance(point.source, Selector):
        return 2
    if point.signal.endswith("curve"):
        return 0
    if point.source.negated or point.high <= 0:
        return -point.position
    if point.source.field in ("length", "type", "type_with_responses_swapped"):
        return 3
    return min(max(point.low, 0) + 2 + point.position, point.high)


def test_each_served_point_is_read_and_each_output_is_written(gateway):
    outstations = VirtualSite(TEXT).services["dnp3"].outstations
    for name, address in ADDRESSES.items():
        point_map = outstations[address].points.map
        served = {point.name: point for point in point_map.served}
        if name != "full":
            assert [point.name for point in point_map.points.values() if point.source == Spare()] == []
        with Master(gateway.port("dnp3"), address) as master:
            master.set_unsolicited(False)
            assert master.integrity().keys() == served.keys()
            write_each_analog(master, served)
            write_each_binary(master, served)


def write_each_analog(master, served):
    written = {point: value_for(point) for point in served.values() if point.kind == "AO"}
    # A gradient in W/Hz has the higher index, so the percentages do not clear it. The watts replace the percentages.
    for point, value in sorted(written.items(), key=lambda each: each[0].position):
        assert master.write(point.name, value) == "SUCCESS", point
        if not point.number and INT32_MIN < point.high < INT32_MAX:
            assert master.write(point.name, point.high + 1) == "OUT_OF_RANGE", point
    read = master.integrity()
    signals = {point.signal for point in written}
    replaced = {"charge_discharge.target_pct": "charge_discharge.target_w"}
    replaced["constant_var.target_pct"] = "constant_var.target_var"
    for point, value in written.items():
        if replaced.get(point.signal) not in signals:
            assert read[point.name].value == value, point
            if (readback := served.get(point.readback)) is not None:
                assert read[readback.name].value == round(value * point.multiplier / readback.multiplier), point


def write_each_binary(master, served):
    for point in served.values():
        if point.kind == "BO" and point.signal not in COMMANDS:
            before = master.value(point.name)
            for value in (1 - before, before):
                assert (master.write(point.name, value), master.value(point.name)) == ("SUCCESS", value), point
    if "BO2" in served:
        assert (master.write("BO2", 1), master.write("BO1", 1)) == ("SUCCESS", "SUCCESS")


def test_watts_vars_schedules_and_counters_and_a_restart(gateway):
    with Master(gateway.port("dnp3"), ADDRESSES["full"]) as master:
        for write in {"AO508": 200_000, "BO18": 1, "AO511": -30_000, "BO27": 1}.items():
            assert master.write(*write) == "SUCCESS"
        master.wait_for("AI537", 200_000)
        master.wait_for("AI541", -30_000)
        assert (master.value("AI2"), master.value("AI63"), master.value("AI65059")) == (3520, 500, 3)
        assert (master.value("AI20060"), master.value("AI15099")) == (pytest.approx(600, abs=5), 3)
        eventually(lambda: master.value("CTR5000"))
        master.freeze()
        assert 0 < master.value("FCTR5000") <= master.value("CTR5000")

    with Master(gateway.port("dnp3"), ADDRESSES["mandatory_1547"]) as master:
        for write in {"AO509": 90_000, "AO510": -40_000, "BO17": 1}.items():
            assert master.write(*write) == "SUCCESS"
        master.wait_for("AI537", 90_000)
        assert [master.write("AO509", -1), master.write("AO510", 1)] == ["OUT_OF_RANGE"] * 2

    gateway.stop()
    gateway.start()
    with Master(gateway.port("dnp3"), ADDRESSES["full"]) as master:
        master.wait_for("AI537", 90_000)
        assert master.write("AO508", -150_000) == "SUCCESS"
        master.wait_for("AI537", -40_000)
        assert master.write("BO3000", 1) == "NOT_SUPPORTED"

        every_day = {"AO2004": 20_000, "AO2006": 1, "AO2007": 4}
        a_tenth_of_charge = {"AO2003": 12, "AO2008": 1, "AO2010": 100, "BO2000": 1}
        for write in (every_day | a_tenth_of_charge).items():
            assert master.write(*write) == "SUCCESS", write
        master.wait_for("AI537", -15_000)
        assert (master.value("AI2000"), master.value("AI2010")) == (1, 4)


def test_check_names_what_is_not_served(tmp_path):
    (site := tmp_path / "site.yaml").write_text(site_text(utility={"profile": profile_path("full")}))
    result = cli("check", site)
    assert result.returncode == 0
    for words in ("AO3000 to AO3409", "no min_voltage_v", "ao87_limits"):
        assert words in result.stderr
