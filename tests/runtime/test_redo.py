"""An acknowledged command outlasts a crash, also one that release 0.1 left in its redo-journal."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from gateway.der.basics.refusal import Refusal
from gateway.der.commands.ports import AuditEntry, StorageError
from gateway.der.commands.request import Write
from gateway.store import redo
from gateway.store.settings import SettingsDatabase
from tests.runtime.test_restart import started
from tests.support.site import OPERATOR

FIRST_FORMAT = (
    "81000000d1e838e92903e9000000007ba902da09636f6e7461696e6572fa0f726573657276652e6d696e5f706374e7000000000000344030"
    "5b01000000a904da107574696c6974795f6f70657261746f72a902fa086d61737465722031da04646e7033e70000008074d2da41a9067202"
    "0000007203000000e7000000000000000072040000004eda00"
)


def answered(site, signal, value):
    """As a SCADA face commits. Returns the pass, which has not run yet."""
    request, passes = site.plant.begin(OPERATOR), []
    request.add([Write("container", signal, value)])
    request.commit(acknowledge=passes.append)
    return passes[0]


def leave_note(folder, kept_bytes=None):
    """The note sets reserve.min_pct to 20."""
    with started(folder):
        pass
    (folder / redo.FILE).write_bytes(bytes.fromhex(FIRST_FORMAT)[:kept_bytes].ljust(4096, b"\0"))


def audited(folder):
    with closing(sqlite3.connect(folder / "settings.db")) as database:
        return database.execute("SELECT who, role, new FROM commands WHERE signal = 'reserve.min_pct'").fetchall()


def test_a_user_added_after_the_crash_does_not_hide_the_command(tmp_path):
    leave_note(tmp_path / "crashed")
    with closing(SettingsDatabase(tmp_path / "crashed" / "settings.db")) as database:
        database.commit({}, [AuditEntry(0.0, OPERATOR, "@site", "user.add")])
    with started(tmp_path / "crashed", 1) as site:
        assert site.value("container", "reserve.min_pct") == 20


@pytest.mark.parametrize("carried_out", [False, True])
def test_a_crash_after_the_answer_keeps_the_command_and_audits_it_once(tmp_path, carried_out):
    with started(tmp_path / "live") as site:
        run_pass = answered(site, "reserve.min_pct", 20.0)
        if carried_out:
            run_pass()
        shutil.copytree(tmp_path / "live", tmp_path / "crashed")
    for at_s in (1, 2):
        with started(tmp_path / "crashed", at_s) as site:
            assert site.value("container", "reserve.min_pct") == 20
        assert audited(tmp_path / "crashed") == [(OPERATOR.name, OPERATOR.role, "20.0")]


def test_an_old_note_does_not_undo_a_later_command(tmp_path):
    with started(tmp_path) as site:
        site.write("container", {"reserve.min_pct": 30})
    leave_note(tmp_path)
    with started(tmp_path, 1) as site:
        assert site.value("container", "reserve.min_pct") == 30


def test_a_torn_note_is_passed_over(tmp_path):
    leave_note(tmp_path / "crashed", kept_bytes=40)
    with started(tmp_path / "crashed", 1) as site:
        assert site.value("container", "reserve.min_pct") == 0


def test_the_next_request_sees_one_whose_pass_has_not_run(tmp_path):
    with started(tmp_path / "live") as site:
        answered(site, "reserve.min_pct", 20.0)
        answered(site, "reserve.min_pct", 0.0)
        shutil.copytree(tmp_path / "live", tmp_path / "crashed")
    assert [new for _, _, new in audited(tmp_path / "crashed")] == ["20.0", "0.0"]
    with started(tmp_path / "crashed", 1) as site:
        assert site.value("container", "reserve.min_pct") == 0


def test_when_the_database_fails_a_tighter_limit_holds_and_the_next_is_refused(tmp_path, monkeypatch):
    def fail(settings, audit):
        raise StorageError("the disk is full")

    with started(tmp_path / "live") as site:
        monkeypatch.setattr(site.state.settings, "commit", fail)
        answered(site, "reserve.min_pct", 20.0)()
        assert "storage" in site.plant.site.alarms
        with pytest.raises(Refusal, match="disk is full"):
            answered(site, "charge_discharge.target_pct", 70.0)
        answered(site, "run.stop", True)()
        assert site.value("container", "run.stopped")
        shutil.copytree(tmp_path / "live", tmp_path / "crashed")
    with started(tmp_path / "crashed", 1) as site:
        assert site.value("container", "reserve.min_pct") == 20
        assert site.value("container", "charge_discharge.target_pct") == 0


def test_a_note_is_taken_up_once_and_removed(tmp_path):
    leave_note(tmp_path)
    for at_s in (1, 2):
        with started(tmp_path, at_s) as site:
            assert site.value("container", "reserve.min_pct") == 20
            assert not (tmp_path / redo.FILE).exists()
    assert audited(tmp_path) == [("master 1", "utility_operator", "20.0")]
