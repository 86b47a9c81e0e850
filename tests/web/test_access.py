import asyncio
from contextlib import closing
from pathlib import Path

import pytest

from gateway.base.errors import BadInput
from gateway.runtime.assembly import parse_site_file
from gateway.web.access.accounts import create_login
from gateway.web.access.guard import MAX_BODY_BYTES
from gateway.web.section import digest_of
from tests.support.site import BANK
from tests.web.rig import Rig, site_text

NOTE = {"text": "hello"}
ELSEWHERE = "192.0.2.7"
"""Only ever a label on a request that is handed to the application directly."""


async def test_a_login_needs_its_csrf_token_and_the_same_origin(rig):
    client, _ = await rig.log_in()
    assert (await client.post("/notes", json=NOTE, headers={"Origin": "http://gateway"})).is_success
    for headers in ({"X-CSRF-Token": ""}, {"Origin": "http://other"}, {"Sec-Fetch-Site": "same-site"}):
        assert (await client.post("/notes", json=NOTE, headers=headers)).json()["cause"] == "csrf"


async def test_the_cookie_is_hidden_from_scripts_and_no_secret_is_stored(rig):
    password = create_login(rig.state.path, "ann")
    response = await rig.client(None).post("/session", json={"name": "ann", "password": password})
    assert {"httponly", "samesite=strict"} <= set(response.headers["set-cookie"].lower().split("; "))
    assert "default-src 'none'" in response.headers["content-security-policy"]
    stored = b"".join(path.read_bytes() for path in rig.state.path.glob("settings.db*"))
    assert b"$argon2id$" in stored
    assert not [secret for secret in (password, *response.cookies.values()) if secret.encode() in stored]


async def test_a_login_ends_with_its_time_a_logout_or_a_new_password(make_rig):
    rig = make_rig(site_text(session_s=600))
    timed, _ = await rig.log_in("ann")
    rig.site.clock.advance(599)
    assert (await timed.get("/status")).is_success
    rig.site.clock.advance(2)
    assert (await timed.get("/status")).status_code == 401
    changer, password = await rig.log_in("bob")
    other, leaver = rig.client(None), rig.client(None)
    await other.post("/session", json={"name": "bob", "password": password})
    session = (await changer.put("/session/password", json={"old": password, "new": "a longer phrase"})).json()
    assert [(await client.get("/status")).status_code for client in (changer, other)] == [200, 401]
    leaver.cookies.update(changer.cookies)
    await changer.delete("/session", headers={"X-CSRF-Token": session["csrf_token"]})
    assert (await leaver.get("/status")).status_code == 401


async def test_a_login_outlives_a_restart(tmp_path):
    with closing(Rig(tmp_path)) as rig:
        before, _ = await rig.log_in()
    with closing(Rig(tmp_path)) as rig:
        after = rig.client(None)
        after.cookies.update(before.cookies)
        assert (await after.get("/session")).json()["name"] == "operator"


async def test_an_operator_can_log_in_and_stop_while_nothing_can_be_stored(rig):
    rig.state.settings.connection.execute("PRAGMA query_only = ON")
    client, _ = await rig.log_in()
    assert (await client.put("/units/container/signals/run.stop", json={"value": True})).is_success
    assert (await client.post("/notes", json=NOTE)).status_code == 507


async def test_guessing_a_password_is_slowed_without_locking_the_user_out_elsewhere(rig):
    right = {"name": "ann", "password": create_login(rig.state.path, "ann")}
    guesser = rig.client(None, ELSEWHERE)
    guesses = await asyncio.gather(*(guesser.post("/session", json=right | {"password": "no"}) for _ in range(8)))
    assert sorted(response.status_code for response in guesses) == [401] * 5 + [429] * 3
    assert (await guesser.post("/session", json=right)).headers["Retry-After"] == "1"
    assert (await rig.client(None).post("/session", json=right)).is_success
    rig.site.clock.advance(1)
    await guesser.post("/session", json=right | {"password": "no"})
    assert (await guesser.post("/session", json=right)).headers["Retry-After"] == "2"


async def test_guessing_a_token_is_slowed_but_one_in_use_goes_on(rig):
    assert (await rig.client("aggregator").get("/session")).is_success
    statuses = [(await rig.client(f"guess{number}").get("/session")).status_code for number in range(21)]
    assert statuses == [401] * 20 + [429]
    assert [(await rig.client(who).get("/session")).status_code for who in ("aggregator", "vendor")] == [200, 429]


async def test_local_takes_the_grant_the_address_and_no_proxy(make_rig):
    tokens = [
        {"name": "near", "token": "near-token", "local": True},
        {"name": "far", "token_sha256": digest_of("far-token")},
    ]
    rig = make_rig(site_text(tokens=tokens, allow=["127.0.0.1", ELSEWHERE]))
    answers = [
        await rig.client("near").get("/session"),
        await rig.client("far").get("/session"),
        await rig.client("near", ELSEWHERE).get("/session"),
        await rig.client("near").get("/session", headers={"X-Forwarded-For": "127.0.0.1"}),
    ]
    assert [answer.json()["local"] for answer in answers] == [True, False, False, False]
    assert (await rig.client("near", "192.0.2.8").get("/session")).status_code == 403


async def test_a_body_that_is_too_large_or_too_deep_is_refused(rig):
    headers = {"Content-Type": "application/json"}
    assert (await rig.client().post("/notes", content=b" " * (MAX_BODY_BYTES + 1), headers=headers)).status_code == 413
    assert (await rig.client(None).post("/session", content=b" " * 9000, headers=headers)).status_code == 413
    for depth in (200, 600, 100_000):
        body = f'{{"value": {"[" * depth}{"]" * depth}}}'
        response = await rig.client().put("/units/container/signals/curve.1", content=body, headers=headers)
        assert response.status_code in (400, 422)


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ("{tokens: [{name: a, token: ''}]}", "the token is empty"),
        ("{tokens: [{name: a}]}", "either `token` or `token_sha256`"),
        ("{tokens: [{name: a, token: same}, {name: b, token: same}]}", "'a' has the same token"),
        ("{tokens: [{name: a, token: x, batteries: [bnak]}]}", "did you mean 'bank'"),
        ("{certificates: [{name: a}]}", "need an authority"),
    ],
)
def test_a_bad_section_is_explained(section, words):
    with pytest.raises(BadInput, match=words):
        parse_site_file(f"{BANK}web: {section}", Path("site.yaml"), {})


def test_check_warns_of_an_open_port_but_not_of_the_default():
    def warnings(section):
        return " ".join(parse_site_file(f"{BANK}web: {section}", Path("site.yaml"), {}).warnings())

    assert "add TLS or an allow-list" in warnings("{listen: '0.0.0.0:8080'}")
    assert not warnings("{}")
    assert not warnings("{listen: '0.0.0.0:8080', allow: [192.0.2.0/24]}")
