from zoneinfo import ZoneInfo

import pytest

from gateway.base.errors import BadInput
from gateway.offers.model import Row, Span
from gateway.offers.requests import parse_requests, read_requests
from tests.offers.cases import START_S

HEADER = "location,from,to,import_limit_kw,export_limit_kw,up_kw,down_kw\n"
NOON = "2027-01-04T12:00:00Z,2027-01-04T12:30:00Z"


def test_a_german_spreadsheet_reads_in_the_sites_time_zone(tmp_path):
    text = "Anfrage;;\r\nLocation;From;To;Import limit kW;Export limit kW;Up kW;Down kW\r\n"
    text += "Süd;04.01.2027 13:00;04.01.2027 13:30;30;25,5;20,5;\r\n;;;;;;\r\n"
    (path := tmp_path / "r.csv").write_bytes(text.encode("cp1252"))
    expected = Row("Süd", Span(START_S, START_S + 1800), 30, 25.5, -20.5, 3)
    assert read_requests(path, ZoneInfo("Europe/Berlin")) == [expected]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (f"A,{NOON},30,30,5,5", "line 2: up_kw and down_kw contradict each other"),
        (f"A,{NOON},30,-30,5,0", "line 2: column export_limit_kw: -30 is negative"),
        (f"A,{NOON},,30,5,0", "line 2: column import_limit_kw: the cell is empty"),
        (f"A,{NOON},30,30,1e30,0", "line 2: column up_kw: 1e.30 is above"),
        (f",{NOON},30,30,5,0", "line 2: column location"),
        (f"A,{NOON},30,30,0,0", "line 1: no row asks for anything"),
        (f"A,{NOON},30,30,5,0\nB,{NOON},30,30,5,0\nA,{NOON},30,30,0,5", "line 4: this row and line 2 overlap"),
        ("A,2027-01-04T12:00:00Z,2027-01-04T12:00:00Z,30,30,5,0", "line 2: 'to' .* is not after 'from'"),
        ("A,2027-01-04T12:00:00.5Z,2027-01-04T13:00:00Z,30,30,5,0", "line 2: .* whole seconds"),
    ],
)
def test_a_bad_request_names_its_line_and_cause(rows, message):
    with pytest.raises(BadInput, match=f"r.csv, {message}"):
        parse_requests(HEADER + rows, "r.csv")
