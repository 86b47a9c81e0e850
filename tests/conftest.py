import os
import sys

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.register_profile("long", settings.get_profile("seeded"), max_examples=3000)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))


_SLOW_FOLDERS = {"soak", "interop", "console", "fleet", "release", "limits"}


def pytest_collection_modifyitems(items):
    """The slow files go first, so that no worker is left with one while the others have finished."""
    items.sort(key=lambda item: item.path.parent.name not in _SLOW_FOLDERS)


def _skip_without_opendnp3(error):
    if isinstance(error, ModuleNotFoundError) and error.name in ("opendnp3", "yadnp3"):
        pytest.skip("opendnp3 is not installed; it needs Python 3.11 to 3.14", allow_module_level=True)


class _Module(pytest.Module):
    def collect(self):
        try:
            return super().collect()
        except self.CollectError as error:
            # pytest leaves the half-imported file behind, which would mislead another file that imports it.
            sys.modules.pop(self.nodeid.removesuffix(".py").replace("/", "."), None)
            _skip_without_opendnp3(error.__cause__)
            raise


def pytest_pycollect_makemodule(module_path, parent):
    return _Module.from_parent(parent, path=module_path)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    try:
        return (yield)
    except ModuleNotFoundError as error:
        _skip_without_opendnp3(error)
        raise


def _fail_a_skip_in_ci(report):
    if report.skipped and os.environ.get("CI") and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"CI allows no skips: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_a_skip_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_a_skip_in_ci((yield))


@pytest.fixture
def restartable(tmp_path):
    from tests.support.ranks import Restartable

    gateway = Restartable(tmp_path)
    yield gateway
    gateway.stop()
