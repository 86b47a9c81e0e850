"""Whether a schedule can run."""

from enum import IntEnum
from itertools import pairwise
from typing import NamedTuple

from gateway.der.basics.refusal import Refusal
from gateway.der.schedules.repeats import LAST_DAY
from gateway.der.schedules.schedule import TYPES, Schedule
from gateway.der.signals.signal import SIGNALS
from gateway.der.signals.validation import validated


class Validation(IntEnum):
    EMPTY = 0
    VALID = 1
    INCOMPLETE = 2
    BAD_TIMES = 3
    BAD_VALUE = 4


class Verdict(NamedTuple):
    validation: Validation
    why: str = ""


def verdict(schedule: Schedule) -> Verdict:
    """Judges the schedule alone, without the time or the battery."""
    if schedule == Schedule():
        return Verdict(Validation.EMPTY, "it is empty")
    if schedule.type not in TYPES:
        return Verdict(Validation.INCOMPLETE, f"it needs a type from 1 to {len(TYPES)}")
    if not schedule.length:
        return Verdict(Validation.INCOMPLETE, "it has no entries")
    if schedule.start_day >= LAST_DAY:
        return Verdict(Validation.BAD_TIMES, "its start is beyond the calendar")
    entries = schedule.engineering_entries()
    for entry, ((earlier_s, _), (offset_s, _)) in enumerate(pairwise(entries), 2):
        if offset_s < earlier_s + 0.001:
            return Verdict(Validation.BAD_TIMES, f"entry {entry} is not later than the entry before it")
    for entry, (_, value) in enumerate(entries, 1):
        try:
            validated(SIGNALS[TYPES[schedule.type].signals[0]], value)
        except Refusal as refusal:
            return Verdict(Validation.BAD_VALUE, f"entry {entry} does not fit {refusal}")
    return Verdict(Validation.VALID)
