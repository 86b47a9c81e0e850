"""Static reads: variations, qualifiers, flags and fragments, against literal bytes."""

import pytest

from tests.dnp3.wire import (
    CLASS_0,
    COLD_RESTART,
    DEVICE_TROUBLE,
    DIRECT_OPERATE,
    NO_FUNCTION,
    OBJECT_UNKNOWN,
    PARAMETER_ERROR,
    READ,
    RESTART,
    Wire,
    analog,
    latch,
    span,
)

VARIATIONS = {
    "AI31 in 32 bits": ("1e0100 1f1f", "1e0100 1f1f 01 50c30000"),
    "AI31 is over range in 16 bits": ("1e0200 1f1f", "1e0200 1f1f 21 ff7f"),
    "AI33 is under range in 16 bits": ("1e0200 2121", "1e0200 2121 21 0080"),
    "AI31 without flags": ("1e0300 1f1f", "1e0300 1f1f 50c30000"),
    "AI0 in 16 bits without flags": ("1e0400 0000", "1e0400 0000 6400"),
    "over range needs its flag": ("1e0400 1f1f", "1e0200 1f1f 21 ff7f"),
    "an offline value needs its flag": ("1e0300 0202", "1e0100 0202 00 00000000"),
    "a count of points": ("1e0207 02", "1e0200 0001 01 6400 01 0300"),
    "a list of indexes": ("1e0217 02 0100", "1e0217 01 01 01 0300 1e0217 01 00 01 6400"),
    "an index above 255 takes a 16-bit range": ("1e0201 1902 1902", "1e0201 1902 1902 01 0000"),
    "a range that ends above 255": ("280101 0001 0001", "280101 0001 0001 01 00000000"),
    "binaries with flags": ("010200 0e0f", "010200 0e0f 81 01"),
    "packed binaries": ("010100 0e11", "010100 0e11 0d"),
    "packed gives way to flags": ("010100 1919", "010200 1919 00"),
    "output status": ("0a0200 0303 280200 5858", "0a0200 0303 81 280200 5858 01 e803"),
    "a 16-bit counter": ("140200 0000", "140200 0000 01 0000"),
}


def test_variations_and_qualifiers(rig):
    wire = rig().wire()
    for what, (request, expected) in VARIATIONS.items():
        assert wire.ask(READ, bytes.fromhex(request)).body.hex() == bytes.fromhex(expected).hex(), what


@pytest.mark.parametrize(
    ("function", "body", "bit"),
    [
        (READ, "1f0006", OBJECT_UNKNOWN),
        (READ, "1e0706", OBJECT_UNKNOWN),
        (READ, "3c0906", OBJECT_UNKNOWN),
        (READ, "1e0101 204e 214e", PARAMETER_ERROR),
        (READ, "1e0128 0100 204e", PARAMETER_ERROR),
        (READ, "1e01", PARAMETER_ERROR),
        (0x19, "", NO_FUNCTION),
    ],
)
def test_a_bad_request_is_refused_with_its_bit(rig, function, body, bit):
    answer = rig().wire().ask(function, bytes.fromhex(body))
    assert (answer.iin & 0xFF, answer.body) == (bit, b"")


def test_each_fragment_of_an_integrity_poll_waits_for_the_confirm_of_the_last(rig):
    gateway = rig()
    wire = gateway.wire()
    answers = [wire.ask(READ, CLASS_0)]
    while not answers[-1].control & 0x40:
        assert wire.next_is_link_status()
        wire.confirm(answers[-1])
        answers.append(wire.answer())
    assert [bool(answer.control & 0x80) for answer in answers] == [True] + [False] * (len(answers) - 1)
    assert len(answers) > 1 and all(len(answer.body) + 4 <= 2048 for answer in answers)
    assert sum(len(answer.objects) for answer in answers) == len(gateway.server.points("container"))


def test_a_silent_battery_is_comm_lost_and_never_online(rig):
    gateway = rig()
    wire = gateway.wire()
    gateway.set_device("container", online=False)
    answer = wire.ask(READ, span(30, 1, 47, 47) + span(30, 1, 537, 537) + span(20, 1, 0, 0) + span(1, 2, 0, 0))
    assert [(each.value, each.flags) for each in answer.objects] == [(500, 0x04), (0, 0x04), (0, 0x04), (True, 0x01)]
    assert answer.iin & DEVICE_TROUBLE
    gateway.set_device("container", online=True)
    answer = wire.ask(READ, span(30, 1, 47, 47))
    assert (answer.objects[0].flags, answer.iin & DEVICE_TROUBLE) == (0x01, 0)


def test_a_disabled_mode_keeps_its_values_with_online_clear(rig):
    wire = rig().wire()
    both = span(30, 1, 154, 154) + span(40, 1, 93, 93)
    wire.ask(DIRECT_OPERATE, analog(93, 120))
    assert [(each.value, each.flags) for each in wire.ask(READ, both).objects] == [(120, 0), (120, 1)]
    wire.ask(DIRECT_OPERATE, latch(18))
    assert [(each.value, each.flags) for each in wire.ask(READ, both).objects] == [(120, 1), (120, 1)]


def test_a_forced_value_is_flagged(rig):
    gateway = rig()
    wire, der = gateway.wire(), gateway.site.plant.ders["container"]
    der.forced["battery.soc_pct"] = 12.3
    der.touch(["battery.soc_pct"])
    gateway.run()
    assert wire.ask(READ, span(30, 1, 47, 47)).body.hex() == "1e01002f2f117b000000"


def test_a_cold_restart_renews_one_association_and_leaves_the_battery_running(rig):
    gateway = rig()
    with Wire(gateway.port) as first:
        assert first.ask(READ, span(1, 2, 0, 0)).iin & RESTART
    wire, other = gateway.wire(), gateway.wire(address=2)
    assert not wire.ask(DIRECT_OPERATE, analog(93, 100) + latch(18) + analog(244, 2)).iin & RESTART
    assert wire.ask(COLD_RESTART).body == bytes.fromhex("340207 01 0000")
    assert wire.ask(READ, span(1, 2, 0, 0)).iin & RESTART
    assert not other.ask(READ, span(1, 2, 0, 0)).iin & RESTART
    assert (wire.value(30, 537), wire.value(30, 328)) == (10_000, 1)
