"""Reads normalised regulation signals, and cuts them into windows to fit on and windows to test on."""

import re
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from gateway.base.errors import BadInput
from gateway.base.tables import Row, read_table
from gateway.thermal.ensemble import Floats

MAX_STEP_S = 15
MAX_SAMPLES = 4_000_000
_TIME_OF_DAY = re.compile(r"(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)?", re.IGNORECASE)


@dataclass(frozen=True)
class Recording:
    file: Path
    step_s: float
    series: Floats
    """A row for each column of the file."""

    def windows(self, hours: float, count: int) -> tuple[Floats, Floats]:
        """`count` windows from the first half of the recording, and as many from the second. They share no sample."""
        length = max(round(hours * 3600 / self.step_s), 1)
        if count * length > MAX_SAMPLES:
            raise BadInput(f"{count} signals of {length} steps are above {MAX_SAMPLES} samples; take fewer or shorter")
        first, second = np.array_split(self.series, 2, axis=0 if len(self.series) > 1 else 1)
        if second.shape[1] < length:
            held_h = second.shape[1] * self.step_s / 3600
            problem = f"has {held_h:.3g} h each for the fit and for the test, less than one signal of {hours:g} h"
            raise BadInput(f"{problem}; give a longer recording, or shorter signals", file=self.file)
        return _windows(first, length, count), _windows(second, length, count)


def read_recording(path: Path) -> Recording:
    table = read_table(path, ["time"], others=True)
    columns = [column for column in table.columns if column != "time"]
    if not columns or len(table.rows) < 2:
        raise table.error("there is no signal; add a column of values from -1 to 1, with a row for each step")
    gaps_s = [_gap_s(earlier_s, later_s) for earlier_s, later_s in pairwise(map(_time_s, table.rows))]
    if not 0 < gaps_s[0] <= MAX_STEP_S:
        raise table.rows[1].error(f"the rows are {gaps_s[0]:g} s apart; give one at least every {MAX_STEP_S} s")
    for row, gap_s in zip(table.rows[1:], gaps_s, strict=True):
        if gap_s != gaps_s[0]:
            raise row.error(f"this row is {gap_s:g} s after the last, not {gaps_s[0]:g} s; space the rows evenly")
    return Recording(path, gaps_s[0], np.array([[_sample(row, column) for row in table.rows] for column in columns]))


def _gap_s(earlier_s: float, later_s: float) -> float:
    """A recording has no time zone. A jump of one hour, on the hour and before dawn, is a clock change."""
    gap_s = round((later_s - earlier_s) % 86400, 3)
    on_the_hour = later_s % 86400 < 4 * 3600 + MAX_STEP_S and later_s % 3600 < MAX_STEP_S
    return round(gap_s % 3600, 3) if on_the_hour and gap_s // 3600 in (1, 23) else gap_s


def _time_s(row: Row) -> float:
    """A time of day, a date and time, or a number of seconds."""
    text = row.text("time")
    if found := _TIME_OF_DAY.fullmatch(text):
        hour = int(found[1]) % 12 + 12 * (found[4] in "pP") if found[4] else int(found[1])
        return hour * 3600 + int(found[2]) * 60 + float((found[3] or "0").replace(",", "."))
    return row.time("time").timestamp() if ":" in text else row.number("time")


def _sample(row: Row, column: str) -> float:
    if abs(value := row.number(column)) > 1.001:
        raise row.error(f"column {column}: {value:g} is outside -1 to 1; normalise the signal")
    return value


def _windows(series: Floats, length: int, count: int) -> Floats:
    """Evenly spaced. Every other one is inverted, so that a lopsided recording still probes both bounds."""
    places = series.shape[1] - length + 1
    picks = np.linspace(0, len(series) * places - 1, min(count, len(series) * places)).astype(int)
    starts = (divmod(int(pick), places) for pick in picks)
    return np.array([(-1) ** turn * series[row, at : at + length] for turn, (row, at) in enumerate(starts)])
