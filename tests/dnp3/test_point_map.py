"""Our tables against the reference map, and against the signals that they are bound to."""

import csv
import itertools

import pytest

from gateway.base.errors import BadInput
from gateway.der.signals.signal import SIGNALS, Scope
from gateway.dnp3 import point_map
from gateway.dnp3.point_map import BatteryPoints
from gateway.dnp3.profile import block_points, fixed_points, vendor_points
from gateway.dnp3.sources import SignalSource, Spare, Supports
from tests.dnp3.rig import site_text
from tests.support.needs import shared
from tests.support.site import BANK, VirtualSite

# Inputs whose published range shuts out values that they really take. models/mesa/README.md gives the reasons.
WIDENED = {"AI101", "AI109", "AI112", "AI232", "AI307", "AI572", "schedule AI1", "schedule AI2", "inverter AI7"}
WIDENED |= {f"inverter AI{n}" for n in (18, 19, 20)} | {f"battery AI{n}" for n in (3, 4, 14, 15, 16, 17)}
ALL_ROWS = [*fixed_points(), *vendor_points(), *(point for rows in block_points().values() for point in rows)]


def reference(name):
    with shared(f"mesa/{name}").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def assert_agrees(label, point, row):
    assert point.multiplier == float(row["multiplier"] or 1), label
    assert point.event_class == int(row["event_class"][:1] or 0), label
    if point.kind in ("BO", "AO"):
        assert point.readback == row["paired_point"], label
    if point.kind in ("AI", "AO"):
        low, high = int(row["min"]), int(row["max"])
        assert (
            point.low <= low and high <= point.high and ((point.low, point.high) == (low, high)) != (label in WIDENED)
        ), label


def test_every_fixed_point_is_as_the_reference_has_it():
    ours = {point.name: point for point in fixed_points() if point.kind != "FCTR"}
    rows = reference("points.csv")
    assert len(ours) == len(rows) == 1622
    for row in rows:
        point = ours[row["type"] + row["index"]]
        assert (point.title, point.level) == (row["name"], int(row["level"]))
        assert_agrees(point.name, point, row)


def test_every_block_is_where_the_reference_formulas_put_it():
    three = BANK.replace("[rack_a, rack_b]", "[rack_a, rack_b, container]").replace(
        "meters:", "meters:\n  pv: {driver: simulated}"
    )
    points = BatteryPoints(VirtualSite(three).plant.ders["bank"]).map.points
    counts = {"S": 20, "M": 2, "U": 3, "I": 1, "B": 3}
    rows = reference("blocks.csv")
    for row in rows:
        formula, length = row["an2018_start"], row["an2018_length"]
        start = sum(
            int(size) * counts.get(count, 1) for size, _, count in (term.partition("*") for term in formula.split("+"))
        )
        number = counts[{"schedule": "S", "meter": "M", "der_unit": "U", "inverter": "I", "battery": "B"}[row["block"]]]
        first = start + (number - 1) * int(length)
        point = points[f"{row['type']}{first + int(row['block_offset'])}"]
        assert point.title.endswith(f" {number}: {row['name']}")
        if point.kind == "AO":
            assert points[point.readback].title == point.title
        assert_agrees(
            f"{row['block']} {row['type']}{row['block_offset']}", point._replace(readback=row["paired_point"]), row
        )


@pytest.mark.parametrize(
    ("level", "expected"), [(1, (108, 42, 569, 461)), (2, (117, 50, 841, 670)), (3, (223, 50, 952, 698))]
)
def test_each_level_is_packed_from_index_zero(level, expected):
    served = BatteryPoints(VirtualSite().plant.ders["container"], level).map.served
    for kind, count in zip(("BI", "BO", "AI", "AO"), expected, strict=True):
        indexes = sorted(point.position for point in served if point.kind == kind and point.function != "vendor")
        assert indexes == list(range(count))


def test_an_unsupported_modes_points_are_left_out_or_served_offline(rig):
    for policy, served in (("omit", False), ("offline", True)):
        gateway = rig(unsupported_points=policy)
        listed = {point.point: point.supported for point in gateway.server.points("utility")}
        assert (listed["BI48"], listed["AO93"], listed.get("AO217")) == (True, True, False if served else None)
        wire = gateway.wire(outstation=12)
        assert wire.value(1, 48) is False
        assert [each.flags for each in wire.ask(1, bytes.fromhex("1e0101 2901 2901")).objects] == [0] * served


def test_only_settings_groups_and_islanding_are_outputs_without_a_signal():
    assert {point.name for point in ALL_ROWS if point.kind in ("AO", "BO") and point.source == Spare()} == {
        "AO18",
        "AO19",
        "BO6",
        "BO7",
    }


def test_every_row_fits_its_signal():
    for point in ALL_ROWS:
        if not isinstance(source := point.source, SignalSource | Supports):
            continue
        name, field = source.signal.format(n=1, curve=1, schedule=1), point.signal and source.field
        signal, label = SIGNALS[name], f"{point.function} {point.name}"
        holder = Scope.SITE if point.signal.startswith("limits.") else Scope.DER
        assert (Scope.METER if point.function == "meter" and point.kind != "FCTR" else holder) in signal.scope, label
        assert signal.writable if point.kind in ("AO", "BO") else signal.readable, label
        if field or point.kind == "FCTR":
            continue
        assert (signal.type is bool) == (point.kind in ("BI", "BO")), label
        if point.unit in ("W", "var", "VA", "V", "A", "Hz", "s", "ms", "%", "Wh", "Ah", "degC"):
            assert signal.unit == point.unit, label


@pytest.mark.parametrize(
    ("dnp3", "message"),
    [
        ({"outstations": {"contaner": 10}}, "did you mean 'container'"),
        ({"outstations": {"container": 10, "bank": 10}}, "container has link address 10"),
        ({"masters": [{"address": 10}]}, "container has link address 10"),
        ({"masters": [{"address": 1, "certificate_name": "scada"}]}, "needs TLS"),
        ({"masters": [{"address": 1, "sets_time": True}]}, "time_source: dnp3"),
        ({"points": {"AO93": {"deadband": 1}}}, "not a point that has events"),
        ({"points": {"BI1": {"deadband": 1}}}, "only an analog input"),
        ({"points": {"AI9999": {"deadband": 1}}}, "no outstation has AI9999"),
        ({"capture": "site.yaml"}, "ends in .pcap"),
    ],
)
def test_a_bad_section_names_its_line_and_its_remedy(dnp3, message):
    with pytest.raises(BadInput, match=message) as error:
        VirtualSite(site_text(**dnp3))
    assert error.value.line == site_text().count("\n")


def test_blocks_may_run_up_to_the_vendor_points_and_no_further():
    def counts(members):
        return (("schedule_status", 20), ("meter", 1), ("der_unit", members), ("inverter", 0), ("battery", members))

    most = next(members for members in itertools.count(800) if not point_map._fits(3, counts(members + 1)))
    point_map_at_most = point_map.mesa_map(point_map.Shape(3, counts(most), frozenset(), ()))
    last = max(point.position for point in point_map_at_most.points.values() if point.function == "battery")
    assert 50_000 - 58 <= last < 50_000, "a member has 58 binary inputs"
