"""Every field of a release's HTTP answers is still there, with its type, and so is every column of its CSV files."""

import re
from pathlib import Path

import pytest

from tools.release.http_tour import http_tour

RELEASES = pytest.mark.parametrize("release", sorted(Path(__file__).parent.glob("v*")), ids=lambda path: path.name)


@pytest.fixture(scope="module")
def shapes(tmp_path_factory):
    return http_tour(tmp_path_factory.mktemp("tour"), {})


@RELEASES
def test_the_answers_keep_their_shapes(release, shapes):
    assert sorted(set((release / "responses.txt").read_text().splitlines()) - shapes) == []


@RELEASES
def test_a_success_of_every_route_was_recorded(release):
    routes = re.findall(r"^route (\w+) (?:/api/v1)?(\S+)$", (release / "interface.txt").read_text(), re.MULTILINE)
    recorded = (release / "responses.txt").read_text() + (release / "fleet-responses.txt").read_text()
    assert len(routes) > 60
    assert set(routes) - set(re.findall(r"^(\w+) ([^?\s]+)\S* 2\d\d ", recorded, re.MULTILINE)) == set()
