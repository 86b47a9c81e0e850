"""When schedules run. The expected dates were read from a calendar."""

import random
from datetime import UTC, datetime

import pytest

from gateway.der.schedules.schedule import CHARGE_DISCHARGE, Repeat, Schedule
from gateway.der.schedules.spans import plan, preview, span_from

SUN, MON, TUE, WED, THU, FRI, SAT = range(7)


def at(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()


def schedule(start_s, entries=((0, 10), (60, 20)), every=(0, 0), **fields):
    return Schedule.of(CHARGE_DISCHARGE, start_s, entries, repeat_interval=every[0], repeat_unit=every[1], **fields)


@pytest.mark.parametrize(
    ("start", "every", "weekdays", "expected"),
    [
        ("2027-01-31 23:59", (0, Repeat.DAYS), (), ["2027-01-31 23:59"]),
        ("2027-01-31 23:59", (3, Repeat.NONE), (), ["2027-01-31 23:59"]),
        (
            "2027-12-31 23:58",
            (150, Repeat.SECONDS),
            (),
            ["2027-12-31 23:58", "2028-01-01 00:00:30", "2028-01-01 00:03"],
        ),
        ("2027-01-31 23:50", (7, Repeat.MINUTES), (), ["2027-01-31 23:50", "2027-01-31 23:57", "2027-02-01 00:04"]),
        ("2028-02-28 20:00", (16, Repeat.HOURS), (), ["2028-02-28 20:00", "2028-02-29 12:00", "2028-03-01 04:00"]),
        ("2028-02-28 06:00", (1, Repeat.DAYS), (), ["2028-02-28 06:00", "2028-02-29 06:00", "2028-03-01 06:00"]),
        ("2027-02-15 06:00", (2, Repeat.WEEKS), (), ["2027-02-15 06:00", "2027-03-01 06:00", "2027-03-15 06:00"]),
        ("2027-12-31", (1, Repeat.MONTHS), (), ["2027-12-31", "2028-01-31", "2028-02-29", "2028-03-31", "2028-04-30"]),
        ("2028-02-29", (12, Repeat.MONTHS), (), ["2028-02-29", "2029-02-28", "2030-02-28", "2031-02-28", "2032-02-29"]),
        ("2027-01-12", (1, Repeat.MONTHS_BY_WEEKDAY), (), ["2027-01-12", "2027-02-09", "2027-03-09", "2027-04-13"]),
        ("2027-01-29", (1, Repeat.MONTHS_BY_WEEKDAY), (), ["2027-01-29", "2027-02-26", "2027-03-26", "2027-04-30"]),
        ("2027-01-25", (1, Repeat.MONTHS_BY_WEEKDAY_FROM_END), (), ["2027-01-25", "2027-02-22", "2027-03-29"]),
        ("2027-01-18", (2, Repeat.MONTHS_BY_WEEKDAY_FROM_END), (), ["2027-01-18", "2027-03-22", "2027-05-24"]),
        ("2027-01-15 23:30", (0, 0), (SUN, MON), ["2027-01-17 23:30", "2027-01-18 23:30", "2027-01-24 23:30"]),
        ("2027-01-15", (2, Repeat.WEEKS), (MON, FRI), ["2027-01-15", "2027-01-18", "2027-01-29", "2027-02-01"]),
        ("2027-01-15", (12, Repeat.HOURS), (MON,), ["2027-01-18", "2027-01-18 12:00", "2027-01-25"]),
        ("2027-01-13", (1, Repeat.MONTHS), (FRI,), ["2027-08-13", "2028-10-13", "2029-04-13"]),
        ("2027-01-15", (7, Repeat.DAYS), (SAT,), []),
    ],
)
def test_starts(start, every, weekdays, expected):
    spans = preview(schedule(at(start), every=every, weekdays=weekdays), at("2027-01-01"), at("2040-01-01"), limit=12)
    starts = [span.start_s for span in spans if span.entry == 1]
    assert starts[: len(expected) if len(expected) > 1 else None] == [at(each) for each in expected]


@pytest.mark.parametrize(
    ("entries", "every_s", "expected"),
    [
        ([(5, 1), (10, 2), (30, 3)], 0, [(5, 10, 1), (10, 30, 2), (30, 50, 3)]),
        ([(5, 1)], 0, [(5, 100, 1)]),
        ([(5, 1)], 60, [(5, 60, 1), (65, 100, 1)]),
        ([(0, 1), (50, 2)], 60, [(0, 50, 1), (50, 60, 2), (60, 100, 1)]),
        ([(40, 1), (55, 2)], 60, [(40, 55, 1), (55, 70, 2)]),
        ([(0, 1), (70, 2)], 60, [(0, 60, 1), (60, 100, 1)]),
    ],
)
def test_how_long_entries_last(entries, every_s, expected):
    spans = preview(schedule(1000, entries, (every_s, Repeat.SECONDS)), 900, 1100)
    assert [(span.start_s - 1000, span.end_s - 1000, span.value) for span in spans] == expected


def test_the_winner_is_by_priority_then_the_later_start_then_the_slot():
    schedules = {
        1: schedule(0, [(0, 1)], priority=5),
        2: schedule(10, [(0, 2), (10, 2)], priority=5),
        3: schedule(10, [(0, 3), (20, 3)], priority=5),
        4: schedule(0, [(15, 4), (17, 4)], priority=2),
    }
    winners = [(span.start_s, span.slot) for span in plan(schedules, 0, 60)]
    assert winners == [(0, 1), (10, 2), (15, 4), (17, 4), (19, 2), (20, 2), (30, 3), (50, 1)]


def test_extreme_fields_end_without_an_error():
    for unit in Repeat:
        spans = preview(schedule(at("9999-12-01"), every=(2**31 - 1, unit)), 0, 3e11)
        assert spans[0].start_s == at("9999-12-01")


@pytest.mark.parametrize("seed", range(40))
def test_the_preview_agrees_with_any_moment(seed):
    rng, start_s = random.Random(seed), at("2027-12-25")
    offsets_s = sorted(rng.sample(range(0, 200_000, 500), rng.randint(1, 5)))
    weekdays = tuple(rng.sample(range(7), rng.choice([0, 0, 1, 5])))
    each = schedule(
        start_s + rng.uniform(0, 86_400),
        [(offset_s, 1) for offset_s in offsets_s],
        (rng.randint(0, 3), rng.choice(list(Repeat)[3:])),
        weekdays=weekdays,
    )
    length_s = (8 if each.repeat_unit == Repeat.HOURS else 80) * 86_400
    spans = preview(each, start_s, start_s + length_s)
    assert all(span.start_s < span.end_s for span in spans)
    for _ in range(30):
        moment_s = start_s + rng.uniform(0, length_s)
        found = span_from(each, moment_s)
        expected = [(found.run_start_s, found.entry)] if found and found.start_s <= moment_s else []
        assert [(s.run_start_s, s.entry) for s in spans if s.start_s <= moment_s < s.end_s] == expected
