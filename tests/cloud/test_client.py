import asyncio
import itertools

import pytest
from pydantic import ValidationError

from gateway.cloud.client import MAX_REPLY_BYTES, Client, ServiceError
from gateway.cloud.pacing import repeat
from gateway.cloud.section import AxleSection, FeedsSection, ModoSection, Remote
from tests.cloud.servers import LOSE_REPLY, STALL, Reply
from tests.support.site import VirtualSite


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (STALL, "did not answer within 0.2 s"),
        (LOSE_REPLY, "cannot be reached"),
        (Reply(200, b"<html>secret"), "did not answer in JSON"),
        (Reply(200, b"[" * 100_000), "did not answer in JSON"),
        (Reply(200, b" " * (MAX_REPLY_BYTES + 1)), "larger than 4 MiB"),
        (Reply(302, headers=[("Location", "/elsewhere")]), "answered 302"),
        (Reply(401, {"code": "secret", "message": "secret"}), "answered 401; check the credentials"),
        (Reply(500, [1]), "answered 500"),
    ],
    ids=range(8),
)
async def test_a_bad_reply_is_an_error_that_names_the_cause_and_repeats_nothing(elexon, fault, message):
    elexon.faults.append(fault)
    client = Client("Service", Remote(url=elexon.url, timeout_s=0.2 if fault == STALL else 30))
    with pytest.raises(ServiceError, match=message) as raised:
        await client.call("GET", "anything")
    await client.close()
    assert "secret" not in str(raised.value)
    assert len(elexon.requests) <= 1


@pytest.mark.parametrize(
    ("header", "wait_s"), [("120", 120), ("999999", 3600), ("Fri, 31 Dec 2100 23:59:59 GMT", 3600), ("soon", 0)]
)
async def test_retry_after_is_read_and_capped(elexon, header, wait_s):
    elexon.faults.append(Reply(429, headers=[("Retry-After", header)]))
    client = Client("Service", Remote(url=elexon.url))
    with pytest.raises(ServiceError) as raised:
        await client.call("GET", "anything")
    await client.close()
    assert raised.value.retry_after_s == wait_s


async def test_failures_back_off_and_a_success_restores_the_pace():
    outcomes = [ServiceError("down")] * 5 + [ServiceError("slow down", retry_after_s=900), None, KeyError(), None]
    site, waits_s, turns = VirtualSite(), [], itertools.count()

    async def job():
        if error := outcomes[next(turns)]:
            raise error

    async def sleep(wait_s):
        waits_s.append(wait_s)
        if len(waits_s) == len(outcomes):
            raise asyncio.CancelledError

    with pytest.raises(asyncio.CancelledError):
        await repeat(job, 60, site.plant, sleep)
    for wait_s, least_s in zip(waits_s, [60, 120, 240, 480, 480, 900, 60, 60, 60], strict=True):
        assert least_s <= wait_s <= 1.1 * least_s
    assert "software" in site.plant.site.alarms


@pytest.mark.parametrize(
    ("kind", "keys", "message"),
    [
        (Remote, {"url": "127.0.0.1"}, "not a web address"),
        (Remote, {"url": "http://127.0.0.1:99999"}, "not a web address"),
        (Remote, {"url": "http://me:secret@127.0.0.1"}, "holds a login"),
        (ModoSection, {"url": "http://127.0.0.1", "api_key": "two\nlines"}, "paste the key alone"),
        (AxleSection, {"url": "http://127.0.0.1", "asset_id": "a", "username": "me"}, "either username and password"),
        (AxleSection, {"url": "http://127.0.0.1", "asset_id": "../a", "api_key": "k"}, "should match pattern"),
    ],
)
def test_bad_settings_are_refused(kind, keys, message):
    with pytest.raises(ValidationError, match=message):
        kind.model_validate(keys)


def test_plain_http_to_another_host_gets_a_warning():
    feeds = FeedsSection(modo={"url": "http://modo.invalid"}, elexon={"url": "http://127.0.0.1"})
    assert [problem.path for problem in feeds.warnings()] == [("modo", "url")]
