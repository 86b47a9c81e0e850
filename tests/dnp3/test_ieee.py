"""Where IEEE 1815.2 differs from AN2018, judged by the power that flows; and profiles that cannot be used."""

import json
import re
from functools import cache

import pytest

from gateway.base.errors import BadInput
from gateway.der.basics.refusal import Refusal
from gateway.dnp3.ieee.file import read_profile
from gateway.dnp3.ieee.points import ProfilePoints
from gateway.dnp3.ieee.section import ProfileKeys
from gateway.dnp3.writer import PointWriter
from tests.der.modes.rig import START_S, Rig, mode, target
from tests.support.ieee import SITE, profile_path, site_text
from tests.support.site import OPERATOR, VirtualSite


def read(path):
    return read_profile(path.read_bytes(), path)


@cache
def full():
    return read(profile_path("full"))


def write(der, writes, file=None, **keys):
    entry = ProfileKeys(profile="profile.json", battery=der.name, **keys)
    writer = PointWriter(ProfilePoints("utility", der, file or full(), entry, True), OPERATOR)
    for name, value in writes.items():
        writer.write(name, value)


def edited(tmp_path, edit):
    document = json.loads(profile_path("mandatory_1547").read_text(encoding="utf-8"))
    edit(document)
    (path := tmp_path / "profile.json").write_text(json.dumps(document))
    return path


def output(document, index):
    return next(point for point in document["AO"]["points"] if point["point_index"] == index)


@pytest.mark.parametrize(("keys", "kw"), [({}, (10, -20)), ({"ao87_limits": "charge"}, (40, -5))])
def test_which_way_each_percentage_limits(keys, kw):
    rig = Rig()
    write(rig.der, {"AO87": 100, "AO88": 400, "BO17": 1}, **keys)
    assert (rig.set(target(100)).after(1).kw, rig.set(target(-100)).after(1).kw) == kw


def test_droop_in_thousandths_of_a_watt():
    rig = Rig(target(50))
    write(rig.der, {"AO62": 100, "AO66": -100, "AO480": 20_000_000, "AO481": 10_000_000, "BO16": 1})
    assert (rig.grid(frequency_hz=51.1).after(1).kw, rig.grid(frequency_hz=48.9).after(1).kw) == (30, 60)
    write(rig.der, {"AO482": 45_000_000, "AO483": 52_000_000})
    assert (rig.grid(frequency_hz=51.1).after(1).kw, rig.grid(frequency_hz=48.9).after(1).kw) == (45, 52)


@pytest.mark.parametrize("rules", ["", "swap_following_modes: true"])
@pytest.mark.parametrize("by_schedule", [False, True])
def test_mode_2_follows_load_whatever_the_site_calls_it(rules, by_schedule):
    rig = Rig(rules=rules).grid(load_w=30e3)
    schedule = {"AO2003": 17, "AO2004": int(START_S // 86400), "AO2008": 1, "AO2010": 1, "BO2000": 1}
    write(rig.der, {"AO128": 1, "AO129": 10_000} | (schedule if by_schedule else {"BO21": 1}))
    assert rig.after(20).kw == pytest.approx(20, abs=0.5)


def test_a_curves_unit_4_is_a_share_of_the_rated_va():
    site = VirtualSite(SITE)
    curve = {"AO245": 2, "AO247": 129, "AO248": 4, "AO249": 1000, "AO250": 100, "AO246": 1}
    write(site.plant.ders["bank"], curve | {"AO217": 1, "BO29": 1})
    site.run(2)
    assert site.value("bank", "battery.reactive_var") == pytest.approx(36e3)


def test_multipliers_ranges_and_indexes_are_the_files(tmp_path):
    def edit(document):
        output(document, 509).update(multiplier=1000, maximum=80)
        output(document, 510).update(units="kW")
        output(document, 511).update(offset=5)
        for point in document["AO"]["batteries"][0].values():
            point["point_index"] += 700

    rig, file = Rig(target(100), mode("power_limit")), read(edited(tmp_path, edit))
    write(rig.der, {"AO509": 25, "AO20700": 9000}, file)
    assert (rig.after(1).kw, rig["battery.external_voltage.high"]) == (25, 900)
    for name, why in {"AO509": "to 80", "AO510": "not supported", "AO511": "not supported"}.items():
        with pytest.raises(Refusal, match=why):
            write(rig.der, {name: 81}, file)


@pytest.mark.parametrize(
    ("edit", "problem"),
    [
        (lambda document: document.pop("AO"), "not an IEEE 1815.2 profile"),
        (lambda document: document.update(AO=[]), "AO should hold a list"),
        (lambda document: document.update(Key={}), "Key.schedules_bc.bi.start should be"),
        (lambda document: document["AO"]["points"].append(5), r"AO.points\[28\] should be a point"),
        (lambda document: document["AO"]["points"].append(output(document, 87)), "AO87 is there twice"),
        (lambda document: document["AO"]["meters"][0].popitem(), r"AO.meters\[0\] should hold a whole block"),
        (lambda document: output(document, 87).pop("multiplier"), "AO87 has no multiplier"),
        (lambda document: output(document, 87).update(multiplier=0), "AO87, multiplier: "),
        (lambda document: output(document, 87).update(multiplier=float("nan")), "AO87, multiplier: "),
        (lambda document: output(document, 87).update(minimum=2000), "AO87 has a minimum above"),
        (lambda document: output(document, 87).update(point_index=70000), "AO70000, point_index: "),
    ],
)
def test_a_bad_profile_is_refused_with_its_cause(tmp_path, edit, problem):
    with pytest.raises(BadInput, match=f"profile.json: .*{problem}"):
        read(edited(tmp_path, edit))


@pytest.mark.parametrize(
    ("text", "problem"),
    [("", "line 1: this is not JSON"), ('{\n"Key": ,', "line 2: this is not JSON"), ("[" * 100_000, "too deeply")],
    ids=["empty", "broken", "deep"],
)
def test_what_is_not_json_is_refused(tmp_path, text, problem):
    (path := tmp_path / "profile.json").write_text(text)
    with pytest.raises(BadInput, match=problem):
        read(path)


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"battery": "bnak"}, "did you mean 'bank'"),
        ({"battery": None}, "add `battery`"),
        ({"file": "list.csv"}, "either `file` or `profile`"),
        ({"heartbeat_timeout_s": 5}, "no heartbeat"),
        ({"profile": "absent.json"}, "absent.json: cannot be read"),
    ],
)
def test_a_bad_entry_is_refused(keys, problem):
    with pytest.raises(BadInput, match=problem):
        VirtualSite(site_text(utility={"profile": profile_path("minimal_1547")} | keys))


def test_the_notes_name_every_point_that_is_left_out():
    points = ProfilePoints("utility", VirtualSite().plant.ders["rack_a"], full(), ProfileKeys(), True)
    named = set()
    for note in points.notes():
        for kind, first, last in re.findall(r"([AB][IO]|CTR)(\d+)(?: to [A-Z]+(\d+))?", note.partition(": ")[2]):
            named |= {f"{kind}{index}" for index in range(int(first), int(last or first) + 1)}
    left_out = points.map.points.keys() - {point.name for point in points.map.served}
    assert {"BI81", "AO511", "AO3000", "BI15000"} <= left_out <= named
    assert named.isdisjoint({"AO509", "AI537", "BI20000"})
