from contextlib import ExitStack, closing

import pytest

from tests.web.rig import Rig


@pytest.fixture
def make_rig(tmp_path):
    with ExitStack() as stack:
        yield lambda *arguments: stack.enter_context(closing(Rig(tmp_path, *arguments)))


@pytest.fixture
def rig(make_rig):
    return make_rig()
