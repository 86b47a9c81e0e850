"""One active mode on one battery. Its inputs, ramp time, response times and ramp rates are carried out here, once."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, ClassVar

from gateway.der.basics.roles import Origin
from gateway.der.control.arbiter import Outcome
from gateway.der.control.connection import Connection
from gateway.der.control.demand import Demand, Rule, Tier
from gateway.der.control.view import BatteryView
from gateway.der.curves.references import curve_flaw, curve_signal
from gateway.der.curves.shape import Shape, shape_of
from gateway.der.functions.sequence import Excursion
from gateway.der.modes.filters import INSTANT, Pace
from gateway.der.modes.mode import RAMP_RATES, Mode, Stage
from gateway.der.schedules.spans import Span

_INF = math.inf
_ADDS = Rule.ADDS


class _Settings:
    """A mode's settings as attributes, by their short names."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self.__dict__ = dict(values)


class Run:
    rule: ClassVar[Rule] = Rule.REPLACES
    priority: ClassVar[int | None] = None
    """For a mode that takes its place whatever its priority setting says."""
    order: ClassVar[int | None] = None
    """For one that does not break ties by its mode number."""

    follows_load: ClassVar[bool] = False
    """Whether its output answers the load at its signal meter."""

    def __init__(self, mode: Mode, view: BatteryView, readings: dict[str, Any], stage: Stage | None = None) -> None:
        """It shows its `readings` there, by signal. `stage` is for a part that runs in another stage than its mode."""
        self.mode, self.view, stage = mode, view, stage or mode.stage
        self.reactive_part: Run | None = None
        """For a mode that asks for vars as well as watts."""
        self.settings: Any = _Settings({})
        """The mode's settings by their short names, with a running schedule's values in place."""
        self.origin: Origin | None = None
        self.entry: Span | None = None
        """The schedule entry that gives it its target."""
        self.starts_at_s: float | None = None
        self.reverts_at_s: float | None = None
        self.commanded = False
        """Whether a direct command is in force, as against a schedule alone."""
        self.suspended = False
        """In its time window, or barred by the state. It reads its inputs, but its demand is dropped."""
        self.meter_number: int | None = None
        """The signal meter that it follows. Each of that meter's readings brings a pass."""
        self.to_store: dict[str, Any] = {}
        """Settings that it wants changed. `RunningModes` stores them when the pass is done."""
        self._shown, self._signals = readings, mode.readings
        self.output: float | None = None
        self._reactive = stage in (Stage.REACTIVE, Stage.EMERGENCY_REACTIVE)
        tier = Tier.EMERGENCY if stage in (Stage.EMERGENCY, Stage.EMERGENCY_REACTIVE) else Tier.MODE
        order = mode.number if self.order is None else self.order
        self.asked = Demand(mode.name, tier, order=order, reactive=self._reactive, rule=self.rule)
        self.reference_v = self.offset_v = self.nominal_hz = 0.0
        self._pace = INSTANT
        self._at_once = True
        self._aim: list[Any] = []
        self._aim_changed = False
        self._wanted = self._goal = self._stepped_at_s = self._ramp_from = 0.0
        self._ramp_began_s = -_INF
        self._alarms: set[str] = set()
        self.begin()

    @classmethod
    def carries_out(cls, mode: Mode) -> None:
        """Make this the class that runs the mode."""
        RUN_CLASSES[mode] = cls

    @property
    def now_s(self) -> float:
        """Monotonic."""
        return self.view.now.monotonic_s

    def begin(self) -> None:
        """Set up what the mode remembers between passes."""

    def prepare(self) -> Excursion | None:
        """The work of a mode in the PREPARE stage. A ride-through mode returns what it finds of the grid."""
        return None

    def demand(self, power_w: float) -> Demand | None:
        """`power_w` is the result of the stages before this one. None asks for nothing."""
        return None

    def load(self, values: Mapping[str, Any]) -> None:
        """Take up changed settings."""
        view, self.settings, self.meter_number = self.view, _Settings(values), values.get("meter")
        self.reference_v, self.offset_v = view["grid.reference_voltage_v"], view["grid.voltage_offset_v"]
        self.nominal_hz = view["grid.nominal_frequency_hz"]
        self.asked.priority = values.get("priority", 0) if self.priority is None else self.priority
        self.asked.origin = self.origin
        self.asked.answers_meter = values["meter"] if self.follows_load else 0
        aim = [values[signal.partition(".")[2]] for signal in self.mode.targets]
        self._aim_changed |= aim != self._aim
        self._aim = aim
        pace = self.pace()
        self._pace = INSTANT if pace == INSTANT else pace
        if self._at_once and self.output is not None:  # a ramp that is set now begins at the last pass's output
            self._wanted = self._goal = self.output
            self._stepped_at_s = self.now_s
        self._at_once = self._pace is INSTANT and not values.get("ramp_s")

    def end(self) -> None:
        for name in self._alarms:
            self.view.set_alarm(f"{self.mode.name}.{name}", False)
        if self.reactive_part is not None:
            self.reactive_part.end()

    def restart(self) -> None:
        """Its output has not been reaching the battery, so its next one starts from the present."""
        self.output = None

    # Inputs

    def voltage_v(self) -> float | None:
        grid = self.view.meters.grid(self.settings.meter)
        return self.measured("input_v", None if grid is None else grid.voltage_v)

    def voltage_pct(self, voltage_v: float) -> float | None:
        if not (reference_v := self.reference_v) or self._alarms:
            self.alarm("reference", None if reference_v else "the reference voltage is zero")
        return 100.0 * (voltage_v - self.offset_v) / reference_v if reference_v else None

    def frequency_hz(self) -> float | None:
        grid = self.view.meters.grid(self.settings.meter)
        frequency_hz = self.measured("input_hz", None if grid is None else grid.frequency_hz)
        if not self.nominal_hz or self._alarms:
            self.alarm("reference", None if self.nominal_hz else "the nominal frequency is zero")
        return frequency_hz if self.nominal_hz else None

    def connection(self) -> Connection | None:
        """That of the signal meter. Meter 0 has none: a mode that followed it would chase its own output."""
        return self.view.meters.connection(self.settings.meter)

    def load_w(self) -> float | None:
        """The load that it is to answer: what the signal meter would read without this battery."""
        reading, connection = self.view.meters.reading(self.settings.meter), self.connection()
        load_w = None if connection is None else connection.watts.to_answer(self.view.battery)
        self.show("input_w", None if reading is None else reading.power_w)
        self.check_meter(load_w is not None)
        return load_w

    def last_load_w(self) -> float | None:
        """The load when the signal meter was last good. None if it never was."""
        connection = self.connection()
        return None if connection is None else connection.watts.last_without(self.view.battery)

    def without_meter(self) -> Demand | None:
        """Losing the meter must not hand the battery to a lower demand, so a target becomes zero."""
        self.restart()
        return None if self.last_load_w() is None else self.targeting(0.0)

    def measured(self, reading: str, value: float | None) -> float | None:
        self._shown[self._signals[reading]] = value
        if value is None or self._alarms:
            self.check_meter(value is not None)
        return value

    def check_meter(self, usable: bool) -> None:
        self.alarm("meter", None if usable else f"signal meter {self.settings.meter} gives nothing it can follow")

    def shape(self, name: str, required: bool = True) -> Shape | None:
        """The curve that this setting names. Call it from `load`."""
        number = getattr(self.settings, name)
        why = curve_flaw(self.view, self.mode.settings[name], number) if number else "it names no curve"
        self.alarm(name, why if number or required else None)
        return None if why else shape_of(self.view[curve_signal(number)])

    def alarm(self, name: str, why: str | None) -> None:
        if (why is not None) != (name in self._alarms):
            self._alarms ^= {name}
            self.view.set_alarm(f"{self.mode.name}.{name}", why is not None, f"{self.mode.title}: {why}")

    def show(self, reading: str, value: Any) -> None:
        """Set one of the measurements that `Mode.reading` declared."""
        self._shown[self._signals[reading]] = value

    # Outputs: each fills in `asked`

    def targeting(self, target: float, rule: Rule | None = None) -> Demand:
        demand = self.asked
        demand.target, demand.adjustment, demand.rule = target, 0.0, rule or self.rule
        return demand

    def adjusting(self, adjustment: float) -> Demand:
        demand = self.asked
        demand.target, demand.adjustment, demand.rule = None, adjustment, _ADDS
        return demand

    def bounding(self, lower: float, upper: float) -> Demand:
        demand = self.asked
        demand.lower, demand.upper = lower, upper
        return demand

    def within_soc_window(self, power_w: float, base_w: float = 0.0) -> float:
        """Cut what the mode adds to `base_w`, so that it takes the charge no further than its own window."""
        settings, battery = self.settings, self.view.battery
        if not settings.min_soc_pct and settings.max_soc_pct == 100.0:
            return power_w
        status, sustainable_w = battery.status, battery.tree.sustainable_w
        per_pct_wh, stored_wh = (status.ceiling_wh - status.floor_wh) / 100, status.energy_wh - status.floor_wh
        if power_w > 0 and settings.min_soc_pct:
            most_w = sustainable_w(stored_wh - settings.min_soc_pct * per_pct_wh) * status.expected.discharge_efficiency
            return min(power_w, max(most_w, base_w))
        if power_w < 0 and settings.max_soc_pct < 100:
            most_w = sustainable_w(settings.max_soc_pct * per_pct_wh - stored_wh) / status.expected.charge_efficiency
            return max(power_w, min(-most_w, base_w))
        return power_w

    # Ramps

    def pace(self) -> Pace:
        """By default, every response time and ramp rate that the mode has."""
        return Pace(*self.time_constants(), *self.ramp_rates())

    def time_constants(self) -> tuple[float, float]:
        """A response time is three time constants, or the time to reach `system.open_loop_pct` of a step."""
        reached = min(max(self.view["system.open_loop_pct"], 0.1), 99.9) / 100
        per_response = 3.0 if self.view["system.three_tau"] else -math.log(1 - reached)
        up_s, down_s = getattr(self.settings, "up_time_s", 0.0), getattr(self.settings, "down_time_s", 0.0)
        return up_s / per_response, down_s / per_response

    def ramp_rates(self) -> list[float]:
        return [getattr(self.settings, name, 0.0) for name in RAMP_RATES]

    def starting_point(self, wanted: float) -> float:
        """Where a ramp begins. What a mode adds begins at nothing."""
        return 0.0

    def is_overruled(self) -> bool:
        """Whether another demand won the last pass, so that its ramp must start again."""
        return False

    def shaped(self, wanted: float) -> float:
        """The output, on its way to `wanted`: over the ramp time after a start or a new target, and at its pace."""
        if self._at_once:
            self.output, self._aim_changed = wanted, False
            return wanted
        if self.output is None or self.is_overruled():
            self.output = self._goal = self._ramp_from = self.starting_point(wanted)
            self._ramp_began_s = self._stepped_at_s = self.now_s
        elif self._aim_changed:
            if not math.isclose(delivered := self.delivered(self.output), self.output, abs_tol=1e-3):
                self.output = self._goal = self._wanted = delivered
                self._ramp_began_s, self._stepped_at_s = -_INF, self.now_s
            self._ramp_from = self._step(self._wanted, self.output)
            self.output, self._ramp_began_s = self._ramp_from, self.now_s
        self._aim_changed, self._wanted = False, wanted
        self.output = self._step(wanted, self.output)
        return self.output

    def delivered(self, output: float) -> float:
        """How much of its last output the limits let through."""
        return output

    def _step(self, wanted: float, output: float) -> float:
        now_s, ramp_s, pace = self.now_s, self.settings.ramp_s, self._pace
        if now_s - self._ramp_began_s < ramp_s:
            wanted = self._ramp_from + (wanted - self._ramp_from) * (now_s - self._ramp_began_s) / ramp_s
        if pace is INSTANT:
            output = wanted
        else:  # the old goal held until now, and the new one has had no time yet
            rated = self.view.battery.status.expected
            output = pace.moved(
                output, self._goal, now_s - self._stepped_at_s, rated.max_discharge_w, rated.max_charge_w
            )
            output = pace.moved(output, wanted, 0.0, rated.max_discharge_w, rated.max_charge_w)
        self._goal, self._stepped_at_s = wanted, now_s
        return output


RUN_CLASSES: dict[Mode, type[Run]] = {}


class TargetRun(Run):
    """A mode that gives a target, and so ramps from what the battery was doing."""

    def starting_point(self, wanted: float) -> float:
        winner = self._last_outcome().winner
        joins = self.rule is Rule.ADDS and winner is not None and winner.rule is Rule.ADDS
        return 0.0 if joins else self._present()

    def is_overruled(self) -> bool:
        winner = self._last_outcome().winner
        if winner is None or winner is self.asked:
            return False
        return not (self.rule is Rule.ADDS and winner.rule is Rule.ADDS)

    def delivered(self, output: float) -> float:
        return output if self.rule is Rule.ADDS else self._present()

    def _last_outcome(self) -> Outcome:
        return self.view.outcomes.ordinary_var if self._reactive else self.view.outcomes.ordinary

    def _present(self) -> float:
        """What the last pass sent, without the emergency modes' part."""
        last = self.view.outcomes
        if self._reactive:
            most_var = self.view.battery.status.max_var if last.wanted.reactive_var else 0.0
            return min(max(last.ordinary_var.value, -most_var), most_var)
        return last.decision.power_w if last.decision.tier is not Tier.EMERGENCY else last.ordinary.value
