"""Silent masters, and groups of masters."""

from pathlib import Path

import pytest
from pytest import approx

from gateway.base.errors import BadInput
from gateway.der.basics.roles import Origin, Role
from gateway.runtime.assembly import parse_site_file
from tests.support.ranks import SITE_FILE, target

PRIMARY = Origin(Role.UTILITY_OPERATOR, "primary", "dnp3", supervised=True)
TIMED = SITE_FILE.replace("site: {", "site: {master_timeout_s: 10, ")
GROUPED = f"""{TIMED}
dnp3:
  outstations: {{solo: 10}}
  masters:
    - {{address: 1, role: utility_operator, name: primary, group: centre}}
    - {{address: 2, role: utility_operator, name: backup, group: centre}}
    - {{address: 3, role: aggregator, name: trader}}
iec61850:
  clients:
    - {{name: hmi, role: utility_operator, allow: [127.0.0.1], group: centre}}
"""


def parsed(text):
    return parse_site_file(text, Path("site.yaml"), {})


def test_a_lapse_raises_an_alarm_until_the_next_command(restartable):
    site = restartable.restart(TIMED)
    site.write("solo", target(50_000), PRIMARY)
    site.run(11)
    assert (site.power_w("solo"), site.value("solo", "alarms.priority_2")) == (0, True)
    site = restartable.restart()
    assert site.plant.ders["solo"].alarms["target_lapsed"].message.endswith("because primary fell silent")
    site.write("solo", target(50_000), PRIMARY)
    assert (site.power_w("solo"), site.plant.ders["solo"].alarms) == (approx(50_000), {})


@pytest.mark.parametrize(
    ("face", "name", "power_w"), [("dnp3", "backup", 50_000), ("iec61850", "hmi", 50_000), ("dnp3", "trader", 0)]
)
def test_targets_lapse_only_when_the_whole_group_is_silent(restartable, face, name, power_w):
    restartable.restart(TIMED).write("solo", target(50_000), PRIMARY)
    site = restartable.restart(GROUPED)
    for _ in range(5):
        site.plant.time.heard_from(PRIMARY._replace(face=face, name=name))
        site.run(5)
    assert site.power_w("solo") == approx(power_w)
    site.run(6)
    assert site.power_w("solo") == 0


def test_two_masters_of_one_role_with_a_time_out_and_no_group_are_warned_of():
    ungrouped = GROUPED.replace(", group: centre", "")
    (warning,) = parsed(ungrouped).warnings()
    assert "primary and backup have the role utility_operator but share no `group`" in warning
    assert parsed(GROUPED).warnings() == parsed(ungrouped.replace("master_timeout_s: 10, ", "")).warnings() == []


@pytest.mark.parametrize(
    ("entry", "problem"),
    [("name: trader, group: centre", "a guest gives no targets"), ("role: aggregator, name: backup", "its own name")],
)
def test_a_group_that_cannot_work_is_refused(entry, problem):
    with pytest.raises(BadInput, match=problem):
        parsed(GROUPED.replace("role: aggregator, name: trader", entry))
