"""From request to delivery on a real gateway, through the API and the console."""

import time

import httpx
import pytest
from playwright.sync_api import expect, sync_playwright

from gateway.offers.model import iso
from gateway.web.access.accounts import create_login
from tests.support.console import CHROMIUM
from tests.support.gateway import GatewayProcess, eventually
from tests.support.needs import ROOT
from tools.peers.dnp3_master import Master

ROLES = ("aggregator", "facility_operator", "guest")
SITE = (ROOT / "examples/offers/aggregator-b.yaml").read_text().replace("normal}", "normal, time_source: dnp3}")
SITE += "dnp3: {listen: 0, masters: [{address: 1, role: utility_operator}], outstations: {Bb2: 10}}\n"
SITE += "web:\n  listen: 0\n  tokens:\n"
SITE += "".join(f"    - {{name: {role}, token: {role * 8}, role: {role}}}\n" for role in ROLES)


def request_csv(start_s, up_kw=60):
    header = "location;from;to;import_limit_kw;export_limit_kw;up_kw;down_kw\r\n"
    return f"{header}CL2;{iso(start_s)};{iso(start_s + 1800)};70;70;{up_kw};0\r\n".encode("utf-16")


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with GatewayProcess(tmp_path_factory.mktemp("offers"), SITE) as running:
        yield running


def api(gateway, role):
    base = f"http://127.0.0.1:{gateway.port('web')}/api/v1/flexibility"
    return httpx.Client(base_url=base, headers={"Authorization": f"Bearer {role * 8}"}, timeout=60, trust_env=False)


def test_an_offer_is_made_accepted_carried_out_and_withdrawn(gateway):
    start_s = int(time.time()) + 3600
    with (
        api(gateway, "aggregator") as buyer,
        api(gateway, "facility_operator") as seller,
        api(gateway, "guest") as guest,
    ):
        assert guest.post("/requests", content=request_csv(start_s)).status_code == 403
        bad = buyer.post("/requests", content=request_csv(start_s, up_kw=-1))
        assert (bad.status_code, "line 2: column up_kw" in bad.json()["message"]) == (422, True)

        asked = buyer.post("/requests", params={"fractions": 2}, content=request_csv(start_s))
        assert asked.status_code == 202
        address = f"/requests/{asked.json()['id']}"
        half, whole = eventually(lambda: buyer.get(address).json()["offers"], timeout_s=120)
        assert (whole["totals_kw"], "Bb" in buyer.get(address).text) == ({"CL2": [-60]}, False)
        plan_kw = seller.get(address).json()["offers"][1]["plans_kw"]["Bb2"][0]

        accepted = f"/accepted/{whole['id']}"
        assert guest.put(accepted).status_code == 403
        assert [buyer.put(accepted).json()["state"] for _ in range(2)] == ["accepted", "accepted"]
        second = buyer.put(f"/accepted/{half['id']}")
        assert (second.status_code, "already held" in second.json()["message"]) == (409, True)

        gateway.stop()
        gateway.start()
    # The master sets the gateway's clock, which brings the offer's time at once.
    with (
        api(gateway, "aggregator") as buyer,
        Master(gateway.port("dnp3"), outstation=10, time_source=lambda: start_s + 1) as master,
    ):
        master.wait_for("AI537", round(1000 * plan_kw))
        eventually(lambda: buyer.get(accepted).json()["delivered_kwh"] > 0)
        assert buyer.delete(accepted).json()["state"] == "withdrawn"
        master.wait_for("AI537", 0)
        assert buyer.put(accepted).status_code == 409


def test_the_console_uploads_a_request_and_accepts_an_offer(gateway):
    password = create_login(gateway.site_file.parent / "state", "ada")
    upload = {"name": "request.csv", "mimeType": "text/csv", "buffer": request_csv(int(time.time()) + 86_400)}
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        page, errors = browser.new_page(), []
        page.on("pageerror", errors.append)
        page.set_default_timeout(120_000)
        page.goto(f"http://127.0.0.1:{gateway.port('web')}/#/offers")
        page.get_by_label("Name").fill("ada")
        page.get_by_label("Password").fill(password)
        page.get_by_role("button", name="Log in").click()
        page.get_by_label("Request").set_input_files(upload)
        page.get_by_role("button", name="Make offers").click()
        page.get_by_role("row").filter(has_text="100 %").get_by_role("button", name="Accept").click()
        page.get_by_role("dialog").get_by_role("button", name="Accept").click()
        expect(page.get_by_role("row").filter(has_text="Withdraw").first).to_contain_text("Accepted", timeout=60_000)
        page.get_by_role("row").filter(has_text="Withdraw").get_by_role("button", name="Steps").first.click()
        expect(page.get_by_role("img", name="Offered at CL2")).to_be_visible(timeout=60_000)
        browser.close()
    assert not errors
