"""The time of a pass, on both clocks."""

from typing import NamedTuple


class Moment(NamedTuple):
    monotonic_s: float
    utc_s: float
