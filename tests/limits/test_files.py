"""Files past each limit. One child process, under a cap on memory and time, reads them all."""

import io
import json
import os
import subprocess
import sys
import zipfile
from contextlib import redirect_stderr, redirect_stdout
from datetime import UTC
from pathlib import Path

import openpyxl
import pytest

from gateway.base import tables, workbook
from gateway.base.errors import BadInput
from gateway.base.yaml_file import MAX_YAML_BYTES
from gateway.cli.main import main
from gateway.dnp3.compare import PointList
from gateway.dnp3.section import MAX_LIST_BYTES
from gateway.drivers.profiles.library import MAX_PROFILE_BYTES, load_profile
from gateway.drivers.recordings.file import MAX_RECORDING_BYTES, Recording
from gateway.fleet.roster import read_roster
from gateway.iec61850.scl import reader
from gateway.iec61850.scl.markup import NAMESPACE
from gateway.net import messages
from gateway.net.fleet_messages import MAX_READINGS_PER_BATCH, HistoryBatch
from gateway.net.messages import BadMessage, Command
from gateway.offers import requests
from gateway.runtime.assembly import load_site_file, parse_site_file
from gateway.runtime.simulation.prices import read_prices
from gateway.runtime.simulation.scenario import read_scenario
from gateway.thermal.device_file import MAX_DEVICES, read_devices
from gateway.thermal.parameters import MAX_PARAMETER_BYTES, read_parameters
from gateway.thermal.signals import read_recording
from tests.limits.caps import cap
from tests.support.needs import ROOT

ENDLESS = 2**36
"""The size of a sparse file that nothing could read whole."""
SITE = "batteries: {a: {driver: simulated, voltage_v: 48, capacity_ah: 9, max_charge_a: 5, max_discharge_a: 5}}\n"
SCL = f'<SCL xmlns="{NAMESPACE}">'
DEVICES = "name,kind,power_kw,resistance_k_per_kw,setpoint_c,band_k,ambient_c\n"
COMMAND = {"gateway": "g", "seen_s": 0, "number": 1, "until_s": 1}


def scenario(path):
    read_scenario(path, parse_site_file(SITE, path, {}).outline, UTC)


def profile(path):
    load_profile(str(path), path.parent)


def served_as(key):
    """Check a site whose point list is the file, under this key."""

    def check(path):
        site = path.with_name("site.yaml")
        site.write_text(SITE + f"dnp3: {{point_lists: {{scada: {{address: 1, {key}: {path.name}}}}}}}")
        with redirect_stderr(io.StringIO()) as errors, redirect_stdout(errors):
            status = main(["check", str(site)])
        if status:
            raise BadInput(errors.getvalue())

    return check


def workbook_with(rows_xml):
    """A point list of one point, and then these rows."""
    book, plain, changed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    book.active.append(["point", "signal"])
    book.active.append(["AI0", "=1"])
    book.save(plain)
    with zipfile.ZipFile(plain) as parts, zipfile.ZipFile(changed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in parts.namelist():
            archive.writestr(name, parts.read(name).replace(b"</sheetData>", rows_xml + b"</sheetData>"))
    return changed.getvalue()


def contacts(count, interlocks=""):
    inputs = ", ".join(f"in{n}: false" for n in range(count))
    return SITE + f"io: {{plc: {{driver: simulated, inputs: {{{inputs}}}}}}}\ninterlocks: {{{interlocks}}}"


def scl_with_few_elements_allowed(path):
    reader.MAX_ELEMENTS = 1000  # the real limit takes seconds to reach
    reader.read_scl(path)


def message(kind):
    return lambda path: kind.decode(path.read_bytes())


def too_large(read, limit_bytes):
    return read, lambda: ENDLESS, f"larger than the limit of {limit_bytes // 2**20} MB"


def meter_with(key, words):
    return load_site_file, lambda: SITE + f"meters: {{m: {{driver: acuvim2, host: 127.0.0.1, {key}}}}}", f" {words}"


def laughs(first):
    return f"a: &a {first}\n" + "".join(f"a{n}: &a [*a, *a, *a, *a]\n" for n in range(15))


CASES = {
    "site file: size": too_large(load_site_file, MAX_YAML_BYTES),
    "site file: brackets": (load_site_file, lambda: "[" * MAX_YAML_BYTES, "nest"),
    "site file: dashes": (load_site_file, lambda: "- " * 1_000_000, "nested more than 32 deep"),
    "site file: nested aliases": (load_site_file, lambda: "- &a 1\n" + "- &a [*a]\n" * 9999, "nested more than"),
    "site file: values": (load_site_file, lambda: laughs("1"), "more than 1,000,000 values"),
    "site file: a repeated text": (load_site_file, lambda: laughs("x" * 2**20), "more than 1,000,000 values"),
    "site file: a name": (load_site_file, lambda: SITE.replace("{a:", f"{{{'a' * 49}:"), "up to 48 letters"),
    "site file: a number": (load_site_file, lambda: SITE.replace("48", "2e15"), "is too large"),
    "site file: digits": (load_site_file, lambda: SITE.replace("48", "9" * 4_000_000), "voltage_v: should be"),
    "site file: a word": (load_site_file, lambda: SITE.replace("simulated", "x" * 4_000_000), "choose from"),
    "device: poll_s": meter_with("poll_s: 3601", "3600"),
    "device: timeout_s": meter_with("timeout_s: 31", "30"),
    "device: retries": meter_with("retries: 6", "5"),
    "recording: size": too_large(Recording.read, MAX_RECORDING_BYTES),
    "profile: size": too_large(profile, MAX_PROFILE_BYTES),
    "profile: a chain": (
        profile,
        lambda: (
            "name: A\npoints:\n  p9999: {address: 0}\n" + "".join(f"  p{n}: {{sum: [p{n + 1}]}}\n" for n in range(9999))
        ),
        "over 16 points",
    ),
    "scenario: size": too_large(scenario, tables.MAX_TABLE_BYTES),
    "prices: size": too_large(read_prices, tables.MAX_TABLE_BYTES),
    "roster: size": too_large(read_roster, tables.MAX_TABLE_BYTES),
    "point list: size": too_large(PointList, tables.MAX_TABLE_BYTES),
    "served list: size": too_large(served_as("file"), MAX_LIST_BYTES),
    "served list: points": (
        served_as("file"),
        lambda: "point,signal\n" + "".join(f"AI{n},=1\n" for n in range(workbook.MAX_ROWS)),
        "may hold 10,000 points",
    ),
    "served list: rows": (served_as("file"), lambda: "point,signal\n" + "x,y\n" * 2_000_000, "at most 20,000 rows"),
    "workbook: unpacked": (
        served_as("file"),
        lambda: workbook_with(b" " * workbook.MAX_UNPACKED_BYTES),
        "unpacks to more than 32 MB",
    ),
    "workbook: a far row": (
        served_as("file"),
        lambda: workbook_with(b'<row r="2000000000"><c><v>1</v></c></row>'),
        "more than 20,000 rows",
    ),
    "IEEE 1815.2 profile: nesting": (served_as("battery: a, profile"), lambda: "[" * MAX_LIST_BYTES, "nested"),
    "contacts: points": (load_site_file, lambda: contacts(20_000), "give it 1 to 1000"),
    "contacts: interlocks": (
        load_site_file,
        lambda: contacts(1, ", ".join(f"i{n}: {{when: plc.in0}}" for n in range(20_000))),
        "the most is 500",
    ),
    "contacts: an alarm": (
        load_site_file,
        lambda: contacts(1, f"i: {{when: plc.in0, alarm: {'x' * 2**20}}}"),
        "1 to 200",
    ),
    "signals: size": too_large(read_recording, tables.MAX_TABLE_BYTES),
    "CSV: lines": (scenario, lambda: "time\n" + "1\n" * tables.MAX_TABLE_LINES, "more than 4,000,000 lines"),
    "CSV: headings": (scenario, lambda: "time" + ",a" * 10_000_000, "more than 100,000 columns"),
    "CSV: cells": (scenario, lambda: "time\n" + "," * 20_000_000, "more than 100,000 columns"),
    "CSV: titles": (scenario, lambda: "title\n" * (tables.MAX_TITLE_LINES + 1) + "time\n2027-01-01", "has no header"),
    "CSV: a cell": (scenario, lambda: "time\n" + "1" * 20_000_000, "larger than field limit"),
    "CSV: a time": (scenario, lambda: "time\n" + "T" * 130_000, "is not a date and time"),
    "CSV: a number": (scenario, lambda: "time,a.soc_pct\n2027-01-01," + "1 " * 65_000, "is not a number"),
    "request: size": too_large(requests.read_requests, requests.MAX_REQUEST_BYTES),
    "request: rows": (
        requests.read_requests,
        lambda: ",".join(requests.COLUMNS) + "\nx" * 2_000_000,
        f"at most {requests.MAX_ROWS:,} rows",
    ),
    "ensemble: devices": (read_devices, lambda: DEVICES + "x\n" * 2_000_000, f"at most {MAX_DEVICES:,} rows"),
    "parameters: size": too_large(read_parameters, MAX_PARAMETER_BYTES),
    "parameters: nesting": (read_parameters, lambda: "[" * 4_000_000, "recursion limit"),
    "SCL: size": too_large(reader.read_scl, reader.MAX_FILE_BYTES),
    "SCL: nesting": (reader.read_scl, lambda: SCL + "<a>" * 4_000_000, "more than 64 deep"),
    "SCL: entities": (reader.read_scl, lambda: f'<!DOCTYPE a [<!ENTITY a "&a;&a;">]>{SCL}&a;', "has a DOCTYPE"),
    "SCL: elements": (scl_with_few_elements_allowed, lambda: SCL + "<a/>" * 4_000_000, "more than 1,000 elements"),
    "message: nesting": (message(Command), lambda: "[" * messages.MAX_MESSAGE_BYTES, "recursion limit"),
    "message: batteries": (
        message(Command),
        lambda: json.dumps(COMMAND | {"release": ["a"] * 1_000_000}),
        "at most 10000 items",
    ),
    "message: a text": (
        message(HistoryBatch),
        lambda: json.dumps({"number": 1, "after": "x" * 501, "cursor": "", "readings": []}),
        "at most 500 characters",
    ),
    "message: readings": (
        message(HistoryBatch),
        lambda: json.dumps({"number": 1, "after": "", "cursor": "", "readings": [{}] * (MAX_READINGS_PER_BATCH + 1)}),
        "at most 500 items",
    ),
}


def read_all(path):
    cap(os.getpid(), more_mb=250, more_cpu_s=30)
    for case, (read, make, _) in CASES.items():
        content = make()
        if isinstance(content, int):
            path.write_text("")
            os.truncate(path, content)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        try:
            outcome = f"accepted: {read(path)}"
        except (BadInput, BadMessage) as error:
            outcome = str(error)
        except MemoryError:
            outcome = "out of memory"
        print(json.dumps([case, outcome]), flush=True)
    path.unlink()


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    command = [sys.executable, "-m", "tests.limits.test_files", tmp_path_factory.mktemp("limits") / "input.txt"]
    child = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert child.returncode == 0, child.stdout[-500:] + child.stderr
    return dict(map(json.loads, child.stdout.splitlines()))


@pytest.mark.parametrize("case", CASES)
def test_it_is_refused_with_a_short_message(outcomes, case):
    assert CASES[case][2] in outcomes[case]
    assert len(outcomes[case]) < 1000


if __name__ == "__main__":
    read_all(Path(sys.argv[1]))
