"""The Fleet page: giving an order, and the truth about who serves it."""

import pytest

from tests.console.stage import Stage
from tests.support.console import confirm, expect, press
from tests.support.needs import program
from tools.fleet_rig import BrokerProcess

program("nats-server")

TEMPLATE = """
site: {initial_state: normal, tick_s: 0.2}
batteries:
  homes: &home {driver: simulated, voltage_v: 50, capacity_wh: 100000, max_charge_w: 6000, max_discharge_w: 6000}
  two: *home
  three: *home
fleet: {url: URL, report_s: 0.5}
"""
HEAD_END = """
site: {initial_state: normal, tick_s: 0.2}
batteries: {homes: {driver: fleet, poll_s: 0.5}}
fleet: {url: "URL", password_file: fleet.password, roster: ../roster.csv}
"""


@pytest.fixture
def fleet(browser, tmp_path):
    """The broker, the one site and the head-end."""
    broker = BrokerProcess(tmp_path)
    broker.enrol(TEMPLATE.replace("URL", broker.url), ["site"], [["oak"]])
    folder = tmp_path / "sites" / "oak"
    site = Stage(browser, folder, (folder / "site.yaml").read_text() + "\n")
    head_end = Stage(browser, tmp_path / "head-end", HEAD_END.replace("URL", broker.url))
    with broker, site, head_end:
        site.start()
        head_end.start()
        yield broker, site, head_end
        head_end.close_pages()
    assert not head_end.faults


def dispatch(page, kilowatts):
    press(page, "Dispatch")
    page.get_by_label("Direction").select_option(label="Discharge")
    page.get_by_label("Power in kW").fill(str(kilowatts))
    confirm(page, "Send")


def test_an_order_shows_as_given_and_a_stopped_member_as_unavailable(fleet):
    broker, site, head_end = fleet
    page = head_end.open("ann", "fleet")
    serving, running = page.locator(".tile", has_text="Members serving"), page.locator("tr", has_text="Running")
    expect(serving).to_contain_text("3 of 3")
    site.write("two", {"run.stop": True})
    expect(serving).to_contain_text("2 of 3")
    expect(page.locator("tr", has_text="oak/two")).to_contain_text("UnavailableStopped (by facility operator)")

    dispatch(page, 16)
    expect(page.locator(".tile", has_text="Oldest data")).to_contain_text("Discharging 12 kW")
    expect(running).to_contain_text("Discharge 16 kW")
    expect(page.locator(".why")).to_contain_text("oak/two: stopped (by facility operator)")
    press(page, "End dispatch")
    confirm(page, "End")
    expect(running).to_have_count(0)

    broker.kill()
    expect(page.locator(".tile", has_text="Oldest data")).to_contain_text("Stale")
    dispatch(page, 3)
    expect(running).to_contain_text("Discharge 3 kW")
    expect(page.locator(".why")).to_contain_text("No link to the fleet's broker")
