"""Things outside the checkout that some tests need. A missing one skips the test, and fails it in CI."""

import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def shared(relative):
    """The path of a reference file in the folder `shared`, beside the checkout."""
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"../shared/{relative} is not here", allow_module_level=True)
    return path


def program(name):
    """The path of a system program."""
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    if path is None:
        pytest.skip(f"{name} is not installed", allow_module_level=True)
    return path
