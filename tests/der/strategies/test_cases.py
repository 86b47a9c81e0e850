"""The original controller's whole-loop cases."""

import csv

import pytest

from gateway.der.basics.market import DispatchStep
from tests.der.strategies.rig import Rig, at, component, niv_chase, pct
from tests.support.needs import shared

ROWS = list(csv.DictReader(shared("control/site-controller-cases.csv").read_text().splitlines()))
STEPS = [
    ("09:00", "09:05", "charge_max"),
    ("09:10", "09:15", "discharge_max"),
    ("11:00", "11:05", "avoid_import"),
    ("13:00", "13:30", "avoid_import"),
    ("12:00", "12:05", "avoid_export"),
]
COMPONENTS = {
    "import": [component("import_avoidance", "09:00-10:00", "weekdays")],
    "charge": [component("to_soe", "13:00-13:30", "weekdays", target_soe=pct(130), direction="charge")],
    "discharge": [component("to_soe", "13:30-14:00", "weekdays", target_soe=pct(70), direction="discharge")],
    "niv": [niv_chase("23:00-23:59:59", "weekdays")],
    "axle": [
        component("axle"),
        niv_chase("13:00-13:30", "weekdays"),
        component("to_soe", "11:00-11:30", "weekdays", target_soe=pct(130), direction="charge"),
    ],
}
# On purpose: the original drops a charge that would import, and wastes 10 kW of surplus. We clamp it.
DEPARTURES = {("axle", "2023-09-13T11:00:00+01:00"): -10.0}


@pytest.mark.parametrize("scenario", COMPONENTS)
def test_every_case_is_met_within_a_tenth_of_a_kilowatt(scenario):
    rates = {"import_rates": [{"per_mwh": 100}], "export_rates": [{"per_mwh": -100}]}
    rig = Rig(
        *COMPONENTS[scenario],
        battery={"charge_efficiency_pct": 90},
        constraints={"min_soe": pct(20), "max_soe": pct(180), "max_power": 105, "min_power": -100},
        tariff=rates if scenario == "niv" else {},
    )
    day = "2023-09-13T{}:00+01:00"
    rig.plant.market.dispatch = tuple(DispatchStep(at(day.format(a)), at(day.format(b)), c) for a, b, c in STEPS)
    for row in (row for row in ROWS if row["scenario"] == scenario):
        limits = {f"{way}_limit_w": 1000 * float(row[f"site_{way}_limit_kw"]) for way in ("import", "export")}
        rig.plant.context.rules = rig.plant.rules.model_copy(update=limits)
        inputs = [float(row[key]) for key in ("soe_kwh", "site_load_kw", "imbalance_price_p_per_kwh")]
        expected_kw = DEPARTURES.get((scenario, row["time"]), float(row["expected_battery_kw"]))
        assert rig.step(row["time"], *inputs) == pytest.approx(expected_kw, abs=0.1), row


def test_no_case_is_left_out():
    assert len(ROWS) == 61
    assert {row["scenario"] for row in ROWS} == set(COMPONENTS)
