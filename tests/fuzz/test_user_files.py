"""Whatever a site file or a scenario holds, the answer is a result or BadInput."""

import copy
import json
from contextlib import suppress
from datetime import UTC
from functools import cache

import yaml
from hypothesis import given
from hypothesis import strategies as st

from gateway.base.errors import BadInput
from gateway.config.site_file import load_site_file
from gateway.runtime.scenario import read_scenario
from gateway.runtime.site import Site
from tests.support.needs import ROOT

SITE_FILES = [ROOT / "examples" / "site.yaml", ROOT / "examples" / "hardware.yaml", ROOT / "gateway/cli/new_site.yaml"]
SCENARIO = ROOT / "examples" / "scenario.csv"
_SYNTAX = [*"\n\r\t\0\ufeff\"',;:-[]{}#&*!|>%@`?", "${", "<<: ", "---\n", "- ", "1e999", "9" * 5000, "\u0663", "\u00b2"]
_VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=8)
    | st.sampled_from(["rack_a", "1e-320"]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=3,
)


@st.composite
def edited(draw, paths):
    data = bytearray(draw(st.sampled_from(paths)).read_bytes())
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(data)))
        inserted = draw(st.sampled_from(_SYNTAX).map(str.encode) | st.binary(max_size=4))
        data[start : start + draw(st.integers(0, 12))] = inserted
    return bytes(data)


@cache
def parsed(path):
    return yaml.safe_load(path.read_text())


def places(node):
    for key in node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
        yield node, key
        yield from places(node[key])


def check(path):
    try:
        Site(load_site_file(path, {})).attach_services()
    except BadInput as error:
        assert error.file is not None


@given(data=edited(SITE_FILES))
def test_a_site_file_with_any_bytes_changed(tmp_path, data):
    (tmp_path / "site.yaml").write_bytes(data)
    check(tmp_path / "site.yaml")


@given(path=st.sampled_from(SITE_FILES), value=_VALUES, data=st.data())
def test_a_site_file_with_any_value_replaced(tmp_path, path, value, data):
    site = copy.deepcopy(parsed(path))
    everywhere = list(places(site))
    holder, key = everywhere[data.draw(st.integers(0, len(everywhere) - 1))]
    holder[key] = value
    (tmp_path / "site.yaml").write_text(json.dumps(site, indent=1))
    check(tmp_path / "site.yaml")


@cache
def outline():
    return load_site_file(SITE_FILES[0], {}).outline


@given(data=edited([SCENARIO]))
def test_a_scenario_with_any_bytes_changed(tmp_path, data):
    (tmp_path / "scenario.csv").write_bytes(data)
    with suppress(BadInput):
        times = [step.time for step in read_scenario(tmp_path / "scenario.csv", outline(), UTC).steps]
        assert times == sorted(times)
