"""The check that `make lint` runs."""

import pytest

from tools.import_circles import find_circle

LATE = "def use():\n    import ring.a\n"
TYPE_ONLY = "from typing import TYPE_CHECKING\nif TYPE_CHECKING: import ring.a\n"
CIRCLE = [
    "ring.a, line 1, imports ring.b",
    "ring.b, line 1, imports ring.inner.c",
    "ring.inner.c, line 2, imports ring.a",
]


@pytest.mark.parametrize(("last", "expected"), [("", []), (LATE, CIRCLE), (TYPE_ONLY, CIRCLE)])
def test_it_names_each_import_of_a_circle(tmp_path, monkeypatch, last, expected):
    (tmp_path / "ring" / "inner").mkdir(parents=True)
    modules = {"__init__": "", "inner/__init__": "", "a": "import ring.b", "b": "import ring.inner.c", "inner/c": last}
    for name, text in modules.items():
        (tmp_path / "ring" / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    assert sorted(find_circle("ring")) == expected
