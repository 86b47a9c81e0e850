"""Simulated loads as a battery of a site."""

import numpy as np
import pytest

from gateway.base.errors import BadInput
from gateway.der.functions.start_stop import STOPPED
from tests.support.needs import ROOT
from tests.support.site import VirtualSite

EXAMPLES = ROOT / "examples" / "thermal"
SITE = """
site: {initial_state: normal}
batteries:
  homes: {driver: thermal, ensemble: ensemble.csv%s}
"""
WITH_CABINET = """\
  cabinet: {driver: simulated, voltage_v: 400, capacity_wh: 40000, max_charge_w: 50000, max_discharge_w: 50000}
  street: {aggregate: [homes, cabinet]}
"""
HALF_A_DEVICE_W = 3600


def make(keys="", more=""):
    return VirtualSite(SITE % keys + more, folder=EXAMPLES)


def command(site, battery, power_w):
    site.write(battery, {"charge_discharge.target_w": power_w, "charge_discharge.enabled": True})


def consumption_w(site):
    return site.batteries["homes"].status.detail.extra["consumption_w"]


def assert_comfortable(site):
    driver = site.devices["homes"]
    for device, temperature_c in zip(driver.ensemble.devices, driver.temperatures_c, strict=True):
        assert abs(temperature_c - device.setpoint_c) <= device.band_k / 2 + 1e-6


@pytest.mark.parametrize("power_w", [20_000, -40_000, 0])
def test_discharging_is_consuming_less_than_the_same_homes_left_alone(power_w):
    site, left_alone = make(), make()
    command(site, "homes", power_w)
    stored_wh = site.batteries["homes"].status.energy_wh
    for _ in range(60):
        site.run(10, step_s=10)
        left_alone.run(10, step_s=10)
        assert site.power_w("homes") == pytest.approx(consumption_w(left_alone) - consumption_w(site))
        assert site.power_w("homes") == pytest.approx(power_w, abs=HALF_A_DEVICE_W)
        assert left_alone.power_w("homes") == 0
    gained_wh = site.batteries["homes"].status.energy_wh - stored_wh
    drift_wh = left_alone.batteries["homes"].status.energy_wh - stored_wh
    assert gained_wh - drift_wh == pytest.approx(-power_w / 6, rel=0.05, abs=200)


@pytest.mark.parametrize("power_w", [60_000, -150_000])
def test_an_exhausted_ensemble_gives_up_power_and_never_comfort(power_w):
    site = make()
    command(site, "homes", power_w)
    delivered_w = []
    for _ in range(300):
        site.run(20, step_s=20)
        assert_comfortable(site)
        delivered_w.append(site.power_w("homes"))
    assert np.mean(delivered_w[:10]) / power_w > 0.7
    assert np.mean(delivered_w[-50:]) / power_w < 0.4


def test_a_stop_returns_the_devices_to_their_thermostats():
    site = make()
    command(site, "homes", 40_000)
    site.run(900, step_s=30)
    low_pct = site.batteries["homes"].status.soc_pct
    site.write("homes", {"run.stop": True})
    assert site.plant.ders["homes"][STOPPED]
    site.run(600, step_s=30)
    assert site.power_w("homes") == 0
    assert site.batteries["homes"].status.soc_pct > low_pct + 10
    assert_comfortable(site)


def test_a_real_battery_shares_the_work_and_takes_over_when_the_loads_are_lost():
    site = make(more=WITH_CABINET)
    command(site, "street", 30_000)
    site.run(60, step_s=5)
    assert site.power_w("street") == pytest.approx(30_000, abs=HALF_A_DEVICE_W)
    assert min(site.power_w("homes"), site.power_w("cabinet")) > 10_000
    site.devices["homes"].online = False
    site.run()
    assert site.power_w("cabinet") == pytest.approx(30_000)


def test_a_scenario_can_set_the_charge():
    site = make()
    site.devices["homes"].soc_pct = 80
    site.run()
    assert site.batteries["homes"].status.soc_pct == pytest.approx(80)


def test_the_site_file_may_rate_the_ensemble_lower():
    rated = make(", max_charge_w: 9000, max_discharge_w: 900000").batteries["homes"].status.expected
    assert (rated.max_charge_w, rated.max_discharge_w) == pytest.approx((9000, 68_000), rel=0.05)


def test_a_key_that_cannot_apply_is_refused():
    with pytest.raises(BadInput, match=r"line 4.*capacity_wh does not apply to thermal loads"):
        make(", capacity_wh: 5000")
