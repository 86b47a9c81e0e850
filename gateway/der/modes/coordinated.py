"""Coordinated charge/discharge (MESA-ESS Table 11, row 11): P = energy still to move / time left.

The specification gives the target and its time. What the other settings mean is our reading of their names.
"""

import math
from collections.abc import Mapping
from typing import Any

from gateway.bal.status import Status
from gateway.der.control.demand import Demand, Rule
from gateway.der.modes.mode import Mode, Stage, regulates
from gateway.der.modes.run import TargetRun
from gateway.der.schedules.schedule import DAY_S
from gateway.der.signals.signal import internal

_RESUME_PCT = 1.0
"""Once at the target, it rests until the charge is this far away. A real state of charge moves in steps."""
_JOB = internal("coordinated.job", type=list).name
"""What was asked, with the time and the stored energy at which work on it began."""


class Coordinated(TargetRun):
    rule = Rule.ADDS

    def begin(self) -> None:
        self._reached = False
        self._direction = 0.0

    def load(self, values: Mapping[str, Any]) -> None:
        super().load(values)
        entry_s = None if self.entry is None else self.entry.start_s
        self._asked = [entry_s, *(values[signal.partition(".")[2]] for signal in MODE.targets)]

    def end(self) -> None:
        super().end()
        if self.view[_JOB] is not None:
            self.to_store[_JOB] = None

    def demand(self, power_w: float) -> Demand:
        view, settings, status = self.view, self.settings, self.view.battery.status
        now_s = view.now.utc_s
        if status.stale or self.suspended or now_s < settings.reference_day * DAY_S + settings.reference_time_ms / 1000:
            return self.targeting(self.shaped(0.0))
        if (job := view[_JOB]) is None or job[0] != self._asked:
            job = self.to_store[_JOB] = [self._asked, now_s, status.energy_wh]
            self.begin()
        excess_wh = status.energy_wh - self._goal_wh(status, job[2])
        if self._reached:
            self._reached = abs(excess_wh) < status.capacity_wh * _RESUME_PCT / 100
        else:
            self._reached = abs(excess_wh) < 1e-6 or excess_wh * self._direction < 0
        self._direction = excess_wh
        if self._reached:
            return self.targeting(self.shaped(0.0))
        due_s = settings.target_day * DAY_S + settings.target_time_ms / 1000
        if self.entry is not None and self.entry.end_s < math.inf:
            due_s = self.entry.end_s
        if excess_wh < 0:
            due_s = max(due_s, job[1] + settings.min_charge_s)
        rated = status.expected
        wanted_w = rated.ac_power_w(excess_wh * 3600 / max(due_s - now_s, view.battery.tree.horizon_s))
        return self.targeting(self.shaped(min(max(wanted_w, -rated.max_charge_w), rated.max_discharge_w)))

    def _goal_wh(self, status: Status, first_wh: float) -> float:
        settings, rated = self.settings, status.expected
        goal_wh: float = status.floor_wh + (status.ceiling_wh - status.floor_wh) * settings.target_soc_pct / 100
        if settings.energy_request_wh and self.entry is None:
            goal_wh = min(first_wh + settings.energy_request_wh, status.ceiling_wh)
        if settings.full_charge_s:
            goal_wh = min(goal_wh, first_wh - rated.dc_power_w(-rated.max_charge_w) * settings.full_charge_s / 3600)
        if settings.full_discharge_s:
            goal_wh = max(
                goal_wh, first_wh - rated.dc_power_w(rated.max_discharge_w) * settings.full_discharge_s / 3600
            )
        return goal_wh


MODE = Mode("coordinated", 7, "Coordinated charge/discharge", Stage.ACTIVE, regulates, is_direct=True)
Coordinated.carries_out(MODE)
MODE.target("target_soc_pct", "%", "Usable state of charge to reach", 50.0, minimum=0, maximum=100)
MODE.target("target_day", "days", "By this day, counted from 1970-01-01 UTC", 0, minimum=0)
MODE.target("target_time_ms", "ms", "By this time of that day", 0, minimum=0)
MODE.target("energy_request_wh", "Wh", "Energy to add, in place of the target: zero is none", 0.0, minimum=0)
MODE.duration("min_charge_s", "Charging is spread over at least this time")
MODE.setting("reference_day", "days", "It does not begin before this day", 0, minimum=0)
MODE.setting("reference_time_ms", "ms", "It does not begin before this time of that day", 0, minimum=0)
MODE.duration("full_charge_s", "It adds no more than this time at full power would: zero is no limit")
MODE.duration("full_discharge_s", "It takes no more than this time at full power would: zero is no limit")
