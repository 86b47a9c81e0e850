from datetime import date

import pytest

from gateway.cloud.client import ServiceError
from gateway.cloud.elexon import fetch_days
from gateway.cloud.modo import ModoFeed
from gateway.cloud.section import ModoSection, Remote
from gateway.runtime.simulation.prices import read_prices
from tests.cloud.servers import LOSE_REPLY, Reply
from tests.der.strategies.rig import Rig, at, niv_chase
from tests.support.gateway import cli
from tests.support.site import BANK

DAY = "2023-09-12"


@pytest.fixture
def rig(modo, stopping):
    rig = Rig(niv_chase())
    rig.feed = stopping(ModoFeed(rig.plant, ModoSection(url=modo.url, api_key=12345), 60))
    rig.step("12:10", 100)
    return rig


async def poll_both(rig):
    await rig.feed.poll()
    await rig.feed.poll()
    rig.run()
    return rig.plant.market.price_per_mwh, rig.plant.market.niv_mwh


async def test_the_two_figures_take_turns_and_drive_the_strategy(rig, modo):
    modo.figures = [(DAY, 25, 350, 12.5), (DAY, 24, 80, -3)]
    assert await poll_both(rig) == (350, 12.5)
    assert [request.path for request in modo.requests] == ["/niv-live", "/system-price-live"]
    assert modo.requests[0].headers["X-Token"] == "12345"
    assert rig.kw == pytest.approx(30)


async def test_the_date_is_londons_and_an_empty_day_keeps_last_nights_figures(rig, modo):
    modo.figures = [(DAY, 48, 70, 1)]
    rig.clock.set_utc(at("23:50"))
    await poll_both(rig)
    rig.clock.set_utc(at("2023-09-12T23:05Z"))
    assert await poll_both(rig) == (70, 1)
    assert modo.requests[-1].query == {"date_from": "2023-09-13", "date_to": "2023-09-13"}


async def test_figures_that_are_null_malformed_or_in_the_future_are_passed_over(rig, modo):
    modo.figures = [(DAY, 26, 1, 1), (DAY, 99, 2, 2), (DAY, 25, None, "NaN"), (DAY, None, 3, 3), (DAY, 24, "80.5", -3)]
    assert await poll_both(rig) == (80.5, -3)


async def test_pages_are_followed_one_a_turn_until_a_figure_turns_up(rig, modo):
    modo.figures, modo.page_size = [(DAY, 26, None, None), (DAY, 25, 350, 5), (DAY, 24, 1, 1)], 1
    assert await poll_both(rig) == (None, 5)
    assert await poll_both(rig) == (350, 5)
    assert [request.query.get("offset") for request in modo.requests] == [None, "1", None, "1"]


async def test_old_figures_last_through_an_outage_then_expire_with_an_alarm(rig, modo):
    modo.figures = [(DAY, 25, 350, 12.5)]
    await poll_both(rig)
    modo.faults.append(Reply(200, {"detail": "moved"}))
    with pytest.raises(ServiceError):
        await rig.feed.poll()
    rig.run(49 * 60, step_s=60)
    assert (rig.plant.market.niv_mwh, "feed.modo" in rig.plant.site.alarms) == (12.5, False)
    rig.run(60, step_s=60)
    assert (rig.plant.market.niv_mwh, rig.kw) == (None, 0)
    assert "no list of results" in rig.plant.site.alarms["feed.modo"].message
    modo.figures = [(DAY, 27, 10, 1)]
    await poll_both(rig)
    assert "feed.modo" not in rig.plant.site.alarms


async def fetch(elexon, waits_s):
    async def sleep(wait_s):
        waits_s.append(wait_s)

    return await fetch_days(Remote(url=elexon.url), [date(2023, 9, 12)], lambda done: None, sleep)


async def test_elexon_is_tried_again_after_a_passing_failure(elexon):
    elexon.figures, waits_s = [(DAY, 2, 60, -1), (DAY, 1, 50, 1), (DAY, 3, None, None)], []
    elexon.faults.extend([LOSE_REPLY, Reply(429, headers=[("Retry-After", "30")])])
    assert list((await fetch(elexon, waits_s)).values()) == [(50, 1), (60, -1)]
    assert waits_s[1] == 30


@pytest.mark.parametrize(("status", "calls"), [(503, 5), (404, 1)])
async def test_elexon_is_given_up_with_the_day_and_the_cause(elexon, status, calls):
    elexon.faults.extend([Reply(status)] * 9)
    with pytest.raises(ServiceError, match=f"{DAY} cannot be fetched: Elexon answered {status}"):
        await fetch(elexon, [])
    assert len(elexon.requests) == calls


def test_exported_prices_load_for_replay(elexon, tmp_path):
    elexon.figures = [("2023-10-29", number, -number, number / 2) for number in range(1, 51)]
    site, out = tmp_path / "site.yaml", tmp_path / "prices.csv"
    site.write_text(f"{BANK}feeds: {{elexon: {{url: '{elexon.url}'}}}}")
    result = cli("export", "prices", site, "--from", "2023-10-29", "--to", "2023-10-31", "--out", out)
    assert (result.returncode, "no prices: 1, the first being 2023-10-30" in result.stderr) == (0, True)
    period, imbalance = max(read_prices(out).items())
    assert (period.start_s, imbalance) == (at("2023-10-29T23:30Z"), (-50, 25))
