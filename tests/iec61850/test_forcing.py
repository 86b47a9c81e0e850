"""Each address that the Points page lists for a signal shows its forced value, flagged, or says that it cannot."""

import pytest

from gateway.der.forcing import can_be_forced
from gateway.der.signals.holders import holder_of
from gateway.der.signals.signal import SIGNALS, Quality
from gateway.iec61850.bindings.binding import QUALITY_BITS
from gateway.runtime.faces.iec61850 import Iec61850View

SUBSTITUTED = "0000000000101"


def test_every_listed_object_does_as_its_caveat_says(rig):
    der, layout = rig.site.plant.ders["container"], rig.face.layout
    source, wrong = layout.served["container"].source, []
    for signal, reference, each in layout.objects_by_signal("container"):
        if not (can_be_forced(SIGNALS[signal]) and each.binding.shows_forced(signal)):
            continue
        forced, readings = holder_of(der, signal).forced, []
        for value in {bool: (False, True), str: ("a", "b")}.get(SIGNALS[signal].type, (1, 3)):
            forced[signal] = value
            readings.append(source.read(each))
        del forced[signal]
        flagged = "q" not in each.type.by_name or all(q == QUALITY_BITS[Quality.FORCED] for _, q in readings)
        if readings[0][0] == readings[1][0] or not flagged:
            wrong.append((signal, reference, readings))
    assert not wrong


@pytest.mark.parametrize(("signal", "value"), [("state.lockout", True), ("control.requested_w", 1234.0)])
def test_a_client_sees_the_force_at_every_address(rig, client, signal, value):
    points = [point for point in Iec61850View(rig.face).points("container") if point.signal == signal]
    before = [client.value(point.address) for point in points]
    rig.site.plant.ders["container"].forced[signal] = value
    assert len(points) > 1
    for point, old in zip(points, before, strict=True):
        assert not point.force_caveat
        assert (client.value(point.address) != old, client.quality(point.address).bits) == (True, SUBSTITUTED)


def test_a_rating_shows_the_value_and_says_that_it_has_no_flag(rig, client):
    points = [point for point in Iec61850View(rig.face).points("container") if point.signal == "rating.capacity_wh"]
    rig.site.plant.ders["container"].forced["rating.capacity_wh"] = 1234.0
    assert {(client.value(point.address), "without a flag" in point.force_caveat) for point in points} == {(1234, True)}
