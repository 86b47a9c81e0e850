"""Means over time, from the running totals in the rows. They are the same whichever rows were kept."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from gateway.store.history.schema import THINNED_STEP_S, Totals

_LONGEST_SAMPLE_S = 3600
_SLACK_S = 1.0
"""The wall clock and the monotonic one may differ by this much between two rows without a gap."""


class Point(NamedTuple):
    """One step of a chart. The figures are means over time, and None where nothing was measured."""

    utc_s: float
    power_w: float | None
    min_power_w: float | None
    max_power_w: float | None
    setpoint_w: float | None
    soc_pct: float | None
    end_s: float
    """The step was recorded from `utc_s` to here. What lies between this and the next step is a gap."""
    measured_s: float
    """For how much of the step the power was measured."""


class Piece(NamedTuple):
    """The time from one row to the next, or several such times that lie in one step."""

    start_s: float
    end_s: float
    recorded_s: float
    measured_s: float
    energy_ws: float
    setpoint_ws: float | None
    min_power_w: float | None
    max_power_w: float | None
    soc_s: float | None
    """For how long the charge was known."""
    soc_pct_s: float | None


def pieces_query(has_totals: bool) -> str:
    """Takes :name, :at, :to and :step. Rows without totals hold their values, unless the next is unusually late."""
    differences = ", ".join(
        f"lead({total}) OVER in_order - {total} AS {total}" if has_totals else f"NULL AS {total}"
        for total in Totals._fields
    )
    reach_s = _LONGEST_SAMPLE_S + THINNED_STEP_S
    return f"""
    WITH pairs AS (
        SELECT id, utc_s, power_w, setpoint_w, soc_pct, {differences},
            coalesce(lead(soc_pct) OVER in_order, soc_pct) AS next_soc_pct,
            max(coalesce(lead(utc_s) OVER in_order - utc_s, 0), 0) AS apart_s,
            max(coalesce(utc_s - lag(utc_s) OVER in_order, 0),
                coalesce(lead(utc_s, 2) OVER in_order - lead(utc_s) OVER in_order, 0)) AS usual_s
        FROM readings INDEXED BY readings_by_time WHERE name = :name AND utc_s BETWEEN
            coalesce((SELECT utc_s FROM readings WHERE name = :name AND utc_s BETWEEN :at - {reach_s} AND :at
                ORDER BY utc_s DESC LIMIT 1), :at)
            AND coalesce((SELECT utc_s FROM readings WHERE name = :name AND utc_s BETWEEN :to AND :to + {reach_s}
                ORDER BY utc_s LIMIT 1), :to)
        WINDOW in_order AS (ORDER BY id)
    ), spans AS (
        SELECT *, CASE
            WHEN recorded_s IS NOT NULL THEN iif(apart_s <= recorded_s + {_SLACK_S} AND recorded_s > 0, apart_s,
                min(max(recorded_s, 0), apart_s))
            WHEN apart_s <= max(150, 2.5 * min(usual_s, {_LONGEST_SAMPLE_S})) THEN apart_s
            WHEN apart_s <= 1.1 * {THINNED_STEP_S} AND utc_s <= (SELECT thinned_until_s FROM progress) THEN apart_s
            ELSE 0 END AS held_s
        FROM pairs
    ), shares AS (
        SELECT *, iif(recorded_s > 0, held_s / recorded_s, NULL) AS share,
            CAST((utc_s - :at) / :step + 1 AS INTEGER) AS step
        FROM spans
    )
    SELECT min(utc_s), max(utc_s + held_s), total(held_s),
        total(coalesce(measured_s * share, held_s * (power_w IS NOT NULL))),
        total(coalesce(energy_ws * share, held_s * power_w)),
        sum(iif(setpoint_w IS NULL, NULL, coalesce(setpoint_ws * share, held_s * setpoint_w))),
        min(power_w), max(power_w),
        sum(iif(soc_pct IS NULL, NULL, held_s)), sum(held_s * (soc_pct + next_soc_pct) / 2)
    FROM shares WHERE held_s > 0
    GROUP BY step, iif(utc_s >= :at AND utc_s + held_s <= :at + step * :step, 0, id)"""


@dataclass(slots=True)
class _Step:
    start_s: float = math.inf
    end_s: float = -math.inf
    measured_s: float = 0.0
    energy_ws: float = 0.0
    setpoint_s: float = 0.0
    setpoint_ws: float = 0.0
    soc_s: float = 0.0
    soc_pct_s: float = 0.0
    min_power_w: float = math.inf
    max_power_w: float = -math.inf

    def add(self, piece: Piece, start_s: float, end_s: float) -> None:
        share = (end_s - start_s) / (piece.end_s - piece.start_s)
        self.start_s, self.end_s = min(self.start_s, start_s), max(self.end_s, end_s)
        self.measured_s += share * piece.measured_s
        self.energy_ws += share * piece.energy_ws
        if piece.setpoint_ws is not None:
            self.setpoint_s += share * piece.recorded_s
            self.setpoint_ws += share * piece.setpoint_ws
        self.soc_s += share * (piece.soc_s or 0.0)
        self.soc_pct_s += share * (piece.soc_pct_s or 0.0)
        if piece.min_power_w is not None and piece.max_power_w is not None:
            self.min_power_w = min(self.min_power_w, piece.min_power_w)
            self.max_power_w = max(self.max_power_w, piece.max_power_w)

    def point(self) -> Point:
        power_w = _mean(self.energy_ws, self.measured_s)
        return Point(
            utc_s=self.start_s,
            power_w=power_w,
            min_power_w=None if power_w is None else min(self.min_power_w, power_w),
            max_power_w=None if power_w is None else max(self.max_power_w, power_w),
            setpoint_w=_mean(self.setpoint_ws, self.setpoint_s),
            soc_pct=_mean(self.soc_pct_s, self.soc_s),
            end_s=self.end_s,
            measured_s=round(self.measured_s, 3),
        )


def _mean(total: float, seconds: float) -> float | None:
    return round(total / seconds, 3) + 0.0 if seconds > 0 else None


def points_of(pieces: Iterable[Piece], from_s: float, step_s: float, count: int) -> list[Point]:
    """A piece that crosses into other steps is shared among them by time."""
    steps: dict[int, _Step] = {}
    for piece in pieces:
        first, last = (int((at_s - from_s) // step_s) for at_s in (piece.start_s, piece.end_s))
        for number in range(max(first, 0), min(last + 1, count)):
            start_s = max(piece.start_s, from_s + number * step_s)
            if (end_s := min(piece.end_s, from_s + (number + 1) * step_s)) > start_s:
                steps.setdefault(number, _Step()).add(piece, start_s, end_s)
    return [steps[number].point() for number in sorted(steps)]


def joined(points: Iterable[Point]) -> list[Point]:
    """Neighbours with the same means become one longer step."""
    kept: list[Point] = []
    for point in points:
        if kept and kept[-1].end_s == point.utc_s and kept[-1][1:6] == point[1:6]:
            kept[-1] = kept[-1]._replace(end_s=point.end_s, measured_s=kept[-1].measured_s + point.measured_s)
        else:
            kept.append(point)
    return kept
