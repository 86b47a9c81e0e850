"""The Offers page: open requests, and delivery up to now."""

import time

import pytest

from gateway.offers.model import iso
from tests.support.console import confirm, expect, press
from tools.peers.dnp3_master import Master

SITE = """\
site: {initial_state: normal, time_source: dnp3, tick_s: 0.25}
batteries:
  east: &rack {driver: simulated, voltage_v: 700, capacity_wh: 200000, max_charge_w: 50000, max_discharge_w: 50000,
               locations: [East]}
  homes: {<<: *rack, locations: [West]}
offers: {fractions: 1}
dnp3: {listen: 0, masters: [{address: 1, role: utility_operator}], outstations: {east: 10}}
"""
SOLVING_MS = 90_000


def ask(page, location, start_s):
    text = "location,from,to,import_limit_kw,export_limit_kw,up_kw,down_kw\n"
    text += f"{location},{iso(start_s)},{iso(start_s + 3600)},100,100,0,20\n"
    page.get_by_label("Request").set_input_files({"name": "r.csv", "mimeType": "text/csv", "buffer": text.encode()})
    page.get_by_role("button", name="Make offers").dblclick()
    expect(offer(page, "Offers", location)).to_be_visible(timeout=SOLVING_MS)


def offer(page, card, location):
    section = page.locator(".card").filter(has=page.get_by_role("heading", name=card, exact=True))
    return section.get_by_role("row").filter(has_text=location)


def test_two_requests_are_offered_accepted_and_followed(stage, ann, bob):
    start_s = int(time.time()) + 600
    for page in (ann, bob):
        page.goto("/#/offers")
    ask(ann, "East", start_s)
    ask(bob, "West", start_s)
    assert len(stage.get("/flexibility/requests")) == 2  # a double click asks once
    guest = stage.open("gus", "offers", "guest")
    expect(offer(guest, "Offers", "East")).to_be_visible()
    expect(guest.locator("main").get_by_role("button")).to_have_text(["Steps", "Steps"])
    for location in ("East", "West"):  # the later request does not hide the earlier one
        press(offer(ann, "Offers", location), "Accept")
        confirm(ann, "Accept")
    expect(ann.locator(".notice.urgent")).to_have_count(0)

    press(offer(ann, "Accepted", "West"), "Withdraw")
    confirm(ann, "Withdraw")
    expect(offer(bob, "Accepted", "West")).to_contain_text("ended before anything was due")

    stage.write("east", {"run.stop": True})
    expect(offer(bob, "Accepted", "East")).to_contain_text("Held back: on east: stopped (by facility_operator)")
    as_buyer = stage.api.get("/flexibility/accepted", headers={"Authorization": "Bearer aggregator-token"}).json()
    assert as_buyer["offers"][1]["obstacles"] == ["one of its batteries cannot keep to its plan"]
    stage.write("east", {"run.start": True})

    # The master sets the gateway's clock, which brings a quarter of the offer's hour at once.
    with Master(stage.gateway.port("dnp3"), outstation=10, time_source=lambda: start_s + 900):
        expect(offer(bob, "Accepted", "East")).to_contain_text("due (")
    press(offer(bob, "Accepted", "East"), "Steps")
    chart = bob.get_by_role("img", name="Delivered at East")
    expect(chart).to_be_visible()
    asked, delivered = (chart.locator(f".{tone} path").last.bounding_box() for tone in ("warning", "good"))
    assert delivered["width"] / asked["width"] == pytest.approx(0.25, abs=0.05)
