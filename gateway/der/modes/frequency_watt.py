"""Frequency-watt: P -= gradient x deviation, past a deadband (OpenDER, EPRI report 3002030962, Eq. 3.7.1-11 to -17).

A gradient is in per cent of the rating for each per cent of the nominal frequency, so a droop of 5 % is 20.
"""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

from gateway.der.control.demand import Demand
from gateway.der.control.limit_settings import NO_LIMIT_W
from gateway.der.modes.filters import Debounce
from gateway.der.modes.mode import Mode, Stage, regulates
from gateway.der.modes.run import Run
from gateway.der.signals.draft import Draft

_HIGH, _LOW = 1, -1
_SIDES = {"high": _HIGH, "low": _LOW}


def offset_hz(setting_hz: float, nominal_hz: float) -> float:
    """A size above half of nominal is a frequency; any other is a distance from nominal."""
    size_hz = abs(setting_hz)
    return abs(size_hz - nominal_hz) if size_hz > nominal_hz / 2 else size_hz


class FrequencyWatt(Run):
    def begin(self) -> None:
        self._event = Debounce()
        self._side = 0
        self._deepest_pct = self._held_w = self._snapshot_w = 0.0

    def load(self, values: Mapping[str, Any]) -> None:
        super().load(values)
        self._starts_hz, stops_hz = (
            {side: offset_hz(values[f"{name}_{end}_hz"], self.nominal_hz) for name, side in _SIDES.items()}
            for end in ("start", "stop")
        )
        self._stops_hz = {side: min(stop_hz, self._starts_hz[side]) + 1e-9 for side, stop_hz in stops_hz.items()}
        self._start_delay_s, self._stop_delay_s = values["start_delay_ms"] / 1000, values["stop_delay_ms"] / 1000

    def demand(self, power_w: float) -> Demand | None:
        frequency_hz, nominal_hz = self.frequency_hz(), self.nominal_hz
        if frequency_hz is None:
            self.begin()
            self.show("output_w", 0.0)
            return None
        added_w = self.shaped(self._added_w(frequency_hz - nominal_hz, nominal_hz, power_w))
        if added_w:
            added_w = self.within_soc_window(self._within_bounds(power_w + added_w, power_w), power_w) - power_w
        self.show("output_w", added_w)
        return self.adjusting(added_w)

    def _within_bounds(self, power_w: float, base_w: float) -> float:
        """They cut only what the mode adds to `base_w`."""
        return float(min(max(power_w, min(self.settings.high_min_w, base_w)), max(self.settings.low_max_w, base_w)))

    def _added_w(self, deviation_hz: float, nominal_hz: float, base_w: float) -> float:
        side, size_hz = (_HIGH, deviation_hz) if deviation_hz > 0.0 else (_LOW, -deviation_hz)
        depth_pct = 100.0 * (size_hz - self._starts_hz[side]) / nominal_hz
        if side != self._side and (depth_pct > 0 or not self._event.on):
            self.begin()
            self._side = side
        if self._event.on:
            outside = side == self._side and size_hz > self._stops_hz[side]
        else:
            outside, self._snapshot_w, self._deepest_pct = depth_pct > 1e-9, base_w, 0.0
        if not self._event.step(outside, self.now_s, self._start_delay_s, self._stop_delay_s):
            return 0.0
        from_w = self._snapshot_w if self.settings.snapshot else base_w
        if outside:  # otherwise the last answer holds through the stop delay
            if depth_pct > self._deepest_pct:
                self._deepest_pct = depth_pct
            self._held_w = self._answer_w(depth_pct, from_w)
        return from_w - base_w - self._side * self._held_w

    def _answer_w(self, depth_pct: float, from_w: float) -> float:
        """The size of the change in power. With hysteresis it is given back along the return gradient only."""
        answer_w = self._droop_w(depth_pct if depth_pct > 0.0 else 0.0, from_w)
        if not self.settings.hysteresis:
            return answer_w
        settings, rated = self.settings, self.view.battery.status.expected
        deepest_w = self._droop_w(self._deepest_pct, from_w)
        rated_w: float = rated.max_discharge_w if from_w - self._side * deepest_w > 0 else rated.max_charge_w
        gradient: float = abs(settings.high_return_gradient if self._side == _HIGH else settings.low_return_gradient)
        given_back_w: float = gradient * (self._deepest_pct - depth_pct) * rated_w / 100.0
        return max(answer_w, deepest_w - given_back_w)

    def _droop_w(self, depth_pct: float, from_w: float) -> float:
        """One gradient takes the power to zero, and the other on from there."""
        settings, rated = self.settings, self.view.battery.status.expected
        if w_per_hz := settings.high_w_per_hz if self._side == _HIGH else settings.low_w_per_hz:
            return float(w_per_hz * depth_pct * self.nominal_hz / 100.0)
        if self._side == _HIGH:
            first = abs(settings.high_discharge_gradient) * rated.max_discharge_w / 100.0
            second = abs(settings.high_charge_gradient) * rated.max_charge_w / 100.0
        else:
            first = abs(settings.low_charge_gradient) * rated.max_charge_w / 100.0
            second = abs(settings.low_discharge_gradient) * rated.max_discharge_w / 100.0
        if (to_zero_w := self._side * from_w) <= 0.0:
            return float(second * depth_pct)
        to_zero_pct = to_zero_w / first if first else math.inf
        return float(first * depth_pct if depth_pct <= to_zero_pct else to_zero_w + second * (depth_pct - to_zero_pct))


def declare_event(mode: Mode, hysteresis: str) -> None:
    """What this mode and its curve form share. `hysteresis` describes that setting."""
    mode.duration("start_delay_ms", "An event must last this long before it is answered")
    mode.duration("stop_delay_ms", "The answer holds this long after the event")
    mode.setting("hysteresis", "", hysteresis, False)
    mode.setting(
        "snapshot", "", "Answer from the power at the event's start, whatever the target does meanwhile", False
    )
    mode.response_times()
    mode.ramp_rates()
    mode.soc_window()
    mode.reading("input_hz", "Hz", "Frequency at the signal meter")
    mode.reading("output_w", "W", "What it adds to the power")


def _use_percentages(w_per_hz: str, draft: Draft, gradient: float) -> None:
    """Or a gradient in watts, written earlier, would hide the new one."""
    draft[w_per_hz] = 0.0


MODE = Mode(
    "frequency_watt",
    4,
    "Frequency-watt",
    Stage.EMERGENCY,
    regulates,
    measured_against=("grid.nominal_frequency_hz",),
)
FrequencyWatt.carries_out(MODE)
MODE.signal_meter()
for _side, _sign, _range in (("high", 1, {"minimum": 0, "maximum": 70}), ("low", -1, {"minimum": -70, "maximum": 0})):
    MODE.setting(f"{_side}_start_hz", "Hz", f"A {_side}-frequency event starts here", _sign * 0.036, **_range)
    MODE.setting(f"{_side}_stop_hz", "Hz", f"A {_side}-frequency event ends here", _sign * 0.036, **_range)
    _in_watts = MODE.setting(
        f"{_side}_w_per_hz", "W/Hz", f"Gradient at {_side} frequency: zero leaves it to the percentages", 0.0, minimum=0
    )
    for _flow, _while in (("discharge", "discharging"), ("charge", "charging")):
        _about, _on_write = f"Gradient at {_side} frequency, while {_while}", partial(_use_percentages, _in_watts)
        MODE.setting(f"{_side}_{_flow}_gradient", "%W/%Hz", _about, 20.0, on_write=_on_write)
    MODE.setting(f"{_side}_return_gradient", "%W/%Hz", f"Gradient back from {_side} frequency, with hysteresis", 0.0)
_ANY_POWER = {"minimum": -NO_LIMIT_W, "maximum": NO_LIMIT_W}
MODE.setting("high_min_w", "W", "High frequency takes the power no lower than this", -NO_LIMIT_W, **_ANY_POWER)
MODE.setting("low_max_w", "W", "Low frequency takes the power no higher than this", NO_LIMIT_W, **_ANY_POWER)
declare_event(MODE, "Hold the deepest answer until the event ends")
