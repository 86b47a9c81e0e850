import csv
import io
import json
import zipfile
from contextlib import closing

import pytest

from tests.web.rig import ENABLED, PROTOCOLS, TARGET, Rig, command, site_text

SITE = site_text(PROTOCOLS)
SOC = "battery.soc_pct"


@pytest.fixture
def rig(make_rig):
    return make_rig(SITE)


async def point(rig, battery, signal):
    points = (await rig.get(f"/batteries/{battery}/points"))["points"]
    return next(each for each in points if (each["unit"], each["signal"]) == (battery, signal))


async def test_the_table_has_both_protocols_names(rig):
    addresses = (await point(rig, "container", "meter.power_w"))["addresses"]
    assert "AI537" in [each["address"] for each in addresses["dnp3"]]
    assert "GWbank/ZBAT1.Amp" in str((await point(rig, "bank", "battery.current_a"))["addresses"]["iec61850"])


async def test_a_forced_value_is_flagged_audited_kept_from_control_and_expires(rig):
    client = rig.client()
    rig.site.write("container", {TARGET: 50_000, ENABLED: True})
    for signal, value in ((SOC, 0), (TARGET, -1), ("run.stopped", True)):
        assert (await client.put(f"/units/container/forced/{signal}", json={"value": value, "lasts_s": 30})).is_success
    rig.site.run(29)
    reading = await rig.get(f"/units/container/signals/{SOC}")
    assert (reading["value"], reading["quality"], rig.site.power_w("container")) == (0, "forced", 50_000)
    assert (await rig.get("/batteries/container"))["soc_pct"] > 49
    await client.delete(f"/units/container/forced/{TARGET}")
    assert len(await rig.get("/forced")) == 2
    rig.site.run(1)
    assert (await rig.get(f"/units/container/signals/{SOC}"))["quality"] == "good"
    logged = [(entry["who"], entry["message"]) for entry in (await rig.get("/audit", search=SOC))["entries"]]
    assert logged == [("gateway", "force expired"), ("facility_operator", "forced for 30 s")]
    for signal, value in (("curve.1", {}), (SOC, "high"), (SOC, 1e300), ("run.stop", True)):
        assert (await client.put(f"/units/container/forced/{signal}", json={"value": value})).status_code == 422


async def test_a_sign_off_is_reported_and_lapses_when_its_battery_changes(tmp_path):
    with closing(Rig(tmp_path, SITE)) as rig:
        for battery in ("bank", "container"):
            signed = {"result": "passed", "observed": "=80", "note": "<b>fine</b>"}
            assert (await rig.client().put(f"/batteries/{battery}/points/{SOC}/sign-off", json=signed)).is_success
        report = (await rig.client("guest").get("/batteries/bank/points.csv")).content.decode("utf-8-sig")
        (row,) = (row for row in csv.DictReader(io.StringIO(report)) if row["result"] != "open")
        assert (float(row["expected"]), row["observed"], row["simulated"]) == (pytest.approx(80), "'=80", "yes")
        assert (row["signed_by"], row["site_file_sha256"]) == ("facility_operator", rig.site.config.digest())
    with closing(Rig(tmp_path, SITE.replace("capacity_ah: 40", "capacity_ah: 50"))) as rig:
        assert [(await point(rig, name, SOC))["status"] for name in ("bank", "container")] == ["retest", "passed"]


async def test_the_preview_lists_just_the_points_to_retest(rig):
    async def preview(old, new):
        return (await rig.client().post("/site-file/preview", json={"text": SITE.replace(old, new)})).json()

    assert (await preview("meters:", "# a comment\nmeters:"))["retest"] == []
    member = await preview("capacity_ah: 40", "capacity_ah: 50")
    assert member["changed_keys"] == ["batteries.rack_b"]
    assert {each["battery"] for each in member["retest"]} == {"rack_b", "bank", "utility", "homes", "backup"}
    event_class = await preview("listen: 0, masters", "listen: 0, points: {AI537: {event_class: 0}}, masters")
    assert [(each["battery"], each["signal"]) for each in event_class["retest"]] == [
        ("bank", "meter.power_w"),
        ("container", "meter.power_w"),
    ]
    assert "line 6" in (await preview("capacity_ah: 110", "capacity: 110"))["message"]
    assert "state cannot move" in (await preview("initial_state", "state_dir: other, initial_state"))["message"]


async def test_an_edit_on_disk_is_not_overwritten(rig):
    read = await rig.get("/site-file")
    (rig.folder / "site.yaml").write_text(edited := SITE + "# mine\n")
    response = await rig.client().put("/site-file", json={"text": SITE + "\n", "replaces_sha256": read["sha256"]})
    assert (response.json()["cause"], (rig.folder / "site.yaml").read_text()) == ("changed", edited)


async def test_the_support_bundle_holds_no_secret(make_rig):
    rig = make_rig(
        SITE.replace("ied_name: GW", "clients: [{name: a, role: vendor, password: hunter2pass}]") + "# old: swordfish\n"
    )
    client, password = await rig.log_in()
    await client.post("/notes", json={"text": "try vendor-token at https://me:opensesame@host/x?key=abracadabra"})
    with zipfile.ZipFile(io.BytesIO((await client.get("/support-bundle.zip")).content)) as bundle:
        files = {name: bundle.read(name).decode() for name in bundle.namelist()}
    secrets = ("vendor-token", "hunter2pass", "swordfish", "opensesame", "abracadabra", password, "argon2id")
    assert not [(name, secret) for name, text in files.items() for secret in secrets if secret in text]
    assert "capacity_ah: 110" in files["site.yaml"]
    assert "try REMOVED at" in files["audit.csv"]


async def test_the_support_bundle_finds_a_secret_however_it_is_written_and_leaves_numbers_alone(make_rig):
    clients = """clients: [
      {name: a, role: vendor, password: 'qu"oted''p\\ss'},
      {name: b, role: vendor, password: "  padded-päss "},
      {name: c, role: vendor, password: "folded
          over lines"},
      {name: d, role: vendor, password: 1234}]"""
    rig = make_rig(SITE.replace("ied_name: GW", clients))
    client, typed = rig.client(), ("""qu"oted'p\\ss""", "padded-päss", "folded\nover lines", "1234")
    for secret in typed:
        await client.post("/notes", json={"text": f"the password is {secret}."})
        await client.post("/commands", json=command("container", {f"is {secret}.": {"typed": secret}}))
    await client.post("/notes", json={"text": "it gave 12345 W"})
    rig.site.write("container", {TARGET: 1234, ENABLED: True})
    with zipfile.ZipFile(io.BytesIO((await client.get("/support-bundle.zip")).content)) as bundle:
        files = {name: bundle.read(name).decode() for name in bundle.namelist()}
    parts = ("oted", "padded", "over lines", "is 1234")
    assert not [(name, part) for name, text in files.items() for part in parts if part in text]
    assert files["audit.csv"].count("the password is REMOVED.") == len(typed)
    assert "it gave 12345 W" in files["audit.csv"]
    assert 1234 in [battery["requested_w"] for battery in json.loads(files["status.json"])["batteries"]]
