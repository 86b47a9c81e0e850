import asyncio
import csv
import io
import json
from contextlib import closing

import pytest
from prometheus_client.parser import text_string_to_metric_families

from gateway.der.signals.alarms import Priority
from gateway.web import live
from tests.web.rig import ENABLED, TARGET, Rig, command, iso

DISCHARGE = command("container", {TARGET: 20_000, ENABLED: True})


def silence(rig, battery):
    rig.site.devices[battery].online = False
    rig.site.run()


async def test_status_tells_requested_permitted_and_measured_power_apart(rig):
    await rig.client("aggregator").post("/commands", json=DISCHARGE)
    rig.site.write("container", {"power_limit.discharge_pct": 5, "power_limit.enabled": True})
    rig.site.run(1)
    status = await rig.get("/status")
    container = next(each for each in status["batteries"] if each["name"] == "container")
    assert (container["requested_w"], container["permitted_w"], container["power_w"]) == (20_000, 5000, 5000)
    assert (container["decided_by"], container["holder"]) == ("power_limit", "aggregator")
    assert status["meters"][0]["power_w"] == 3000 - 5000
    nodes = {node["name"]: node for node in await rig.get("/topology")}
    assert (nodes["bank"]["made_of"], nodes["homes"]["share_pct"]) == (["rack_a", "rack_b"], 30)


async def test_a_stale_battery_is_flagged_and_leaves_the_metrics(rig):
    silence(rig, "container")
    assert (await rig.get("/batteries/container"))["stale"]
    assert (await rig.get("/units/container/signals/battery.soc_pct"))["quality"] == "stale"
    text = (await rig.client("guest").get("http://gateway/metrics")).text
    samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]
    values = {(sample.name, sample.labels.get("battery")): sample.value for sample in samples}
    assert (values["bal_battery_up", "container"], values["bal_battery_soc_ratio", "bank"]) == (0, pytest.approx(0.8))
    assert ("bal_battery_soc_ratio", "container") not in values


@pytest.mark.parametrize(
    ("body", "status", "cause", "words"),
    [
        (command("containr", {TARGET: 1}), 404, "unknown", "did you mean 'container'"),
        (command("container", {ENABLED: True, TARGET: 1e9}), 422, "out_of_range", "rating"),
        (command("container", {TARGET: "\ud800"}), 422, "out_of_range", "number"),
        (command("container", {TARGET: float("nan")}), 422, None, ""),
        (command("rack_a", {ENABLED: True}), 409, "owned", "bank"),
        (command("container", {"run.stop": True}, lasts_s=60), 422, "not_supported", "lasts_s"),
        (DISCHARGE | {"last_s": 60}, 422, "bad_input", "last_s"),
        (DISCHARGE | {"not_after": "2020-01-01T00:00:00Z"}, 409, "expired", "too late"),
        (DISCHARGE | {"not_after": "2099-01-01T00:00:00"}, 422, "bad_input", "timezone"),
    ],
)
async def test_a_refused_command_names_its_cause_and_changes_nothing(rig, body, status, cause, words):
    headers = {"Content-Type": "application/json"}
    response = await rig.client().post("/commands", content=json.dumps(body), headers=headers)
    assert (response.status_code, response.json()["cause"]) == (status, cause or response.json()["cause"])
    assert words in response.json()["message"]
    assert not rig.site.plant.ders["container"].settings


async def test_a_command_can_be_checked_and_can_expire(rig):
    client = rig.client()
    assert not (await client.post("/commands", json=DISCHARGE | {"check_only": True})).json()["applied"]
    assert rig.site.power_w("container") == 0
    await client.post("/commands", json=DISCHARGE | {"lasts_s": 60})
    (event,) = await rig.get("/upcoming")
    assert (event["kind"], event["utc_s"]) == ("mode_end", rig.site.clock.utc_s() + 60)
    rig.site.run(59)
    assert rig.site.power_w("container") == 20_000
    rig.site.run(2)
    assert rig.site.power_w("container") == 0


async def test_a_lower_rank_is_told_why_it_cannot_time_a_limit(rig):
    rig.site.write("@site", {"limits.export_w": 10_000})
    body = command("@site", {"limits.export_w": 5000}, lasts_s=1)
    refusal = (await rig.client("aggregator").post("/commands", json=body)).json()
    assert refusal["cause"] == "not_authorized" and "who outranks aggregator" in refusal["message"]
    assert rig.site.value("@site", "limits.export_w") == 10_000


async def test_a_limit_cannot_be_switched_off_for_a_time(rig):
    rig.site.write("container", {"power_limit.discharge_pct": 10, "power_limit.enabled": True})
    body = command("container", {"power_limit.enabled": False}, lasts_s=60)
    refusal = (await rig.client("utility_operator").post("/commands", json=body)).json()
    assert refusal["cause"] == "not_supported" and "write a looser limit" in refusal["message"]
    assert rig.site.value("container", "power_limit.enabled")


async def test_a_retry_with_its_key_acts_once_even_after_a_restart(tmp_path):
    key = {"Idempotency-Key": "42"}
    with closing(Rig(tmp_path)) as rig:
        await rig.client().post("/commands", json=DISCHARGE, headers=key)
        rig.site.write("container", {TARGET: -1000})
    with closing(Rig(tmp_path)) as rig:
        assert (await rig.client().post("/commands", json=DISCHARGE, headers=key)).json()["repeated"]
        assert rig.site.value("container", TARGET) == -1000
        other = await rig.client().post("/commands", json=command("container", {TARGET: 1}), headers=key)
        assert other.json()["cause"] == "key_reused"
        assert not (await rig.client("aggregator").post("/commands", json=DISCHARGE, headers=key)).json()["repeated"]


async def test_the_preview_of_a_schedule_is_what_then_happens(rig):
    client, now_s = rig.client("scheduler"), rig.site.clock.utc_s()
    entries = [{"offset_s": 1800 * step, "value": value} for step, value in enumerate((-50, -50, 100, 100, 100, 100))]
    schedule = {"start": iso(now_s + 600), "entries": entries}
    preview = (await client.post("/batteries/container/schedules/3/preview", json=schedule)).json()
    assert not (await rig.get("/batteries/container/schedules"))["schedules"]
    assert (await client.put("/batteries/container/schedules/3", json=schedule)).is_success
    assert await rig.get("/batteries/container/plan") == preview
    assert [now_s + 4200, pytest.approx(75)] in preview["soc_pct"]
    assert [now_s + 4200 + 5400, pytest.approx(0)] in preview["soc_pct"]
    rig.site.run(660, 60)
    (event,) = await rig.get("/upcoming")
    assert (event["utc_s"], event["value"], rig.site.power_w("container")) == (now_s + 4200, 100, -50_000)
    rig.site.run(3540, 60)
    assert rig.site.value("container", "battery.soc_pct") == pytest.approx(75)
    taken = await client.put("/batteries/container/schedules/3?replace=false", json=schedule)
    assert taken.json()["cause"] == "in_use"
    assert (await client.delete("/batteries/container/schedules/3")).is_success
    rig.site.run(1)
    assert rig.site.power_w("container") == 0


async def test_a_curve_is_given_in_engineering_units_and_followed(rig):
    client = rig.client()
    curve = {"type": "volt_var", "points": [[95, 100], [105, 0]], "use_for": "volt_var.curve", "enable": True}
    assert (await client.put("/batteries/container/curves/2", json=curve)).is_success
    rig.site.run(2)
    assert rig.site.value("container", "battery.reactive_var") == pytest.approx(22_000)
    assert (await rig.get("/units/container/signals/curve.2"))["value"]["points"][0] == [950, 1000]
    (listed,) = (await rig.get("/batteries/container/curves"))["curves"]
    assert (listed["points"], listed["followed"]) == (curve["points"], True)
    assert (await client.delete("/batteries/container/curves/2")).json()["cause"] == "in_use"
    rig.site.write("container", {"volt_var.enabled": False})
    assert (await client.delete("/batteries/container/curves/2")).is_success


async def test_an_alarm_stays_until_it_is_cleared_and_acknowledged(rig):
    unit, seen = rig.site.plant.ders["container"], {"alarms": [{"unit": "container", "name": "hot"}]}
    unit.set_alarm("hot", True, Priority.URGENT, "too hot")
    unit.set_alarm("hot", False)
    assert [bool(alarm["cleared_s"]) for alarm in await rig.get("/alarms")] == [True]
    await rig.client().post("/alarms/acknowledgements", json=seen)
    assert await rig.get("/alarms") == []
    unit.set_alarm("hot", True, Priority.URGENT, "too hot")
    await rig.client("vendor").post("/alarms/acknowledgements", json=seen)
    assert [alarm["acknowledged_by"] for alarm in await rig.get("/alarms")] == ["vendor"]
    logged = [entry["signal"].removeprefix("alarm.") for entry in (await rig.get("/audit", kind="alarm"))["entries"]]
    assert logged == ["acknowledge", "raised", "acknowledge", "cleared", "raised"]


async def test_the_audit_trail_pages_through_commands_and_refusals_of_every_face(rig):
    for watts in range(1, 6):
        rig.site.write("container", {TARGET: 1000 * watts})
        rig.site.run(1)
        await rig.client("guest").post("/commands", json=DISCHARGE)
        rig.site.run(1)
    entries, page = [], {"next": None}
    while not entries or page["next"]:
        page = await rig.get("/audit", limit=3, **({"cursor": page["next"]} if page["next"] else {}))
        entries += page["entries"]
    assert [(entry["face"], entry["refusal"]) for entry in entries] == [("web", "not_authorized"), ("dnp3", None)] * 5
    assert (entries[1]["who"], entries[1]["old"], entries[1]["new"]) == ("master 1", 4000, 5000)
    assert len((await rig.get("/audit", search="MASTER"))["entries"]) == 5


async def test_a_formula_in_a_name_or_a_note_stays_text_in_csv_and_one_line_in_the_log(rig, caplog):
    client, _ = await rig.log_in("=cmd()")
    await client.post("/notes", json={"text": '@SUM(A1)\n"<b>é'})
    await client.post("/commands", json=command("x\nWARNING forged", {TARGET: 1}))
    rows = list(csv.DictReader(io.StringIO((await client.get("/audit.csv?kind=note")).content.decode("utf-8-sig"))))
    assert [(row["who"], row["message"]) for row in rows] == [("'=cmd()", "'@SUM(A1)\n\"<b>é")]
    assert [message.count("\n") for message in caplog.messages if "forged" in message] == [0]


async def test_the_stream_sends_changes_only_and_drops_a_reader_that_stalls(rig, monkeypatch):
    monkeypatch.setattr(live, "PERIOD_S", 0.005)
    feed = rig.web.part(live.LiveFeed)
    reader, stalled = feed.subscribe(), feed.subscribe()

    async def names():
        event = json.loads((await reader.next()).partition(b"data: ")[2])
        return [battery["name"] for battery in event["batteries"]]

    assert len(await names()) == 7
    rig.site.write("container", {TARGET: 1000, ENABLED: True})
    later = [name for _ in range(live.MAX_QUEUED_EVENTS + 2) for name in await names()]
    assert later == ["container"]
    assert await stalled.next() is None
    for subscriber in (reader, stalled):
        feed.unsubscribe(subscriber)
    await asyncio.gather(*(task for task in asyncio.all_tasks() if task.get_name() == "live stream"))
