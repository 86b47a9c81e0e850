"""What comes back from the state folder."""

import asyncio
import sqlite3
from contextlib import closing, contextmanager

import pytest
from pytest import approx

from gateway.base.clock import ManualClock
from gateway.der.basics.refusal import Refusal
from gateway.der.commands.ports import StorageError
from gateway.runtime.saving import Saver
from gateway.store.folder import StateFolder
from tests.support.site import BANK, OPERATOR, VirtualSite

START_S = 1_800_000_000.0
HALF_POWER = {"charge_discharge.target_pct": 50, "charge_discharge.enabled": True}
DAMAGES = {
    "overwritten": lambda whole: b"\xa5" * len(whole),
    "overwritten after its first page": lambda whole: whole[:4096].ljust(len(whole), b"\xa5"),
    "emptied": lambda whole: b"",
    "a byte of a value": lambda whole: whole.replace(b'{"', b"{{"),
}


@contextmanager
def started(folder, at_s=0.0, text=BANK):
    with closing(StateFolder(folder)) as state:
        site = VirtualSite(text, ManualClock(START_S + at_s), state)
        yield site
        asyncio.run(Saver(site, state).close())


def test_settings_state_and_ledger_come_back(tmp_path):
    with started(tmp_path) as site:
        site.write("utility", HALF_POWER | {"state.lockout": True})
        site.run(100)
        before = {name: battery.status.energy_wh for name, battery in site.batteries.items()}
    with started(tmp_path, 150) as site:
        assert {name: battery.status.energy_wh for name, battery in site.batteries.items()} == approx(before)
        assert (site.power_w("utility"), site.value("utility", "state")) == (approx(981.8, abs=0.1), "lockout")
        assert site.value("utility", "virtual_meter.grid_export_wh") == approx(27.27, abs=0.01)


def test_only_the_first_start_takes_the_initial_state(tmp_path):
    with started(tmp_path, text=BANK.replace("normal", "lockout")):
        pass
    with started(tmp_path, 1) as site:
        assert site.value("utility", "state") == "lockout"


@pytest.mark.parametrize(("down_s", "power_w"), [(50, 50_000), (70, 0)])
def test_timers_go_on_by_the_wall_clock(tmp_path, down_s, power_w):
    with started(tmp_path) as site:
        site.write("container", {"charge_discharge.reversion_s": 60} | HALF_POWER)
    with started(tmp_path, down_s) as site:
        assert site.power_w("container") == approx(power_w)


def test_after_a_long_stop_targets_stay_off_while_stops_and_limits_persist(tmp_path):
    with started(tmp_path) as site:
        site.write("container", HALF_POWER | {"power_limit.enabled": True})
        site.write("homes", {"run.stop": True})
    for at_s in (301, 302):
        with started(tmp_path, at_s) as site:
            assert (site.power_w("container"), site.value("container", "power_limit.enabled")) == (0, True)
            assert site.value("homes", "run.stopped")


def test_a_start_before_the_last_stored_time_ends_timed_targets_and_raises_an_alarm(tmp_path):
    with started(tmp_path) as site:
        site.write("container", {"charge_discharge.reversion_s": 60} | HALF_POWER)
    with started(tmp_path, -1e6) as site:
        assert (site.power_w("container"), "clock" in site.plant.site.alarms) == (0, True)
        site.plant.set_time(START_S + 10)
        assert "clock" not in site.plant.site.alarms


def test_the_settings_of_a_battery_that_is_left_out_for_a_while_are_kept(tmp_path):
    with started(tmp_path) as site:
        site.write("container", {"reserve.min_pct": 20})
    with started(tmp_path, 1, BANK.replace("container", "other")):
        pass
    with started(tmp_path, 2) as site:
        assert site.value("container", "reserve.min_pct") == 20


def test_commands_and_refusals_are_audited(tmp_path):
    with started(tmp_path) as site:
        site.write("container", {"reserve.min_pct": 20})
        with pytest.raises(Refusal):
            site.write("rack_a", HALF_POWER)
    with closing(sqlite3.connect(tmp_path / "settings.db")) as database:
        rows = database.execute("SELECT who, unit, signal, old, new, refusal FROM audit").fetchall()
    assert rows == [
        (OPERATOR.name, "container", "reserve.min_pct", "0.0", "20.0", None),
        (OPERATOR.name, "rack_a", "charge_discharge.target_pct", "null", '"50"', "owned"),
    ]


def test_a_second_gateway_on_the_same_folder_is_refused(tmp_path):
    with started(tmp_path), pytest.raises(StorageError, match="in use by another gateway"):
        StateFolder(tmp_path)


@pytest.mark.parametrize("name", ["settings.db", "ledger.db"])
@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_database_is_named_and_left_as_it_is(tmp_path, name, damage):
    with started(tmp_path) as site:
        site.write("container", HALF_POWER)
    damaged = DAMAGES[damage]((tmp_path / name).read_bytes())
    (tmp_path / name).write_bytes(damaged)
    remedy = "move only the files ledger.db" if name == "ledger.db" else "loses every stop"
    with pytest.raises(StorageError, match=f"{name}: it is damaged.*{remedy}"), started(tmp_path):
        pass
    assert (tmp_path / name).read_bytes() == damaged


def test_a_newer_format_is_refused(tmp_path):
    with closing(sqlite3.connect(tmp_path / "settings.db")) as database:
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(StorageError, match="newer release"):
        StateFolder(tmp_path)
