"""Searches find what is shown, messages are in the operator's words, and a session says what its role may do."""

import pytest

from gateway.der.basics.roles import Role
from gateway.der.signals.alarms import Priority
from tests.web.rig import PROTOCOLS, TARGET, command, site_text


async def test_the_log_is_searched_by_every_word_that_it_shows(rig):
    await rig.client("aggregator").post("/commands", json=command("container", {TARGET: -5000}))
    await rig.client().post("/commands", json=command("container", {"volt_watt.use_ramp_rates": True}))
    await rig.client("guest").post("/commands", json=command("homes", {"run.stop": True}))
    await rig.client().post("/notes", json={"text": "ÜBERHITZT, 100% sure"})
    await rig.log_in("ann")
    rig.site.plant.ders["container"].set_alarm("hot", True, Priority.URGENT, "too hot")
    for search, signal in {
        "refused": "run.stop",
        "Alarm raised": "alarm.raised",
        "the gateway hot": "alarm.raised",
        "Logged in Facility operator, web": "login",
        "\N{MINUS SIGN}5,000": TARGET,
        "aggregator -5000": TARGET,
        "ramp off on": "volt_watt.use_ramp_rates",
        "überhitzt": "note",
        "u\N{COMBINING DIAERESIS}ber": "note",
        "100%": "note",
    }.items():
        assert [entry["signal"] for entry in (await rig.get("/audit", search=search))["entries"]] == [signal], search


@pytest.mark.parametrize(
    ("method", "path", "body", "message"),
    [
        ("POST", "/notes", {"text": ""}, "text must not be empty"),
        ("POST", "/notes", {"text": "  "}, "the note is empty; write something first"),
        ("POST", "/commands", command("container", {TARGET: 1}, lasts_s=0), "lasts_s must be more than 0"),
        ("POST", "/commands", {"writes": [{"unit": "bank", "value": 1}]}, "writes number 1, signal is missing"),
        (
            "POST",
            "/batteries/container/curves",
            {"type": "volt_var", "points": [[90, 0], [110, 0]], "enable": True},
            "say what the curve is for: use_for must be volt_var.curve",
        ),
        ("DELETE", "/aggregates/bank", None, "bank is shared out as utility, homes, backup; remove those partitions"),
    ],
)
async def test_a_refusal_is_in_plain_words(rig, method, path, body, message):
    assert message in (await rig.client().request(method, path, json=body)).json()["message"]


async def test_a_battery_that_the_site_file_serves_is_not_said_to_be_missing(make_rig):
    rig = make_rig(site_text(PROTOCOLS.replace("container: 13", "utility: 13"), tokens=[]))
    client, _ = await rig.log_in()
    refusal = await client.put("/partitions/bank", json={"shares_pct": {"homes": 50, "backup": 50}})
    assert refusal.json()["message"].startswith("the site file still needs utility at dnp3.outstations.utility")


@pytest.mark.parametrize("state", ["normal", "lockout", "maintenance"])
async def test_what_a_session_may_do_is_what_the_routes_allow(rig, state):
    def checked(signal, value):
        return "POST", "/commands", command("container", {signal: value}, check_only=True)

    tries = {
        "control": checked("reserve.min_pct", 5),
        "stop": checked("run.stop", True),
        "operator": checked("run.stop_permitted", True),
        "schedule": checked("schedule.1.ready", False),
        **{f"to_{to}": checked("state", to) for to in ("normal", "lockout", "maintenance") if to != state},
        "acknowledge": ("POST", "/alarms/acknowledgements", {"alarms": [{"unit": "container", "name": "hot"}]}),
        "note": ("POST", "/notes", {"text": "seen"}),
        "force": ("PUT", "/units/container/forced/battery.soc_pct", {"value": 5}),
        "release": ("DELETE", "/units/container/forced/battery.soc_pct", None),
        "sign_off": ("PUT", "/batteries/container/points/battery.soc_pct/sign-off", {"result": "passed"}),
        "administer": ("GET", "/accounts", None),
    }
    await rig.client().put("/units/container/state", json={"state": state})
    for role in Role:
        client = rig.client(role)
        may = set((await client.get("/session")).json()["may"][state]) - {"capture"}
        answers = {name: await client.request(verb, path, json=body) for name, (verb, path, body) in tries.items()}
        assert may == {name for name, answer in answers.items() if answer.is_success}, role
