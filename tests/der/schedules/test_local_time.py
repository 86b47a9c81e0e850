"""Schedules that repeat by a zone's clock. The dates of the clock changes are those of 2027."""

import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from gateway.base.clock import ManualClock
from gateway.der.basics.refusal import Refusal
from gateway.der.schedules.in_utc import in_utc
from gateway.der.schedules.repeats import starts_around
from gateway.der.schedules.schedule import CHARGE_DISCHARGE, SCHEDULE_CODEC, Repeat, Schedule
from gateway.der.schedules.spans import preview, span_from
from tests.support.site import VirtualSite

LONDON, NEW_YORK, SYDNEY = "Europe/London", "America/New_York", "Australia/Sydney"
CHANGES = [
    (LONDON, "2027-03-28"),
    (LONDON, "2027-10-31"),
    (NEW_YORK, "2027-03-14"),
    (NEW_YORK, "2027-11-07"),
    (SYDNEY, "2027-04-04"),
    (SYDNEY, "2027-10-03"),
]
EVENING = [(step * 1800, 50 if 34 <= step < 38 else 0) for step in range(48)]
"""A day of half hours, of which 17:00 to 19:00 discharge."""


def at(text, zone="UTC", fold=0):
    return datetime.fromisoformat(text).replace(tzinfo=ZoneInfo(zone), fold=fold).timestamp()


def shown(utc_s, zone, pattern="%H:%M"):
    return datetime.fromtimestamp(utc_s, ZoneInfo(zone)).strftime(pattern)


def daily(zone, entries=EVENING, start="2026-12-25", **fields):
    fields = {"repeat_interval": 1, "repeat_unit": Repeat.DAYS, "timezone": zone, **fields}
    return Schedule.of(CHARGE_DISCHARGE, at(start, zone), entries, **fields)


@pytest.mark.parametrize(("zone", "change"), CHANGES)
def test_a_battery_runs_from_17_to_19_on_the_days_around_a_clock_change(zone, change):
    site = VirtualSite(clock=ManualClock(at(change, zone) - 86_400))
    site.devices["container"].soc_pct = 95
    small = [(offset_s, value / 10) for offset_s, value in EVENING]
    site.write("container", {"schedule.1": daily(zone, small), "schedule.1.ready": True})
    running = []
    for _ in range(3 * 48):
        site.run(1800, step_s=1800)
        if site.power_w("container"):
            running.append(shown(site.clock.utc_s(), zone))
    assert running == ["17:00", "17:30", "18:00", "18:30"] * 3


def test_a_schedule_without_a_zone_stays_in_utc_and_is_stored_as_before():
    schedule = daily(LONDON, timezone="")
    first = next(span for span in preview(schedule, at("2027-03-29"), at("2027-03-30")) if span.value)
    assert shown(first.start_s, LONDON) == "18:00"
    assert "timezone" not in SCHEDULE_CODEC.dump(schedule)
    assert SCHEDULE_CODEC.parse(SCHEDULE_CODEC.dump(daily(LONDON))) == daily(LONDON)


@pytest.mark.parametrize("every", [(0, 0), (1, Repeat.DAYS), (1, Repeat.WEEKS), (6, Repeat.HOURS)])
def test_weekdays_are_local_days(every):
    fields = {"weekdays": (1, 2, 3, 4, 5), "repeat_interval": every[0], "repeat_unit": every[1]}
    schedule = daily(SYDNEY, [(0, 1), (60, 1)], **fields)
    spans = preview(schedule, at("2027-03-20"), at("2027-04-20"))
    assert {shown(span.start_s, SYDNEY, "%a") for span in spans} == {"Mon", "Tue", "Wed", "Thu", "Fri"}


def test_the_skipped_hour_is_left_out_and_the_repeated_hour_runs_once():
    schedule = daily(LONDON, [(step * 1800, step) for step in range(6)])

    def night(day):
        spans = preview(schedule, at(day, LONDON), at(f"{day} 12:00"))
        return [(span.value, (span.end_s - span.start_s) / 60) for span in spans]

    assert night("2027-03-28") == [(0, 30), (1, 30), (4, 30), (5, 30)]
    assert night("2027-10-31") == [(0, 30), (1, 30), (2, 30), (3, 90), (4, 30), (5, 30)]


def test_short_repeats_and_single_runs_count_elapsed_time():
    pulses = daily(LONDON, [(0, 1), (300, 0)], repeat_interval=15, repeat_unit=Repeat.MINUTES)
    once = daily(LONDON, [(0, 1), (3600, 1), (7200, 1)], start="2027-10-31", repeat_interval=0)
    lengths = [
        {span.end_s - span.start_s for span in preview(each, at("2027-10-30 23:00"), at("2027-10-31 04:00"))}
        for each in (pulses, once)
    ]
    assert lengths == [{300}, {3600}]


def test_a_start_in_the_second_pass_of_the_repeated_hour_does_not_run_in_the_first():
    start_s = at("2027-10-31 01:30", LONDON, fold=1)
    schedule = daily(LONDON, [(0, 1), (3600, 1)]).starting_at(start_s)
    assert span_from(schedule, start_s - 3000).start_s == starts_around(schedule, start_s - 3000)[1] == start_s


@pytest.mark.parametrize("seed", range(36))
def test_each_entry_starts_when_the_clock_first_reaches_it_and_masters_read_the_same_run(seed):
    rng, (zone, change) = random.Random(seed), CHANGES[seed % 6]
    offsets_s = sorted(rng.sample(range(0, 4 * 3600, 600), rng.randint(2, 8)))
    start = datetime.fromisoformat(change) - timedelta(days=7, minutes=rng.choice([90, 0, -70, -130]))
    weekdays = rng.choice([(), (0, 6)])
    schedule = daily(zone, [(each, 1) for each in offsets_s], start.isoformat(), weekdays=weekdays)
    from_s = at(change, zone) - 6 * 3600
    spans = preview(schedule, from_s, from_s + 20 * 3600)
    began, reached = start + timedelta(days=7), datetime.min.replace(tzinfo=UTC)
    for now_s in range(int(from_s), int(from_s) + 20 * 3600, 600):
        reached = max(reached, datetime.fromtimestamp(now_s + 1, ZoneInfo(zone)).replace(tzinfo=UTC))
        if datetime.fromtimestamp(now_s, ZoneInfo(zone)).fold:
            reached = reached.replace(minute=59)
        into_s = (reached - began.replace(tzinfo=UTC)).total_seconds()
        due = sum(each <= into_s for each in offsets_s) if into_s < 2 * offsets_s[-1] - offsets_s[-2] else 0
        found = span_from(schedule, now_s)
        assert (found.entry if found.start_s <= now_s else 0) == due
        assert [span.entry for span in spans if span.start_s <= now_s < span.end_s] == ([due] if due else [])
    read = in_utc(schedule, from_s)
    assert [read.start_s + read.entries[span.entry - 1][0] for span in spans] == [span.start_s for span in spans]
    assert starts_around(read, from_s)[1] == read.start_s


def test_extreme_fields_end_without_an_error():
    for unit in Repeat:
        for start_day in (0, 2_932_000, 2**31 - 1):
            schedule = daily(NEW_YORK, repeat_interval=2**31 - 1, repeat_unit=unit)._replace(start_day=start_day)
            assert span_from(schedule, 0).start_s == schedule.start_s
            assert in_utc(schedule, 1e9).timezone == ""


@pytest.mark.parametrize("name", ["London", "../etc/passwd", "Europe", 5, None])
def test_an_unknown_zone_is_refused(name):
    with pytest.raises(Refusal, match="there is no time zone"):
        VirtualSite().write("container", {"schedule.1": {"type": 14, "timezone": name}})
