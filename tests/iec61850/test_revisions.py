"""confRev rises whenever a data set changes, and an export has the number that the server has."""

import json
import random
import socket
import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from gateway.cli.main import main
from gateway.der.commands.ports import StorageError
from gateway.iec61850.model.objects import DataSetPlan, Member
from gateway.iec61850.revisions import Revisions
from gateway.runtime.reconfiguring.topology import LiveTopology
from gateway.store.folder import StateFolder
from gateway.store.settings import Records
from tests.iec61850.test_scl_import import SCD, SECTION
from tests.support.gateway import GatewayProcess
from tests.support.site import BANK, LOCAL_OPERATOR, VirtualSite
from tools.peers.mms_client import MmsClient
from tools.scl_check.document import Document

FULL, LESSER = "edition1: true", "edition1: false"


def text_with(section, site=BANK):
    return f"{site}iec61850: {{{section}}}\n"


def numbers_of(site, battery="bank"):
    return {plan.name: plan.revision for plan in site.services["iec61850"].layout.served[battery].model.blocks}


@pytest.fixture
def start(tmp_path, caplog):
    """Runs the site once, and gives what `look` finds in it."""

    def run(section, site=BANK, look=numbers_of):
        caplog.clear()
        with closing(StateFolder(tmp_path / "state")) as state:
            return look(VirtualSite(text_with(section, site), state=state, folder=tmp_path))

    return run


@pytest.fixture
def export(tmp_path, capsys):
    def run(section, battery="bank"):
        (tmp_path / "site.yaml").write_text(text_with(section))
        assert main(["export", "scl", str(tmp_path / "site.yaml")]) == 0
        device = dict(Document(capsys.readouterr().out.encode()).devices())[f"GW{battery}"]
        return {each.get("name"): int(each.get("confRev")) for each in device.iterfind("LN0/ReportControl")}

    return run


def test_it_rises_when_a_node_goes_and_again_when_it_comes_back(start, caplog):
    first, second, third = start(FULL), start(LESSER), start(FULL)
    for block in ("urcbMeas", "brcbMeas", "urcbStatus", "brcbStatus"):
        assert first[block] < second[block] < third[block]
    assert first["urcbModes"] == second["urcbModes"] == third["urcbModes"]
    assert f"confRev rises in rack_a/LLN0.urcbMeas (from {second['urcbMeas']} to {third['urcbMeas']})" in caplog.text
    assert start(FULL) == third and "confRev" not in caplog.text


def test_over_any_series_of_edits_it_rises_just_where_the_reports_change(start):
    def look(site):
        found = {}
        for name, served in site.services["iec61850"].layout.served.items():
            objects = {f"{each.node}${each.name}": each for each in served.model.objects}
            for block in served.model.blocks:
                (plan,) = (each for each in served.model.data_sets if each.name == block.data_set)
                members = [objects["$".join(each.item.split("$")[::2])] for each in plan.members]
                shape = [(each.reference, "stSeld" in each.type.by_name) for each in members]
                found[name, block.name] = shape, block.revision
        return found

    chance, last, changes = random.Random(3), {}, 0
    for _ in range(14):
        site = BANK if chance.random() < 0.5 else BANK.replace(", max_va: 100000, max_var: 44000", "")
        model = chance.choice(["direct_normal", "direct_enhanced", "sbo_normal", "sbo_enhanced"])
        served = chance.choice(["[container, bank]", "[container]", "[bank]"])
        now = start(f"{chance.choice([FULL, LESSER])}, control_model: {model}, batteries: {served}", site, look)
        for key in now.keys() & last.keys():
            (shape, revision), (last_shape, last_revision) = now[key], last[key]
            assert revision == last_revision if shape == last_shape else revision > last_revision, key
            changes += shape != last_shape
        last |= now
    assert changes > 20


def test_a_change_to_one_battery_leaves_the_others_as_they_were(start):
    def both(site):
        return numbers_of(site, "container"), numbers_of(site)

    before = start(FULL, BANK.replace(", max_va: 100000, max_var: 44000", ""), both)
    after = start(FULL, BANK, both)
    assert after[0]["urcbModes"] > before[0]["urcbModes"] and after[1] == before[1]


def test_like_batteries_still_share_one_model(start):
    start(LESSER)
    served = start(FULL, look=lambda site: site.services["iec61850"].layout.served)
    assert served["rack_a"].model is served["rack_b"].model


def test_an_export_has_what_the_next_start_serves_and_changes_no_state(tmp_path, start, export):
    assert export(FULL)["urcbMeas"] == 1 and not (tmp_path / "state").exists()
    lesser = start(LESSER)
    files = {path: path.read_bytes() for path in (tmp_path / "state").iterdir()}
    full, selecting = export(FULL), export("control_model: sbo_normal")
    assert lesser["urcbMeas"] < full["urcbMeas"] != selecting["urcbMeas"] > lesser["urcbMeas"]
    assert export(LESSER) == lesser
    assert {path: path.read_bytes() for path in (tmp_path / "state").iterdir()} == files
    assert start(FULL) == full == export(FULL)


def test_the_sites_revision_raises_it_and_cannot_lower_it(start):
    first, raised = start(FULL), start("revision: 100")
    assert all(first[name] < raised[name] < 2**32 for name in first)
    assert start("revision: 0") == raised


def test_a_battery_that_is_made_again_while_running_carries_on_and_is_exported(start, export):
    def pool_of(member):
        def look(site):
            layout, topology = site.services["iec61850"].layout, LiveTopology(site)
            if "pool" in site.batteries:
                topology.change("batteries", "pool", None, LOCAL_OPERATOR, confirm=True)
            topology.change("batteries", "pool", {"aggregate": [member]}, LOCAL_OPERATOR, confirm=True)
            layout.add("pool")  # as a face that listens does
            site.run()
            return numbers_of(site, "pool")

        return look

    without_inverter, with_inverter = (start(FULL, look=pool_of(member)) for member in ("homes", "container"))
    assert with_inverter["urcbModes"] > without_inverter["urcbModes"]
    assert export(FULL, "pool") == with_inverter == start(FULL, look=lambda site: numbers_of(site, "pool"))


def test_the_integrators_number_is_served_and_warned_of_if_it_did_not_rise(tmp_path, start, caplog):
    def start_with(scd):
        (tmp_path / "station.scd").write_text(scd)
        return start(SECTION, look=lambda site: numbers_of(site, "container"))["toScada"], caplog.text

    edited = SCD.replace("PhV.phsA", "PhV.phsB")
    assert start_with(SCD) == (10001, "")
    (tmp_path / "station.scd").write_text(edited)
    (tmp_path / "site.yaml").write_text(text_with(SECTION))
    assert main(["check", str(tmp_path / "site.yaml")]) == 0
    assert "has not risen in container/LLN0.toScada (was 10001, is 10001); raise it in the SCD" in caplog.text
    number, log = start_with(edited)
    assert number == 10001 and "has not risen" in log
    assert start_with(SCD.replace("10001", "20001")) == (20001, "")


@pytest.mark.parametrize(("last", "expected"), [(2**32 - 2, 2**32 - 1), (2**32 - 1, 1)])
def test_it_stays_within_32_bits(last, expected):
    model = VirtualSite(text_with(FULL)).services["iec61850"].layout.served["bank"].model
    revisions = Revisions([{"batteries": ["a"], "blocks": {"LLN0.urcbMeas": last}, "digests": {"LLN0.urcbMeas": 0}}])
    for _ in range(2):
        assert revisions.number({"a": model})["a"].blocks[0].revision == expected


def test_a_release_that_edits_a_set_raises_it_even_without_a_new_revision_in_the_table():
    model = VirtualSite(text_with(FULL)).services["iec61850"].layout.served["bank"].model
    members = (*model.data_sets[0].members, Member("DBAT1$MX$Watt"))
    edited = replace(model, data_sets=(DataSetPlan("LLN0", "Meas", members), *model.data_sets[1:]))
    revisions = Revisions()
    revisions.number({"a": model})
    later = Revisions(json.loads(json.dumps(revisions.stored()))).number({"a": edited})["a"]
    risen = [new.name for old, new in zip(model.blocks, later.blocks, strict=True) if new.revision > old.revision]
    assert risen == ["urcbMeas", "brcbMeas"]


def test_a_record_without_digests_is_carried_on(tmp_path, start):
    earlier = [{"batteries": ["rack-a"], "blocks": {"LLN0.urcbMeas": 101, "LLN0.urcbStatus": 1}}]
    with closing(StateFolder(tmp_path / "state")) as state:
        state.settings.records("iec61850").put("revisions", earlier)
    numbers = start(FULL, BANK.replace("rack_a", "rack-a"), lambda site: numbers_of(site, "rack-a"))
    assert numbers["urcbMeas"] > 101 and numbers["urcbStatus"] == 1


def test_a_number_that_could_not_be_stored_is_stored_once_it_can_be(start, monkeypatch):
    def disk_full(*_):
        raise StorageError("the disk is full")

    def recover(site):
        monkeypatch.undo()
        site.run()
        return numbers_of(site)

    monkeypatch.setattr(Records, "put", disk_full)
    assert start(LESSER, look=recover)["urcbMeas"] < start(FULL)["urcbMeas"]


@pytest.mark.parametrize(
    ("statement", "message"),
    [("UPDATE records SET value = '{'", "it is damaged"), ("PRAGMA user_version = 99", "a newer release wrote it")],
)
def test_an_export_says_when_it_cannot_read_the_state(tmp_path, start, export, caplog, statement, message):
    start(LESSER)
    with closing(sqlite3.connect(tmp_path / "state/settings.db")) as database, database:
        database.execute(statement)
    assert export(FULL)["urcbMeas"] == 1
    assert f"settings.db: {message}" in caplog.text and "confRev" in caplog.text


def test_a_client_sees_it_rise_across_kills_and_a_failed_start_raises_nothing(tmp_path, export):
    def served(section):
        section += ", listen: 0, batteries: [bank]"
        with GatewayProcess(tmp_path, text_with(section)) as gateway, MmsClient(gateway.port("iec61850")) as client:
            block = "GWbank/LLN0.RP.urcbMeas01"
            reports = client.subscribe(block)
            client.set_block(block, GI=True)
            number = reports.get(timeout=20).revision
            fetched = Document(client.get_file("GW.cid")).root.find(".//ReportControl").get("confRev")
            assert number == client.read_block(block, "ConfRev") == int(fetched) == export(section)["urcbMeas"]
            gateway.kill()
        return number

    lesser = served(LESSER)
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(RuntimeError, match="in use"):
        GatewayProcess(tmp_path, text_with(f"{FULL}, listen: {taken.getsockname()[1]}")).start()
    assert lesser == served(LESSER) < served(FULL)
