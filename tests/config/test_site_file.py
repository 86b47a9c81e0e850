from pathlib import Path

import jsonschema_rs
import pytest
import yaml

from gateway.base.errors import BadInput
from gateway.base.yaml_file import Document
from gateway.config.locations import files_named_by
from gateway.runtime.assembly import load_site_file
from gateway.runtime.schema import site_file_schema

RACK = "{driver: simulated, voltage_v: 48, capacity_ah: 100, max_charge_a: 50, max_discharge_a: 50}"
SITE = f"batteries:\n  a: {RACK}\n"


def load(tmp_path, text, encoding="utf-8", **environment):
    path = tmp_path / "site.yaml"
    path.write_bytes(text.encode(encoding))
    return load_site_file(path, environment)


@pytest.mark.parametrize(
    ("text", "line", "message"),
    [
        (SITE + "site:\n  name: x\n  timezon: UTC", 5, "unknown key 'timezon'; did you mean 'timezone'"),
        (SITE + "partition: {}", 3, "did you mean 'partitions'"),
        (SITE.replace("capacity_ah", "capacity_Ah"), 2, "did you mean 'capacity_ah'"),
        (SITE.replace("driver", "drivr"), 2, "did you mean 'driver'"),
        (SITE.replace("simulated", "simulate"), 2, "did you mean 'simulated'"),
        (SITE + "permissions:\n  normal:\n    control: []", 5, "did you mean 'controls'"),
        (SITE + "permissions:\n  normal:\n    controls: [guest]", 5, "guest only monitors"),
        (SITE + f"  a: {RACK}", 3, "duplicate key 'a', first on line 2"),
        (SITE.replace("capacity_ah: 100, ", ""), 2, "add capacity_ah or capacity_wh"),
        (SITE.replace("100,", "100, capacity_wh: 1,"), 2, "remove one"),
        (SITE.replace("48", "48 V"), 2, "should be a number"),
        (SITE.replace("48", ".nan"), 2, "should be a number"),
        (SITE.replace("48", "true"), 2, "should be a number"),
        (SITE.replace("48", "-48"), 2, "greater than 0"),
        (SITE.replace("48", "1e308"), 2, "too large"),
        (SITE.replace("48", '"${VOLTS}"'), 2, "VOLTS is not set"),
        (SITE.replace("48", "${VOLTS}"), 2, "put quotes around"),
        (SITE + "site:\n\tname: x", 4, "spaces, not tabs"),
        (SITE + "site: {timezone: Europe/Londn}", 3, "Europe/London"),
        (SITE + "  bank: {aggregate: [a, c]}", 3, "there is no battery 'c'"),
        (SITE + "  x: {aggregate: [a]}\n  y: {aggregate: [a]}", 4, "already belongs to x"),
        (SITE + "  x: {aggregate: [a]}\npartitions:\n  a: {shares_pct: {p: 5}}", 5, "already belongs to x"),
        (SITE + "  x: {aggregate: [y]}\n  y: {aggregate: [x]}", 3, "is a cycle"),
        (SITE + "  x: {aggregate: [p]}\npartitions:\n  x: {shares_pct: {p: 5}}", 3, "is a cycle"),
        (SITE + "partitions:\n  a: {shares_pct: {p: 60, q: 50}}", 4, "add up to 110 %"),
        (SITE + "partitions:\n  a: {shares_pct: {a: 60}}", 4, "already used on line 2"),
        (SITE + "meters:\n  a: {driver: simulated}", 2, "already used on line 4"),
        (
            SITE.replace("driver", "meter: gird, driver") + "meters: {grid: {driver: simulated}}",
            2,
            "did you mean 'grid'",
        ),
        (SITE.replace("  a:", "  a.b:"), 2, "cannot be a name"),
        (SITE + "site: !!python/object:os.system {}", 3, "tags such as"),
        (SITE + "---\nsite: {}", 4, "second document"),
        (SITE + "partitions:\n  a:\n    shares_pct:\n      p: true", 6, "shares_pct.p: should be a number"),
        (SITE + "site: {state_dir: ~no-such-user/state}", 3, "home of an unknown user"),
        (SITE + 'site: {state_dir: "C:\\0"}', 3, "Windows path in single quotes"),
        (SITE + 'site: {state_dir: "C:\\Users\\me"}', 3, "Windows path, in single quotes"),
        (SITE + "site:\n  name: \u201cDepot\u201d", 4, "curly quotes"),
        (SITE + "site:\n  name: true", 4, "should be text; put it in quotes"),
        ("# " + "\u00e9" * 200 + "\n\x07\n" + SITE + "\n" * 200, 2, "control character"),
        (SITE + "  Rack-B: {aggregate: [a]}\n  c: {aggregate: [RACK_B]}", 4, "did you mean 'Rack-B'"),
        (SITE.replace("a: {", "a: &a {") + "  b:\n    <<: *a\n    max_va: -1", 5, "greater than 0"),
        ("a: &a [1]\n" + "".join(f"a{n}: &a [*a]\n" for n in range(2000)), 32, "nested more than"),
        (SITE + "site:\n  name:", 4, "has no value"),
        (SITE + "web: {listen: '::1'}", 3, "is not an address"),
        (SITE + "web: {listen: 'http://localhost:8080'}", 3, "is not an address"),
        ("site: {}", 1, "no battery"),
        ("", 1, "start with `batteries:`"),
        (SITE + "site: " + "[" * 40 + "]" * 40, 3, "nested more than"),
        (SITE + "site: " + "[" * 100_000, 3, "nest"),
        ("a: &a [1]\n" + "".join(f"{'a' * (n + 1)}: &a [*a, *a, *a, *a]\n" for n in range(1, 40)), 11, "more than"),
    ],
    ids=lambda value: value[-30:] if isinstance(value, str) else None,
)
def test_bad_input_names_the_file_the_line_and_the_remedy(tmp_path, text, line, message):
    with pytest.raises(BadInput, match=message) as error:
        load(tmp_path, text)
    assert (error.value.file, error.value.line) == (tmp_path / "site.yaml", line)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_every_editors_encoding_loads(tmp_path, encoding):
    assert load(tmp_path, (SITE + "site: {name: Café}").replace("\n", "\r\n"), encoding).site.name == "Café"


def test_variables_fill_any_string_and_stay_text(tmp_path):
    text = SITE.replace("48", '"${VOLTS}"') + 'site: {name: "${NAME} $${KEPT}"}'
    config = load(tmp_path, text, VOLTS="12.8", NAME="x, tick_s: 5 ${VOLTS}")
    assert (config.batteries["a"].voltage_v, config.site.name) == (12.8, "x, tick_s: 5 ${VOLTS} ${KEPT}")


def test_paths_are_relative_to_the_file(tmp_path):
    assert load(tmp_path, SITE).site.state_dir == tmp_path / "state"


@pytest.mark.parametrize("name", ["no", "007", "16:00", "1e3", "2027-01-04"])
def test_text_that_looks_like_something_else_stays_text(tmp_path, name):
    assert load(tmp_path, SITE + f"site:\n  name: {name}").site.name == name


def test_of_several_merged_mappings_the_first_wins_as_in_pyyaml():
    text = "a: &a {x: 1, y: [1]}\nb: &b {x: 2, z: 2}\nc: {<<: [*a, *b], z: 3}\nd: *a"
    document = Document(text, Path())
    assert document.data == yaml.safe_load(text)
    assert [document.line(("c", key)) for key in "xyz"] == [1, 1, 3]
    assert document.data["d"]["y"] is not document.data["a"]["y"]


@pytest.mark.parametrize(("written", "host"), [("[::1]:80", "::1"), ("[::]:80", "::"), (":80", "127.0.0.1")])
def test_an_address_may_be_ipv6_or_leave_out_its_host(tmp_path, written, host):
    assert load(tmp_path, SITE + f"iec61850: {{listen: '{written}'}}").sections["iec61850"].listen == (host, 80)


def test_a_text_that_is_too_long_for_a_file_name_names_no_file(tmp_path):
    (tmp_path / "ours.pem").touch()
    load(tmp_path, SITE + "site:\n  name: ours.pem\n  location: " + "\u6771" * 150)
    assert files_named_by(tmp_path / "site.yaml") == [Path("ours.pem")]


def test_the_schema_accepts_the_layout_of_the_controllers_page():
    page = {"devices": {"bess": [{"name": "a", "modbus": {"host": "127.0.0.1"}}]}, "debug": {"mock_devices": True}}
    validator = jsonschema_rs.Draft202012Validator(site_file_schema())
    assert [validator.is_valid(each) for each in (page, yaml.safe_load(SITE), {"site": {}})] == [True, True, False]


def test_anchors_share_keys_and_batteries_may_come_in_any_order(tmp_path):
    text = f"batteries:\n  bank: {{aggregate: [a, b]}}\n  a: &rack {RACK}\n  b: {{<<: *rack, capacity_ah: 40}}"
    config = load(tmp_path, text)
    assert (config.build_order[-1], config.batteries["b"].capacity_ah, config.batteries["b"].voltage_v) == (
        "bank",
        40,
        48,
    )
