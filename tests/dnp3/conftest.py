import pytest

from tests.dnp3.rig import Rig


@pytest.fixture
def rig():
    """Starts a site with DNP3 in this process, and stops it after the test."""
    started = []

    def start(*arguments, **options):
        started.append(Rig(*arguments, **options))
        return started[-1]

    yield start
    for each in started:
        each.close()
