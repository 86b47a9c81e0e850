import pytest

from tests.console.stage import SITE, Stage
from tests.support.console import chromium


@pytest.fixture(scope="package")
def browser():
    """Not for the whole session, since async tests elsewhere cannot run while it is open."""
    with chromium() as running:
        yield running


@pytest.fixture(scope="module")
def shared_stage(request, browser, tmp_path_factory):
    """One gateway for each test file. A file with a `SITE` of its own gets that site."""
    with Stage(browser, tmp_path_factory.mktemp("console"), getattr(request.module, "SITE", SITE)) as stage:
        stage.start()
        yield stage
    assert "Traceback" not in stage.gateway.log


@pytest.fixture
def stage(shared_stage):
    """A script error on any page fails the test."""
    shared_stage.faults.clear()
    yield shared_stage
    shared_stage.close_pages()
    assert not shared_stage.faults


@pytest.fixture
def ann(stage):
    """A facility operator's page."""
    return stage.open("ann")


@pytest.fixture
def bob(stage):
    """Another facility operator's page, in a browser profile of its own."""
    return stage.open("bob")
