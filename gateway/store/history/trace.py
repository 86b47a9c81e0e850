"""Follows one battery's or meter's power between its rows: the running totals, and whether it has really changed."""

from gateway.store.history.schema import Totals

SMALLEST_CHANGE = 0.01
"""The share of the rating by which power must change to get a row. It rises with each recent row, against noise."""
ROWS_TO_DOUBLE = 4
NEAR_SETPOINT, AT_SETPOINT = 0.03, 0.001
"""The distances from the setpoint, as shares of the rating, that count as near it and at it."""
SETTLE_S = 3.0
"""A device that comes near its setpoint, but not to it, gets its row this much later."""


class Trace:
    __slots__ = (
        "_at_s",
        "_energy_ws",
        "_measured_s",
        "_near_since_s",
        "_on_its_way",
        "_recent_rows",
        "_recent_rows_at_s",
        "_recorded_s",
        "_setpoint_ws",
        "_shown",
        "_values",
        "power_w",
    )

    def __init__(self, at_s: float) -> None:
        """Times are monotonic."""
        self._at_s = self._recent_rows_at_s = at_s
        self._recorded_s = self._measured_s = self._energy_ws = self._setpoint_ws = self._recent_rows = 0.0
        self.power_w: float | None = None
        self._values = self._shown = (0.0, 0.0, 0.0)
        """Power, vars and setpoint: in the last pass, and in the last row."""
        self._on_its_way = False
        self._near_since_s: float | None = None

    @property
    def totals(self) -> Totals:
        return Totals(self._recorded_s, self._measured_s, self._energy_ws, self._setpoint_ws)

    def since_s(self, at_s: float) -> float:
        return at_s - self._at_s

    def skip_to(self, at_s: float) -> None:
        """Nobody knows what flowed until now."""
        self._at_s, self.power_w = at_s, None

    def advance(self, at_s: float, power_w: float | None, reactive_var: float | None, setpoint_w: float) -> None:
        """The last values held until now, and these hold from now."""
        elapsed_s, self._at_s = at_s - self._at_s, at_s
        self._recorded_s += elapsed_s
        self._setpoint_ws += self._values[2] * elapsed_s
        if self.power_w is not None:
            self._measured_s += elapsed_s
            self._energy_ws += self.power_w * elapsed_s
        self.power_w, self._values = power_w, (power_w or 0.0, reactive_var or 0.0, setpoint_w)

    @property
    def is_as_shown(self) -> bool:
        return self._values == self._shown and not self._on_its_way

    def has_moved(self, rating_w: float, row_interval_s: float) -> bool:
        """Whether it has moved enough for a row. In the long run, that is once in `row_interval_s` at most."""
        now, then = self._values, self._shown
        moved_w = max(abs(now[0] - then[0]), abs(now[1] - then[1]), abs(now[2] - then[2]))
        recent = max(self._recent_rows - (self._at_s - self._recent_rows_at_s) / row_interval_s, 0.0)
        if moved_w <= rating_w * SMALLEST_CHANGE * 2 ** (recent / ROWS_TO_DOUBLE):
            return False
        self._recent_rows, self._recent_rows_at_s = recent + 1, self._at_s
        return True

    def has_arrived(self, rating_w: float) -> bool:
        """True once for each new setpoint, when the measured power has followed it."""
        if not self._on_its_way or self.power_w is None:
            return False
        off_w = abs(self.power_w - self._values[2])
        if off_w > NEAR_SETPOINT * rating_w:
            self._near_since_s = None
            return False
        if self._near_since_s is None:
            self._near_since_s = self._at_s
        self._on_its_way = off_w > AT_SETPOINT * rating_w and self._at_s - self._near_since_s < SETTLE_S
        return not self._on_its_way

    def note_row(self, rating_w: float) -> None:
        power_w, _, setpoint_w = self._values
        if abs(setpoint_w - self._shown[2]) > SMALLEST_CHANGE * rating_w:
            self._on_its_way, self._near_since_s = abs(setpoint_w - power_w) > AT_SETPOINT * rating_w, None
        self._shown = self._values
