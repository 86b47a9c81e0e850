"""What a change of the topology withdraws or moves, and what its confirmation says."""

import pytest
from pytest import approx

from gateway.der.basics.refusal import Refusal
from gateway.der.schedules.schedule import CHARGE_DISCHARGE, DISCHARGE_LIMIT
from gateway.runtime.reconfiguring.topology import LiveTopology
from tests.support.ranks import SITE_FILE, scheduled
from tests.support.site import LOCAL_OPERATOR


def change(site, key, name, entry, **options):
    return LiveTopology(site).change(key, name, entry, LOCAL_OPERATOR, **options)


@pytest.mark.parametrize("in_s", [0, 60])
@pytest.mark.parametrize(
    ("key", "name", "entry"),
    [("batteries", "pool", {"aggregate": ["solo"]}), ("partitions", "solo", {"shares_pct": {"half": 50}})],
)
def test_grouping_withdraws_the_schedules_that_give_targets(restartable, key, name, entry, in_s):
    site = restartable.site
    site.write("solo", scheduled(site, CHARGE_DISCHARGE, 90, in_s) | scheduled(site, DISCHARGE_LIMIT, 95, slot=2))
    with pytest.raises(Refusal, match=r"schedule 1 of solo \(charge/discharge, by master 1\) is withdrawn. Confirm"):
        change(site, key, name, entry)
    change(site, key, name, entry, confirm=True)
    assert [site.value("solo", f"schedule.{slot}.ready") for slot in (1, 2)] == [False, True]
    site = restartable.restart()
    change(site, key, name, None, confirm=True)
    site.run(100, step_s=50)
    assert site.power_w("solo") == 0


def test_grouping_in_the_site_file_withdraws_them_too(restartable):
    restartable.site.write("solo", scheduled(restartable.site, CHARGE_DISCHARGE, 90))
    restartable.restart(SITE_FILE.replace("[a, b]", "[a, b, solo]"))
    assert restartable.restart(SITE_FILE).power_w("solo") == 0


def test_removing_an_aggregate_names_the_lockout_and_the_scheduled_limit_that_go_with_it(restartable):
    site = restartable.site
    site.write("bank", scheduled(site, DISCHARGE_LIMIT, 0, in_s=60) | {"state.lockout": True})
    effects = change(site, "batteries", "bank", None, dry_run=True)
    assert effects[1:] == ["bank is in lockout and limited by schedule 1, which no longer holds a, b"]


def test_new_shares_that_move_energy_need_a_confirmation_that_says_so(restartable):
    site = restartable.site
    assert change(site, "partitions", "source", {"shares_pct": {"left": 60, "right": 40}}) == []
    entry = {"shares_pct": {"left": 90, "right": 10}}
    with pytest.raises(Refusal, match="Confirm"):
        change(site, "partitions", "source", entry)
    assert change(site, "partitions", "source", entry, confirm=True) == [
        "300.000 kWh of the energy stored in source moves to left",
        "300.000 kWh of the energy stored in source moves from right",
    ]
    assert [site.batteries[name].status.energy_wh for name in ("left", "right")] == approx([800_000, 200_000])
