"""Schedules over the API, with more than one author."""

import pytest

from tests.web.rig import ENABLED, TARGET, command, iso

PATH = "/batteries/container/schedules"
DAILY = {"repeat_interval": 1, "repeat_unit": "days"}


@pytest.fixture
def rig(make_rig):
    return make_rig()


def hours(rig, first, values, **more):
    entries = [{"offset_s": 3600 * hour, "value": value} for hour, value in enumerate(values)]
    return {"start": iso(rig.site.clock.utc_s() + 3600 * first), "entries": entries, **more}


async def held(rig):
    return {each["slot"]: each for each in (await rig.get(PATH))["schedules"]}


async def test_the_server_picks_free_slots_and_a_retry_adds_nothing(rig):
    client, key = rig.client("scheduler"), {"Idempotency-Key": "one"}
    answers = [(await client.post(PATH, json=hours(rig, 1, [5, 5]), headers=key)).json() for _ in range(2)]
    assert [(each["slot"], each["repeated"]) for each in answers] == [(20, False), (20, True)]
    slots = [(await client.post(PATH, json=hours(rig, 2, [6, 6]))).json()["slot"] for _ in range(19)]
    assert slots == list(range(19, 0, -1))
    full = await client.post(PATH, json=hours(rig, 1, [5, 5]))
    assert (full.status_code, "already holds 20" in full.json()["message"]) == (409, True)


async def test_a_write_to_a_schedule_that_has_changed_is_refused_only_if_it_names_a_revision(rig):
    client = rig.client()
    await client.put(f"{PATH}/3", json=hours(rig, 1, [5, 5]))
    seen = {"replaces": (await held(rig))[3]["revision"]}
    assert (await rig.client("scheduler").put(f"{PATH}/3", json=hours(rig, 1, [7, 7]), params=seen)).is_success
    for late in (
        await client.put(f"{PATH}/3", json=hours(rig, 1, [9, 9]), params=seen),
        await client.put(f"{PATH}/3/ready", json={"ready": False}, params=seen),
        await client.delete(f"{PATH}/3", params=seen),
    ):
        assert (late.status_code, late.json()["message"][:32]) == (409, "scheduler has changed schedule 3")
    assert ((await held(rig))[3]["entries"][0]["value"], (await held(rig))[3]["ready"]) == (7, True)
    assert (await client.put(f"{PATH}/3", json=hours(rig, 1, [9, 9]))).is_success


async def test_a_preview_names_what_is_displaced_and_that_is_what_then_happens(rig):
    client, now_s = rig.client(), rig.site.clock.utc_s()
    await client.post("/commands", json=command("container", {TARGET: -2000, ENABLED: True}))
    await rig.client("scheduler").put(f"{PATH}/1", json=hours(rig, 1, [1, 1], **DAILY))
    await client.put(f"{PATH}/2", json=hours(rig, 4, [2, 2], priority=0))
    new = hours(rig, 2, [3, 3, 4])
    effects = (await client.post(f"{PATH}/preview?effects=true", json=new)).json()["effects"]

    def in_hours(stretches, key):
        return [(each[key], (each["start_s"] - now_s) / 3600, (each["end_s"] - now_s) / 3600) for each in stretches]

    assert in_hours(effects["run"], "value") == [(3, 2, 4), (4, 4, 5)]
    assert in_hours(effects["displaces"], "set_by") == [("scheduler", 2, 3)]
    assert in_hours(effects["yields_to"], "slot") == [(2, 4, 5)]
    assert effects["direct"] == {"value": -2, "set_by": "facility_operator"}
    await client.post(PATH, json=new)
    assert (await rig.get(f"{PATH}/20/effects")) == effects
    powers_kw = []
    for _ in range(6):
        rig.site.run(3600, step_s=3600)
        powers_kw.append(round(rig.site.power_w("container") / 1000))
    assert powers_kw == [1, 3, 3, 2, 2, -2]


async def test_a_schedule_that_does_not_act_says_why_and_has_no_plan(rig):
    client = rig.client()
    await client.put(f"{PATH}/1", json=hours(rig, 0, [1, 1]))
    await client.put(f"{PATH}/2", json=hours(rig, 0, [2, 2], priority=0))
    first, second = (await held(rig)).values()
    assert (first["acts"], second["acts"], "utranked by schedule 2" in first["why"]) == (False, True, True)
    await client.put("/units/container/state", json={"state": "maintenance"})
    assert all("maintenance" in each["why"].lower() and not each["acts"] for each in (await held(rig)).values())
    assert (await rig.get("/batteries/container/plan"))["spans"] == []


async def test_a_target_that_is_stored_on_a_member_says_that_it_has_an_owner(rig):
    await rig.client().post("/batteries/rack_a/schedules", json=hours(rig, 0, [1, 1], ready=False))
    (stored,) = (await rig.get("/batteries/rack_a/schedules"))["schedules"]
    assert (stored["acts"], stored["chain"][0]["factor"]) == (False, "owner")


async def test_a_zone_is_kept_and_a_wrong_one_is_refused(rig):
    client = rig.client()
    await client.put(f"{PATH}/1", json=hours(rig, 1, [1, 1], timezone="Australia/Sydney", **DAILY))
    await client.put(f"{PATH}/2", json=hours(rig, 1, [1, 1], **DAILY))
    assert [each["timezone"] for each in (await held(rig)).values()] == ["Australia/Sydney", None]
    wrong = await client.post(PATH, json=hours(rig, 1, [1, 1], timezone="Sydney"))
    assert (wrong.status_code, "no time zone 'Sydney'" in wrong.json()["message"]) == (422, True)
