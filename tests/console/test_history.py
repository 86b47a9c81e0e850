"""The history of a slow SunSpec device, on the page and in its downloads."""

import csv
import time
from datetime import datetime
from itertools import groupby, pairwise
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import pytest

from tests.support.console import expect, press
from tests.support.gateway import eventually
from tests.web.rig import ENABLED, TARGET

ENERGY_HEADER = (
    "settlement_date,settlement_period,start,name,"
    "grid_import_wh,grid_export_wh,transfer_in_wh,transfer_out_wh,measured_s"
)


def downloaded(page, text):
    with page.expect_download() as download:
        page.get_by_role("link", name=text).click()
    return Path(download.value.path()).read_text(encoding="utf-8-sig").splitlines()


def readings(stage):
    return list(csv.DictReader(stage.api.get("/history.csv?unit=inverter").content.decode("utf-8-sig").splitlines()))


def await_row(stage, power_w):
    def is_last():
        rows = readings(stage)
        return rows and rows[-1]["power_w"] and float(rows[-1]["power_w"]) == pytest.approx(power_w, abs=200)

    eventually(is_last)


def drawn_lines(page):
    """The unbroken stretches of the measured power, each as the heights of its corners."""
    path = page.get_by_role("img", name="Chart of Measured").locator("path.line").first.get_attribute("d")
    runs = [run.removesuffix("h0.01").split("L") for run in path.split("M")[1:]]
    return [[float(corner.split(",")[1]) for corner in run] for run in runs]


def asks_for_a_day(url):
    return "/history?" in url and float(parse_qs(urlsplit(url).query)["from_s"][0]) < time.time() - 80_000


def test_a_run_shows_while_it_lasts_and_ends_with_the_stop(stage):
    await_row(stage, 0)
    stage.write("inverter", {TARGET: 50_000, ENABLED: True})
    await_row(stage, 50_000)
    stopped_s = time.time()
    stage.write("inverter", {"run.stop": True})
    await_row(stage, 0)
    page = stage.open("ann", "history/inverter")
    press(page, "15 min")
    rows = [row for row in csv.DictReader(downloaded(page, "Readings as CSV")) if row["power_w"]]
    running = [float(row["power_w"]) > 25_000 for row in rows]
    assert [state for state, _ in groupby(running)] == [False, True, False]
    assert datetime.fromisoformat(rows[running.index(True)]["time"]).timestamp() < stopped_s
    (line,) = eventually(lambda: drawn_lines(page))
    assert line[0] == pytest.approx(line[-1], abs=1) and min(line) < line[-1] - 100

    (mean,) = stage.get("/units/inverter/history", steps=1)
    exported_wh = sum(float(row["grid_export_wh"]) for row in csv.DictReader(downloaded(page, "Energy as CSV")))
    assert mean["power_w"] * mean["measured_s"] / 3600 == pytest.approx(exported_wh, rel=0.02)

    with page.expect_response(lambda response: asks_for_a_day(response.url)) as answer:
        press(page, "Day")
    drawn_wh = sum((step["power_w"] or 0) * step["measured_s"] / 3600 for step in answer.value.json())
    assert drawn_wh == pytest.approx(exported_wh, rel=0.02)


@pytest.mark.parametrize("battery", ["rack_a", "bank"])
def test_a_member_and_a_source_have_energy_for_a_short_span(stage, battery):
    eventually(lambda: readings(stage))
    page = stage.open("ann", f"history/{battery}")
    press(page, "15 min")
    header, *rows = downloaded(page, "Energy as CSV")
    assert (header, {row.split(",")[3] for row in rows}) == (ENERGY_HEADER, {battery})


def test_a_stop_and_a_crash_of_the_gateway_are_gaps_that_the_log_explains(stage):
    stage.write("inverter", {"run.start": True, TARGET: 20_000, ENABLED: True})
    await_row(stage, 20_000)
    down_s = []
    for power_w, end in ((30_000, stage.gateway.stop), (40_000, stage.gateway.kill)):
        end()
        down_s.append(time.time())
        time.sleep(1)  # the shortest gap that the chart must show
        stage.gateway.start()
        stage.write("inverter", {TARGET: power_w, ENABLED: True})
        await_row(stage, power_w)
    steps = stage.get("/units/inverter/history", from_s=time.time() - 900, steps=900)
    gaps = [(one["end_s"], other["utc_s"]) for one, other in pairwise(steps) if other["utc_s"] - one["end_s"] > 0.5]
    assert [start_s <= at_s <= end_s for (start_s, end_s), at_s in zip(gaps, down_s, strict=True)] == [True, True]
    page = stage.open("ann", "history/inverter")
    press(page, "15 min")
    eventually(lambda: len(drawn_lines(page)) == 3)
    page.goto("/#/log")
    expect(page.get_by_text("Gateway stopped")).to_have_count(1)
    expect(page.get_by_text("Gateway started")).to_have_count(3)
    expect(page.get_by_text("after a crash or a power cut")).to_have_count(1)
