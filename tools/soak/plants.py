"""Seeded random plants, slow and inexact, under each mode, strategy and limit that looks through a meter.

Everything is judged by the power that truly flows. Percentages are of the batteries' total rating.
"""

import json
import random
import statistics
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from gateway.base.clock import ManualClock
from gateway.der.basics.roles import Origin, Role
from gateway.der.commands.request import Write
from gateway.der.plant import SITE
from gateway.drivers.simulated import SimulatedMeter
from gateway.runtime.assembly import attach_services, parse_site_file
from gateway.runtime.simulation.simulated_site import VirtualTime
from gateway.runtime.site import Site
from tools.soak.site import SoakFailure

OPERATOR = Origin(Role.UTILITY_OPERATOR, "operator", "soak")
PHASE_S = 56
RIPPLE_S = 10
SAMPLES_PER_S = 2
SETTLED_PCT = 2.0

WORST_ALLOWED = {
    "settling_s": 45.0,
    "overshoot_pct": 8.0,
    "ripple_pct": 4.0,
    "reversals": 3.0,
    "limit_settling_after_command_s": 45.0,
    "limit_settling_after_load_step_s": 45.0,
    "excess_after_command_pct": 3.0,
    "excess_beyond_load_step_pct": 3.0,
    "excess_after_load_step_s": 25.0,
}
MEDIAN_ALLOWED = {"settling_s": 10.0}


class Trace(NamedTuple):
    """How far the meter's true export is above its goal, in per cent, at each sample after a change."""

    errors_pct: list[float]

    def last_beyond_s(self, size: Callable[[float], float] = abs) -> float:
        late = [number for number, error in enumerate(self.errors_pct, 1) if size(error) > SETTLED_PCT]
        return late[-1] / SAMPLES_PER_S if late else 0.0

    def highest_pct(self, sign: float) -> float:
        return max(0.0, *(sign * error for error in self.errors_pct))

    @property
    def ripple_pct(self) -> float:
        end = self.errors_pct[-RIPPLE_S * SAMPLES_PER_S :]
        return max(end) - min(end)

    @property
    def reversals(self) -> int:
        """How often it turns round by more than the settling band."""
        count, direction, extreme = 0, 0, self.errors_pct[0]
        for error in self.errors_pct:
            if (error - extreme) * direction > 0:
                extreme = error
            elif abs(error - extreme) > SETTLED_PCT:
                count, direction, extreme = count + bool(direction), 1 if error > extreme else -1, error
        return count


class RandomPlant:
    """One to four inverters behind one meter: apart, as an aggregate, or as an aggregate with two partitions."""

    def __init__(self, seed: int, layouts: tuple[str, ...] = ("apart", "aggregate", "partitions")) -> None:
        self.random = rng = random.Random(seed)
        self._at_corners = seed % 3 == 0
        self._told_response = rng.random() < 0.25
        ratings_w = [rng.choice((50e3, 100e3, 150e3)) for _ in range(rng.randint(1, 4))]
        self.rating_w = sum(ratings_w)
        inverters = {f"inverter_{number}": self._inverter(each_w) for number, each_w in enumerate(ratings_w)}
        self.file: dict[str, Any] = {"site": {"initial_state": "normal"}, "meters": {"grid": self._meter()}}
        layout = rng.choice(layouts)
        self.commanded_w = dict(zip(inverters, ratings_w, strict=True))
        """The batteries that take commands, and their ratings."""
        self.file["batteries"] = dict(inverters)
        if layout != "apart":
            self.file["batteries"]["bank"] = {"aggregate": list(inverters)}
            self.commanded_w = {"bank": self.rating_w}
        if layout == "partitions":
            self.file["partitions"] = {"bank": {"shares_pct": {"top": 60, "bottom": 40}}}
            self.commanded_w = {"top": 0.6 * self.rating_w, "bottom": 0.4 * self.rating_w}

    def start(self, load_w: float, load_var: float = 0.0) -> None:
        self.file["meters"]["grid"] |= {"load_w": load_w, "load_var": load_var}
        clock = ManualClock()
        self._site = Site(parse_site_file(json.dumps(self.file), Path("site.yaml"), {}), clock, virtual=True)
        attach_services(self._site)
        self._site.start()
        self._time = VirtualTime(clock, self._site.meters.values())
        meter = self._site.meters["grid"]
        assert isinstance(meter, SimulatedMeter)
        self.meter = meter
        self.watch(0.0, seconds=3)

    def write(self, unit: str, values: Mapping[str, Any]) -> None:
        self._site.plant.apply([Write(unit, name, value) for name, value in values.items()], OPERATOR)

    def write_all(self, mode: str, **values: Any) -> None:
        for name in self.commanded_w:
            self.write(name, {f"{mode}.{key}": value for key, value in (values | {"enabled": True}).items()})

    def watch(self, goal: float, reactive: bool = False, seconds: int = PHASE_S) -> Trace:
        """`goal` is the export that the meter should settle at."""
        errors_pct, plant = [], self._site.plant
        for _ in range(seconds):
            for _ in range(SAMPLES_PER_S):
                self._time.advance(1 / SAMPLES_PER_S)
                imported = self.meter.true_reactive_var if reactive else self.meter.true_power_w
                errors_pct.append(100 * (-imported - goal) / self.rating_w)
            plant.tick()
        if urgent := [alarm for unit in plant.units.values() for alarm in unit.alarms.values() if alarm.priority == 1]:
            raise SoakFailure(urgent[0].message)
        return Trace(errors_pct)

    def part_w(self, low: float, high: float) -> float:
        return self._between(low, high) * self.rating_w

    def _between(self, low: float, high: float) -> float:
        return self.random.choice((low, high)) if self._at_corners else self.random.uniform(low, high)

    def _inverter(self, rating_w: float) -> dict[str, Any]:
        ratings = dict.fromkeys(("max_charge_w", "max_discharge_w", "max_var"), rating_w)
        return {
            "driver": "simulated",
            "voltage_v": 800,
            "capacity_wh": 4 * rating_w,
            "max_va": 1.5 * rating_w,
            "settle_s": 10,
            **ratings,
            **self._dynamics(may_be_unread=True),
        }

    def _dynamics(self, may_be_unread: bool = False) -> dict[str, Any]:
        rng = self.random
        return {
            "delay_s": self._between(0, 2),
            "gain_error_pct": self._between(-5, 5),
            "reading_age_s": self._between(0, 1),
            **({"reports_power": rng.random() < 0.8} if may_be_unread else {}),
            **rng.choice(({"lag_s": self._between(0, 2)}, {"ramp_pct_per_s": self._between(10, 100)})),
            **self._polling(),
        }

    def _meter(self) -> dict[str, Any]:
        return {
            "driver": "simulated",
            "averaging_s": self._between(0.2, 1),
            "reading_age_s": self._between(0, 1),
            "noise_w": 0.005 * self.rating_w,
            "seed": self.random.randrange(1 << 30),
            **self._polling(),
        }

    def _polling(self) -> dict[str, Any]:
        """Most plants are run with the default for hardware, and the rest with their devices' true response."""
        return {"poll_s": 1, "poll_phase_s": self.random.random(), **({} if self._told_response else {"response_s": 2})}


@dataclass
class Figures:
    values: dict[str, list[float]] = field(default_factory=dict)

    def add(self, **values: float) -> None:
        for name, value in values.items():
            self.values.setdefault(name, []).append(value)

    def add_following(self, trace: Trace, step: float) -> None:
        """`step` is the way that the battery has to move."""
        self.add(
            settling_s=trace.last_beyond_s(),
            overshoot_pct=trace.highest_pct(1 if step > 0 else -1),
            ripple_pct=trace.ripple_pct,
            reversals=trace.reversals,
        )

    def misses(self, worst_allowed: Mapping[str, float] = WORST_ALLOWED) -> Iterator[str]:
        for name, values in self.values.items():
            if max(values) > worst_allowed[name]:
                yield f"the worst {name} is {max(values):.1f}, over {worst_allowed[name]:g}"
            if statistics.median(values) > MEDIAN_ALLOWED.get(name, WORST_ALLOWED[name]):
                yield f"the median {name} is {statistics.median(values):.1f}, over {MEDIAN_ALLOWED[name]:g}"

    def __str__(self) -> str:
        return ", ".join(f"{name} {statistics.median(each):.1f}/{max(each):.1f}" for name, each in self.values.items())


Trial = Callable[[int, Figures], None]
KnownMisses = Mapping[str, Mapping[str, float]]
"""By trial, the figures that the manual gives as missed. A run reports them, and fails only past these values."""


def _following(mode: str, sign: int, threshold: str, strategy: bool = False) -> Trial:
    """It holds the meter at a threshold: of import, or with a `sign` of -1 of export."""

    def trial(seed: int, figures: Figures) -> None:
        plant = RandomPlant(seed, ("aggregate",)) if strategy else RandomPlant(seed)
        threshold_w, first_w, second_w = plant.part_w(0.01, 0.3), plant.part_w(0, 0.94), plant.part_w(0, 0.94)
        if strategy:
            component: dict[str, Any] = {"type": mode, "config": {threshold: threshold_w / 1000}}
            if mode == "dynamic_peak":
                component["schedule"] = [{"days": ["all"], "start": "00:00", "end": "23:59"}]
            plant.file["controller"] = {"battery": "bank", "components": [component]}
        plant.start(0.0)
        if not strategy:
            plant.write_all(mode, meter=1, **{threshold: threshold_w})
        for before_w, beyond_w in ((-threshold_w, first_w), (first_w, second_w)):
            plant.meter.load_w = sign * (threshold_w + beyond_w)
            figures.add_following(plant.watch(-sign * threshold_w), sign * (beyond_w - before_w))

    return trial


def _grid_target(reactive: bool) -> Trial:
    def trial(seed: int, figures: Figures) -> None:
        plant = RandomPlant(seed)
        load, first, second = plant.part_w(-0.5, 0.5), plant.part_w(-0.5, 0.5), plant.part_w(-0.5, 0.5)
        plant.start(*((0.0, load) if reactive else (load, 0.0)))
        goal = first - load
        plant.write_all("grid_target", **({"hold_var": True, "export_var": goal} if reactive else {"export_w": goal}))
        figures.add_following(plant.watch(goal, reactive), first)
        setattr(plant.meter, "load_var" if reactive else "load_w", second - goal)
        figures.add_following(plant.watch(goal, reactive), second - first)

    return trial


def _power_factor(seed: int, figures: Figures) -> None:
    plant = RandomPlant(seed)
    plant.start(plant.part_w(0.2, 1))
    plant.write_all("power_factor_correction", meter=1)
    for _ in range(2):
        before_var, plant.meter.load_var = plant.meter.load_var, plant.part_w(-0.5, 0.5)
        figures.add_following(plant.watch(0.0, reactive=True), plant.meter.load_var - before_var)


def _smoothing(seed: int, figures: Figures) -> None:
    """The battery takes a step of load, and hands it to the grid over the filter's length."""
    plant = RandomPlant(seed)
    plant.start(0.0)
    each_s = 12  # no shorter than the slowest inverter's whole response
    plant.write_all("smoothing", meter=1, filter_s=each_s)
    filter_s = each_s * len(plant.commanded_w)  # each battery smooths what the one before it leaves
    plant.meter.load_w = load_w = plant.part_w(-1, 1)
    trace = plant.watch(-load_w, seconds=PHASE_S + filter_s)
    figures.add_following(Trace(trace.errors_pct[filter_s * SAMPLES_PER_S :]), -load_w)


def _limit(sign: int, kind: str) -> Trial:
    """Full power against a limit on export, or with a `sign` of -1 on import. Then the load steps toward the limit."""

    def trial(seed: int, figures: Figures) -> None:
        plant, side = RandomPlant(seed), "export" if sign > 0 else "import"
        limit_w = plant.random.uniform(0, min(plant.commanded_w.values()))
        room_w, step_w = plant.part_w(0.75, 0.9), plant.part_w(0.1, 0.7)
        if kind == "file":
            plant.file["site"][f"{side}_limit_w"] = limit_w
        plant.start(sign * (room_w - step_w - limit_w))
        if kind == "written":
            plant.write(SITE, {f"limits.{side}_w": limit_w})
        for name, rating_w in plant.commanded_w.items() if kind == "mode" else ():
            limit = {f"power_limit.{'discharge' if sign > 0 else 'charge'}_pct": 100 * limit_w / rating_w}
            plant.write(name, limit | {"power_limit.meter": 1, "power_limit.enabled": True})
        if seed % 2:  # the command meets little room in one plant, and much in the next
            plant.meter.load_w += sign * step_w
            plant.watch(0.0, seconds=4)
        plant.write_all("charge_discharge", target_pct=sign * 100)
        trace = plant.watch(sign * limit_w)
        figures.add(limit_settling_after_command_s=trace.last_beyond_s(), ripple_pct=trace.ripple_pct)
        figures.add(excess_after_command_pct=trace.highest_pct(sign))
        plant.meter.load_w += -sign * step_w if seed % 2 else sign * step_w
        trace = plant.watch(sign * limit_w)
        figures.add(
            limit_settling_after_load_step_s=trace.last_beyond_s(),
            excess_beyond_load_step_pct=max(trace.highest_pct(sign) - seed % 2 * 100 * step_w / plant.rating_w, 0.0),
            excess_after_load_step_s=trace.last_beyond_s(lambda error: sign * error),
        )

    return trial


TRIALS: dict[str, Trial] = {
    "peak_limiting": _following("peak_limiting", 1, "threshold_w"),
    "load_following": _following("response_3", 1, "threshold_w"),
    "generation_following": _following("response_2", -1, "threshold_w"),
    "smoothing": _smoothing,
    "power_factor_correction": _power_factor,
    "grid_target": _grid_target(reactive=False),
    "grid_target_var": _grid_target(reactive=True),
    "import_avoidance": _following("import_avoidance", 1, "buffer", strategy=True),
    "export_avoidance": _following("export_avoidance", -1, "buffer", strategy=True),
    "dynamic_peak": _following("dynamic_peak", 1, "threshold", strategy=True),
    "export_limit": _limit(1, "file"),
    "import_limit": _limit(-1, "written"),
    "discharge_limit": _limit(1, "mode"),
    "charge_limit": _limit(-1, "mode"),
}


def figures_of(name: str, count: int, seed: int = 1, trials: Mapping[str, Trial] = TRIALS) -> Figures:
    figures, first = Figures(), list(trials).index(name) * 1_000_000 + seed * 10_000
    for each in range(first, first + count):
        try:
            trials[name](each, figures)
        except SoakFailure as failure:
            raise SoakFailure(f"{name}, plant {each}: {failure}") from None
    return figures


def run(
    folder: Path, count: int, seed: int, trials: Mapping[str, Trial] = TRIALS, known_misses: KnownMisses | None = None
) -> str:
    results = {name: figures_of(name, count, seed, trials) for name in trials}
    lines = [f"{count} random plants for each, as median/worst:", *(f"  {n}: {f}" for n, f in results.items())]
    misses = [f"{name}: {miss}" for name, figures in results.items() for miss in figures.misses()]
    allowed = {name: {**WORST_ALLOWED, **(known_misses or {}).get(name, {})} for name in trials}
    if any(any(figures.misses(allowed[name])) for name, figures in results.items()):
        raise SoakFailure("\n".join([*misses, *lines]))
    return "\n".join([*lines, *(f"  a known miss in {miss}" for miss in misses)])
