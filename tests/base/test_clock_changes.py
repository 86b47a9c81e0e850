"""Files in local time, across the hour that comes twice."""

from datetime import UTC, datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest

from gateway.base.errors import BadInput
from gateway.base.tables import Table, read_table
from gateway.offers.requests import COLUMNS, parse_requests
from gateway.thermal.signals import read_recording
from tests.support.needs import shared

BERLIN = ZoneInfo("Europe/Berlin")
CHANGE_S = datetime(2026, 10, 25, 1, tzinfo=UTC).timestamp()


def written(utc_s, pattern="%d.%m.%Y %H:%M", zone=BERLIN):
    return datetime.fromtimestamp(utc_s, zone).strftime(pattern)


def read(cells, zone=BERLIN):
    return [row.time("time", zone).timestamp() for row in Table("\n".join(["time", *cells]), "t.csv", ["time"]).rows]


def test_a_meter_export():
    times = [
        row.time("time", BERLIN) for row in read_table(shared("cases/autumn-hour.csv"), ["time"], others=True).rows
    ]
    assert (len(times), times[-1]) == (8, datetime(2026, 10, 25, 2, 30, tzinfo=UTC))
    assert {(later - earlier).total_seconds() for earlier, later in pairwise(times)} == {1800}


@pytest.mark.parametrize("step_s", [300, 1800, 3600, -1800, -3600])
@pytest.mark.parametrize("pattern", ["%d.%m.%Y %H:%M", "%Y-%m-%dT%H:%M:%S %Z", "%m/%d/%Y %I:%M %p (%Z)"])
def test_the_order_or_the_name_settles_the_hour_in_each_year(step_s, pattern):
    changes_s = (CHANGE_S, CHANGE_S + 371 * 86_400)[:: 1 if step_s > 0 else -1]
    times_s = [change_s + number * step_s for change_s in changes_s for number in range(-30, 30)]
    assert read(written(each, pattern) for each in times_s) == times_s


@pytest.mark.parametrize(
    ("cell", "zone", "utc"),
    [
        ("2026-10-25 02:30 CEST", "UTC", "00:30"),
        ("2026-10-25 02:30 MEZ", "Europe/Berlin", "01:30"),
        ("2026-10-25 01:30 BST", "Europe/London", "00:30"),
        ("2026-10-25 01:30 GMT", "Europe/London", "01:30"),
        ("2026-11-01 01:30 CST", "America/Chicago", "07:30"),
        ("25 Oct 2026", "UTC", "00:00"),
    ],
)
def test_names(cell, zone, utc):
    assert written(read([cell], ZoneInfo(zone))[0], "%H:%M", UTC) == utc


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["25.10.2026 02:00", "25.10.2026 02:30", "25.10.2026 03:00"], "comes twice"),
        (["25.10.2026 02:30", "25.10.2026 02:00"] * 2 + ["25.10.2026 03:00", "25.10.2026 04:00"], "comes twice"),
        (["29.03.2026 02:30"], "is skipped"),
        (["15.07.2026 12:00 CET"], "CET is not the name of that time in Europe/Berlin"),
        (["15.07.2026 12:00 IST"], "IST is not the name"),
    ],
)
def test_what_stays_open_is_refused(cells, message):
    with pytest.raises(BadInput, match=f"line 2: .*{message}"):
        read(cells)


@pytest.mark.parametrize("step_s", [1800, 3600])
def test_a_request_for_two_locations(step_s):
    starts_s = [CHANGE_S + number * step_s for number in range(-4, 4)]
    lines = [f"{place},{written(at_s)},{written(at_s + step_s)},9,9,1,0" for at_s in starts_s for place in "ab"]
    rows = parse_requests("\n".join([",".join(COLUMNS), *lines]), "r.csv", BERLIN)
    spans = [(row.span.start_s, row.span.end_s) for row in rows]
    assert spans == [(at_s, at_s + step_s) for at_s in starts_s for _ in "ab"]


@pytest.mark.parametrize("pattern", ["%H:%M:%S", "%d.%m.%Y %H:%M:%S", "%d.%m.%Y %H:%M:%S %Z"])
def test_a_regulation_signal(tmp_path, pattern):
    lines = [f"{written(CHANGE_S + second, pattern)},0.5" for second in range(-20, 20, 4)]
    (tmp_path / "s.csv").write_text("\n".join(["time,a", *lines]))
    assert read_recording(tmp_path / "s.csv").step_s == 4
