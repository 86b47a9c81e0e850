"""Whatever a CSV file holds, the answer is a result or BadInput."""

import csv
import io
from contextlib import suppress
from datetime import UTC
from functools import cache
from zoneinfo import ZoneInfo

import pytest
from hypothesis import strategies as st

from gateway.base import cells
from gateway.base.errors import BadInput
from gateway.base.tables import Table
from gateway.dnp3.compare import PointList
from gateway.fleet.enrolment import FleetFolder
from gateway.fleet.roster import read_roster
from gateway.offers.requests import read_requests
from gateway.runtime.assembly import load_site_file, parse_site_file
from gateway.runtime.simulation.prices import COLUMNS, read_prices
from gateway.runtime.simulation.scenario import read_scenario
from gateway.thermal.device_file import read_devices
from gateway.thermal.signals import read_recording
from tests.dnp3.rig import site_text
from tests.fuzz.damage import CELLS, edited, fuzz, with_cells_replaced, with_lines_moved
from tests.support.needs import ROOT
from tests.support.site import VirtualSite

pytestmark = pytest.mark.hypothesis

EXAMPLES, LONDON = ROOT / "examples", ZoneInfo("Europe/London")


def sample(name):
    lines = (EXAMPLES / name).read_bytes().splitlines()
    return b"\n".join(lines if len(lines) < 12 else lines[:4] + lines[-2:] * ("ensemble" in name))


@cache
def outline():
    return load_site_file(EXAMPLES / "site.yaml", {}).outline


@cache
def served_points():
    return VirtualSite(site_text()).services["dnp3"].points("container")


def scenario(path):
    times = [step.time for step in read_scenario(path, outline(), LONDON).steps]
    assert times == sorted(times)


def requests(path):
    assert all(0 <= row.span.start_s < row.span.end_s for row in read_requests(path, LONDON))


def signal(path):
    recording = read_recording(path)
    assert recording.step_s > 0 and abs(recording.series).max() <= 1.001


def enrolment(path):
    template = EXAMPLES / "fleet/template.yaml"
    done = FleetFolder(path.parent).enrol(path, template, lambda text: parse_site_file(text, template, {}))
    assert all(load_site_file(path.parent / "sites" / name / "site.yaml", {}) for name in done.new + done.updated)


def point_list(path):
    assert all(each.startswith("line ") for each in PointList(path).differences(["a"], lambda _: served_points(), None))


KINDS = {
    scenario: sample("scenario.csv"),
    requests: sample("offers/day.csv"),
    read_devices: sample("thermal/ensemble.csv"),
    signal: sample("thermal/signal.csv"),
    enrolment: sample("fleet/sites.csv"),
    read_roster: b"site,status\nalder,enrolled\nbirch,revoked",
    read_prices: ",".join(COLUMNS).encode() + b"\n2027-10-31,50,145.5,-120\n2027-03-28,46,-10,0.5",
    point_list: b"point,type,index,name,unit,multiplier,class,battery\nAO93,,,Target,%,0.1,,a\n,AI,537,Power,W,1,2,",
}


@pytest.mark.parametrize("read", KINDS)
def test_a_damaged_table(tmp_path, read):
    path, sound = tmp_path / "table.csv", KINDS[read]
    path.write_bytes(sound)
    read(path)

    @fuzz(with_cells_replaced(sound) | edited(sound) | with_lines_moved(sound))
    def load(content):
        path.write_bytes(content)
        try:
            read(path)
        except BadInput as error:
            assert error.file == path

    load()


@fuzz(st.lists(st.text('ab,;\t"\n# ', max_size=5).map("x{}x".format), max_size=5), st.sampled_from(",;\t|"))
def test_what_the_csv_module_writes_is_read_back(texts, delimiter):
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, lineterminator="\n").writerows([["a", "b"], *([each] * 2 for each in texts)])
    assert [row.text("b") for row in Table(out.getvalue(), "t.csv", ["a", "b"]).rows] == texts


@fuzz(
    st.integers(-(10**12), 10**12), st.integers(0, 4), st.sampled_from([(",", "."), (".", ","), (" ", ","), ("", ",")])
)
def test_a_number_in_any_spelling_is_read_rightly_or_refused(digits, places, marks):
    plain = f"{digits / 10**places:_.{places}f}"
    spelt = plain.translate({ord("_"): marks[0], ord("."): marks[1]})
    assert cells.parse_number(spelt, lambda: marks[1]) == float(plain)
    with suppress(cells.CellError):
        assert cells.parse_number(spelt, lambda: None) == float(plain)


@fuzz(
    CELLS
    | st.text("0123456789-/.:, TZ+apmJan", max_size=24)
    | edited(b"24 Jan 2027 4:30:05.5 pm +01:00").map(lambda data: data.decode("latin-1"))
)
def test_any_cell_is_a_time_or_is_refused(text):
    with suppress(cells.CellError):
        assert cells.parse_time(text, LONDON, lambda: True).tzinfo is UTC
