"""Whatever another gateway sends is refused as BadMessage, or is used without an exception and within the ratings."""

import asyncio
import json
import math
from contextlib import closing, suppress

import pytest
from hypothesis import strategies as st

from gateway.base.clock import ManualClock
from gateway.der.basics.roles import Origin, Role
from gateway.der.commands.request import Write
from gateway.drivers.errors import DeviceError
from gateway.drivers.remote.battery import RemoteLink
from gateway.fleet import subjects
from gateway.fleet.broker import Broker
from gateway.net.fleet_messages import Beacon, Catalog, HistoryBatch, Resend, SiteReport
from gateway.net.messages import BadMessage, BatteryReport, Command, Receipt, Target
from gateway.runtime.assembly import attach_services, parse_site_file
from gateway.runtime.site import Site
from gateway.store.fleet import FleetDatabase
from tests.fuzz.damage import edited, fuzz, with_values_replaced
from tests.support.site import OPERATOR, VirtualSite

pytestmark = pytest.mark.hypothesis

HEAD_END = Origin(Role.AGGREGATOR, "head-end", "fleet")
CELL = "{driver: simulated, voltage_v: 50, capacity_wh: 10000, max_charge_w: 5000, max_discharge_w: 5000, max_var: 900}"
OWNER = f"site: {{initial_state: normal}}\nbatteries: {{a: {CELL}, b: {CELL}}}"
FLEET = """
site: {initial_state: normal}
batteries: {fleet: {driver: fleet}}
fleet: {url: "nats://127.0.0.1:4222", roster: roster.csv}
"""


def damaged(message):
    """Fields that a sound message leaves out are written, so that they are damaged too."""
    values = with_values_replaced(message.model_dump(mode="json")).map(lambda data: json.dumps(data).encode())
    return st.one_of(values, values.map(bytes), edited(message.encode(), edits=2))


def report_of(owner, battery="a"):
    return BatteryReport.decode(owner.lease_server.report(owner.plant.ders[battery], HEAD_END).encode())


def is_sound(site):
    figures = [getattr(each.status, name) for each in site.batteries.values() for name in ("power_w", "soc_pct")]
    return all(map(math.isfinite, figures)) and not any("software" in each.alarms for each in site.plant.units.values())


@fuzz(st.data())
def test_a_command(data):
    owner = VirtualSite(OWNER)
    desk, targets = owner.lease_server, {"a": Target(4000, 100)}
    sound = Command(gateway="GW", seen_s=0, number=1, until_s=30, targets=targets, release=["b"], dispatch="d1")
    with suppress(BadMessage):
        command = Command.decode(data.draw(damaged(sound)).replace(b"GW", desk.gateway.encode()))
        assert Receipt.decode(desk.carry_out(command, HEAD_END).encode()).number == command.number
    owner.run(2)
    assert abs(report_of(owner).state.power_w) <= 5000
    owner.run(3601, 3601)
    assert owner.power_w("a") == owner.power_w("b") == 0


def test_a_catalog_a_report_or_a_receipt_at_the_head_end(tmp_path, monkeypatch):
    (tmp_path / "roster.csv").write_text("site\nalder")
    config, sample = parse_site_file(FLEET, tmp_path / "site.yaml", {}), report_of(VirtualSite(OWNER))
    states = dict.fromkeys("ab", sample.state)
    sound = {
        "catalog": Catalog(revision="r", batteries=dict.fromkeys("ab", sample.description)),
        "report": SiteReport(
            gateway="g",
            clock_s=1,
            head_end="HE",
            head_end_clock_s=0,
            period_s=5,
            revision="r",
            batteries=states,
            delivered_wh={"d": 1},
        ),
        "receipt": Receipt(number=1, refused={"a": "no"}),
    }
    sent = []

    async def send(broker, subject, message):
        sent.append(type(message).decode(message.encode()))  # a site must be able to read it

    monkeypatch.setattr(Broker, "send", send)

    async def deliver(messages):
        site = Site(config, ManualClock())
        attach_services(site)
        head_end, device = site.services["fleet"], site.devices["fleet"]
        monkeypatch.setattr(head_end.broker, "start", head_end.broker.tried.set)
        await device.first_contact()
        site.start()
        running = asyncio.create_task(device.run())
        for kind, content in messages.items():
            with suppress(BadMessage):
                handler = head_end.broker._handlers[subjects.up("*", kind)]
                await handler(subjects.up("alder", kind), content.replace(b'"HE"', f'"{head_end.gateway}"'.encode()))
            if kind == "report":
                aim = {"charge_discharge.target_pct": 50, "charge_discharge.enabled": True}
                await settle(site)
                site.plant.apply([Write("fleet", *each) for each in aim.items()], OPERATOR)
            await settle(site)
        assert not running.done() or running.result()
        assert is_sound(site)
        running.cancel()
        await head_end.stop()

    async def settle(site):
        site.clock.advance(2)
        site.plant.tick()
        for _ in range(10):
            await asyncio.sleep(0)

    encoded = {kind: message.encode() for kind, message in sound.items()}
    asyncio.run(deliver(encoded))
    assert any(isinstance(message, Command) and message.targets for message in sent)

    @fuzz(st.one_of(st.fixed_dictionaries({kind: damaged(message)}) for kind, message in sound.items()))
    def run(changed):
        asyncio.run(deliver(encoded | changed))

    run()


def test_the_report_of_a_remote_battery():
    text = "batteries: {far: {driver: remote, url: 'http://127.0.0.1:9', battery: a, token: t, max_discharge_w: 900}}"
    site, sound = VirtualSite(OWNER), report_of(VirtualSite(OWNER))
    section = parse_site_file(text, site.config.path, {}).batteries["far"]

    @fuzz(damaged(sound))
    def read(content):
        async def answer(*_):
            return content

        link = RemoteLink(section, site.context)
        link._call = answer
        with suppress(DeviceError):
            reading = asyncio.run(link.read(0.0))
            assert reading.at_s <= 0 and link.ratings.max_discharge_w <= 900

    read()


def test_a_batch_of_history(tmp_path):
    reading = {"utc_s": 1.8e9, "name": "a", "power_w": 5.0, "soc_pct": 50.0}
    with closing(FleetDatabase(tmp_path, 1e6)) as database:

        @fuzz(damaged(HistoryBatch(number=1, after="", cursor="x-1", readings=[reading])))
        def keep(content):
            with suppress(BadMessage):
                batch = HistoryBatch.decode(content)
                database.add_readings("alder", batch.readings, (batch.number, batch.cursor))
                assert database.uploaded("alder") == (batch.number, batch.cursor)

        keep()


@fuzz(st.sampled_from([Beacon(head_end="h", clock_s=1), Resend(number=1, cursor="x-1")]), st.data())
def test_a_small_message_that_is_accepted_reads_back_the_same(sound, data):
    with suppress(BadMessage):
        message = sound.decode(data.draw(damaged(sound)))
        assert sound.decode(message.encode()) == message
