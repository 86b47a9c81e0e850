"""What a technician may do in maintenance, and what is left of it afterwards."""

import pytest
from pytest import approx

from gateway.der.plant import SITE
from gateway.der.refusal import Refusal  # noqa
from tests.support.ranks import AGGREGATOR, TECHNICIAN, target
from tests.support.site import LOCAL_OPERATOR

BEGIN, END = {"state.maintenance": True}, {"state.maintenance": False}


@pytest.mark.parametrize("origin", [TECHNICIAN, LOCAL_OPERATOR])
@pytest.mark.parametrize("place", ["solo", SITE])
def test_a_target_set_in_maintenance_ends_with_it(restartable, place, origin):
    restartable.site.write("solo", target(-10_000), AGGREGATOR)
    restartable.site.write(place, BEGIN, origin)
    restartable.site.write("solo", {"charge_discharge.target_w": 50_000}, origin)
    site = restartable.restart()
    assert site.power_w("solo") == approx(50_000)
    site.write(place, END, origin)
    assert (site.power_w("solo"), site.value("solo", "charge_discharge.enabled")) == (0, False)
    site.write("solo", target(5000), AGGREGATOR)
    assert restartable.restart().power_w("solo") == approx(5000)


@pytest.mark.parametrize(("origin", "stays"), [(TECHNICIAN, False), (LOCAL_OPERATOR, True)])
def test_a_mode_that_answers_the_grid_stays_only_for_a_role_that_can_still_end_it(restartable, origin, stays):
    site = restartable.site
    site.write("solo", BEGIN | {"frequency_watt.enabled": True}, origin)
    site.write("solo", END, origin)
    assert site.value("solo", "frequency_watt.enabled") is stays
