"""Two habits that break silently when a class changes: building by position, and probing for an attribute."""

import ast
from functools import cache

from tests.support.needs import ROOT

RECORDS = {"Status", "Ratings", "Reading", "Detail", "Setpoint", "MeterReading", "Decision", "AuditEntry", "Situation"}
DRIVERS = ("device", "driver", "hardware", "battery", "meter")


@cache
def calls():
    """Each call of a plain name, with where it is."""
    return [
        (f"{path.relative_to(ROOT)}:{node.lineno}", node)
        for path in (ROOT / "gateway").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name)
    ]


def test_records_are_built_by_keyword():
    """The store may unpack a row that it wrote from such a record."""
    by_position = [where for where, call in calls() if call.func.id in RECORDS and len(call.args) > 1]
    assert [where for where in by_position if not where.startswith("gateway/store/")] == []


def test_what_a_driver_can_do_is_asked_by_protocol():
    probes = [(where, call) for where, call in calls() if call.func.id in ("getattr", "hasattr")]
    assert [where for where, call in probes if ast.unparse(call.args[0]).endswith(DRIVERS)] == []
