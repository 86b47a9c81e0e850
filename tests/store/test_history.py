import csv
import io
import shutil
from contextlib import closing
from datetime import datetime
from types import SimpleNamespace

import pytest

from gateway.base.clock import ManualClock
from gateway.der.commands.ports import StorageError
from gateway.runtime.jobs.history import Recording
from gateway.store.folder import StateFolder
from gateway.store.history import reader
from gateway.store.history.reader import History
from gateway.store.history.recorder import Batch, Recorder, Row
from gateway.store.history.schema import HISTORY_FILE, ReadingRow
from gateway.store.history.writer import HistoryWriter
from gateway.store.section import HistorySection
from tests.support.gateway import GatewayProcess, cli, eventually
from tests.support.site import BANK, VirtualSite

NOON_S = 1_800_014_400.0
DAY_S = 86_400


def discharge(target_pct):
    return {"charge_discharge.target_pct": target_pct, "charge_discharge.enabled": True}


class Recorded(VirtualSite):
    def __init__(self, folder, text=BANK, start_s=NOON_S, state=None):
        super().__init__(text, ManualClock(start_s), state, folder)
        self.recorder, self.history = Recorder(self.plant, 60), History(folder)
        self.folder = folder
        self.run()

    def flush(self, final=True):
        with closing(HistoryWriter(self.folder, HistorySection())) as writer:
            writer.write(self.recorder.take(final), self.clock.utc_s())
        return self.history


def fill(folder, days, settings, names=("bess",), step_s=60):
    with closing(HistoryWriter(folder, settings)) as writer:
        for day in range(days):
            batch, start_s = Batch(), NOON_S + day * DAY_S
            for second in range(0, DAY_S, step_s):
                for name in names:
                    reading = ReadingRow(start_s + second, name, "good", *[second + 0.5] * 8, "import_avoidance")
                    batch.readings.append(Row(second % 900 == 0, reading))
            batch.add_energy(start_s, "bess", [1.0, 0.0, 0.0, 0.0, 1800.0])
            writer.write(batch, start_s + DAY_S)
            yield sum(file.stat().st_size for file in folder.glob(f"{HISTORY_FILE}*"))


def test_each_minute_and_each_command_is_a_row_that_says_what_decided(tmp_path):
    site = Recorded(tmp_path)
    site.run(70, step_s=10)
    site.write("container", discharge(10))
    site.write("container", discharge(20))
    site.run(60, step_s=10)
    history = site.flush()
    rows = [(row.utc_s - NOON_S, row.setpoint_w, row.decided_by) for row in history.readings(names=["container"])]
    mode = site.plant.ders["container"].decision.decided_by
    assert rows == [(0, 0, "idle"), (60, 0, "idle"), (70, 10e3, mode), (70, 20e3, mode), (120, 20e3, mode)]
    assert [row.power_w for row in history.readings(names=["grid"])] == [3000, 3000, -7000, -17_000, -17_000]


def test_a_flood_of_commands_is_capped(tmp_path):
    site = Recorded(tmp_path)
    for number in range(200):
        site.write("container", discharge(number / 10))
    assert len(list(site.flush().readings(names=["container"]))) == 61


def test_a_stale_device_leaves_no_measurement_and_a_gap_in_the_measured_time(tmp_path):
    site = Recorded(tmp_path)
    site.write("container", discharge(36))
    site.run(100, step_s=10)
    site.devices["container"].online = site.meters["grid"].online = False
    site.run()
    site.run(200, step_s=10)
    history = site.flush()
    late = list(history.readings(NOON_S + 100, names=["container", "grid"]))
    assert {(row.quality, row.power_w, row.soc_pct) for row in late} == {("stale", None, None)}
    (energy,) = history.energy(names=["container"])
    assert (energy.grid_export_wh, energy.measured_s) == pytest.approx((1000, 100))


def test_energy_is_split_at_the_period_and_adds_up_to_the_virtual_meters(tmp_path):
    site = Recorded(tmp_path, start_s=NOON_S - 100)
    site.write("utility", discharge(50))
    site.write("homes", discharge(-20))
    site.run(400, step_s=70)
    history = site.flush()
    before, after = history.energy(names=["utility"])
    assert (before.start_s, before.measured_s, after.measured_s) == pytest.approx((NOON_S - 1800, 100, 300))
    assert after.transfer_out_wh == pytest.approx(3 * before.transfer_out_wh)
    for name in ("utility", "homes"):
        totals = [sum(column) for column in zip(*(row[2:6] for row in history.energy(names=[name])), strict=True)]
        assert totals == pytest.approx(list(site.batteries[name].virtual_meter))
    assert {row.name for row in history.energy()} == {"utility", "homes", "backup", "container"}


def test_energy_that_a_crash_kept_from_the_history_comes_back_from_the_ledger(tmp_path):
    site = Recorded(tmp_path)
    site.write("utility", discharge(50))
    site.run(110, step_s=10)
    site.flush(final=False)
    with closing(StateFolder(tmp_path)) as state:
        state.ledger.save({"ledger/bank": site.splitters["bank"].snapshot()})
        history = Recorded(tmp_path, start_s=NOON_S + 7200, state=state).flush()
    (row,) = history.energy(to_s=NOON_S + 7200, names=["utility"])
    assert (row.start_s, row.grid_export_wh) == pytest.approx((NOON_S, site.batteries["utility"].virtual_meter[1]))


def test_old_samples_are_thinned(tmp_path):
    list(fill(tmp_path, 4, HistorySection(thin_after_days=2)))
    days = [list(History(tmp_path).readings(NOON_S + day * DAY_S, NOON_S + (day + 1) * DAY_S)) for day in range(4)]
    assert list(map(len, days)) == [96, 96, 1440, 1440]


def test_the_files_stay_under_the_cap_and_energy_outlasts_readings(tmp_path):
    assert max(fill(tmp_path, 40, HistorySection(max_mb=4), names="abcdefgh", step_s=300)) <= 4e6
    history = History(tmp_path)
    assert next(history.readings()).utc_s > NOON_S
    assert len(list(history.readings(NOON_S + 39 * DAY_S))) == 8 * 288
    assert len(list(history.energy())) == 40


def test_a_filling_disk_costs_old_history(tmp_path, monkeypatch):
    list(fill(tmp_path, 10, HistorySection(), names="abc"))
    size = (tmp_path / HISTORY_FILE).stat().st_size
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=48e6))
    with closing(HistoryWriter(tmp_path, HistorySection())) as writer:
        writer.write(Batch(), NOON_S + 10 * DAY_S)
    assert size - 3e6 < (tmp_path / HISTORY_FILE).stat().st_size <= size - 2e6
    assert len(list(History(tmp_path).readings(NOON_S + 9 * DAY_S))) == 3 * 1440


def test_a_batch_that_meets_a_full_disk_is_kept_whole_or_not_at_all(tmp_path):
    batch = Batch()
    batch.readings = [Row(False, ReadingRow(NOON_S + second, "bess", "good")) for second in range(5000)]
    with closing(HistoryWriter(tmp_path, HistorySection())) as writer:
        writer.connection.execute("PRAGMA max_page_count = 20")
        with pytest.raises(StorageError, match="the disk is full"):
            writer.write(batch, NOON_S)
        writer.connection.execute("PRAGMA max_page_count = 2000")
        writer.write(batch, NOON_S)
    assert len(list(History(tmp_path).readings())) == 5000


async def test_a_history_that_cannot_be_written_raises_an_alarm_and_catches_up(tmp_path):
    site = VirtualSite(clock=ManualClock(NOON_S))
    recording = Recording(site, tmp_path, HistorySection())
    (tmp_path / HISTORY_FILE).write_bytes(b"damaged" * 1000)
    site.write("container", discharge(10))
    site.run(120, step_s=60)
    await recording.flush()
    assert "damaged" in site.plant.site.alarms["history"].message
    assert site.power_w("container") == 10_000
    assert (tmp_path / HISTORY_FILE).read_bytes() == b"damaged" * 1000
    with pytest.raises(StorageError, match="damaged"):
        list(History(tmp_path).readings())
    (tmp_path / HISTORY_FILE).unlink()
    await recording.start()
    await recording.stop()
    assert "history" not in site.plant.site.alarms
    assert [row.quality for row in History(tmp_path).readings(names=["container"])] == [*["good"] * 3, "stale"]


def test_a_cursor_gives_each_row_once_though_the_clock_steps_back(tmp_path):
    site = Recorded(tmp_path)
    first = site.flush().after(None, limit=5)
    site.clock.set_utc(NOON_S - 3600)
    site.run()
    rest = site.flush().after(first.cursor)
    assert sorted(first.readings + rest.readings) == sorted(site.history.readings())
    assert site.history.after(rest.cursor) == ([], rest.cursor)
    assert site.history.after("another-999", limit=5) == first


def test_paging_loses_no_row_that_shares_its_time(tmp_path, monkeypatch):
    site = Recorded(tmp_path)
    site.run(3600, step_s=600)
    history = site.flush()
    whole = list(history.readings()), list(history.energy())
    monkeypatch.setattr(reader, "ROWS_PER_QUERY", 3)
    assert (list(history.readings()), list(history.energy())) == whole


def test_a_chart_has_means_and_extremes(tmp_path):
    list(fill(tmp_path, 1, HistorySection()))
    points = History(tmp_path).chart("bess", NOON_S, NOON_S + 600, points=2)
    assert [point[:4] for point in points] == [(NOON_S, 120.5, 0.5, 240.5), (NOON_S + 300, 420.5, 300.5, 540.5)]


@pytest.mark.parametrize(("day", "next_day", "periods"), [("2023-03-26", "27", 46), ("2023-10-29", "30", 50)])
def test_the_energy_export_numbers_the_periods_of_a_clock_change(tmp_path, day, next_day, periods):
    text = BANK.replace("site: {", "site: {timezone: Europe/London, state_dir: ., ")
    (tmp_path / "site.yaml").write_text(text)
    site = Recorded(tmp_path, text, datetime.fromisoformat(f"{day}T00:00+02:00").timestamp())
    site.run(DAY_S + 4 * 3600, step_s=1800)
    site.flush()
    span = ("--from", day, "--to", day[:-2] + next_day)
    result = cli("export", "energy", tmp_path / "site.yaml", *span, "--name", "homes")
    rows = [
        (row["settlement_date"], int(row["settlement_period"])) for row in csv.DictReader(io.StringIO(result.stdout))
    ]
    assert rows == [(day, number + 1) for number in range(periods)]


def test_a_real_gateway_records_by_default_and_exports_while_it_runs(tmp_path):
    text = BANK + "controller: {battery: container, components: [{type: import_avoidance}]}"
    with GatewayProcess(tmp_path, text) as gateway:
        eventually(lambda: any(row.setpoint_w for row in History(tmp_path / "state").readings()))
        result = cli("export", "history", gateway.site_file, "--name", "container")
    row = next(row for row in csv.DictReader(io.StringIO(result.stdout)) if row["decided_by"] != "idle")
    assert (row["setpoint_w"], row["decided_by"]) == ("3000.0", "import_avoidance")
    assert sum(each.grid_export_wh for each in History(tmp_path / "state").energy()) > 0
    refused = cli("export", "history", gateway.site_file, "--name", "contaner")
    assert (refused.returncode, "did you mean 'container'" in refused.stderr) == (2, True)
