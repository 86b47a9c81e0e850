"""The random plants of `plants`, with one or two solar inverters that are as slow and inexact as their batteries.

Percentages are of the batteries' total rating, which is also that of the solar.
"""

from pathlib import Path

from gateway.drivers.solar.simulation import SimulatedSolar
from tools.soak import plants
from tools.soak.plants import Figures, RandomPlant, Trace, Trial
from tools.soak.site import SoakFailure

MOST_WASTED_PCT = 3.0
"""Of sun that is curtailed in the end, though the battery or the limit had room for it."""


class SolarPlant(RandomPlant):
    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        shares = self.random.choice(((1.0,), (1.0,), (0.7, 0.3)))
        self.file["solar"] = {
            f"roof_{number}": {"driver": "simulated", "max_w": share * self.rating_w, **self._dynamics()}
            for number, share in enumerate(shares)
        }

    @property
    def inverters(self) -> list[SimulatedSolar]:
        return list(self._site.equipment.values())

    def shine(self, total_w: float) -> None:
        for inverter in self.inverters:
            inverter.available_w = inverter.max_w * total_w / self.rating_w

    def write_solar(self, signal: str) -> None:
        for name in self.file["solar"]:
            self.write(name, {signal: True})

    def check_solar(self, least_w: float) -> None:
        wasted_pct = 100 * (least_w - sum(each.true_power_w for each in self.inverters)) / self.rating_w
        if wasted_pct > MOST_WASTED_PCT:
            raise SoakFailure(f"{wasted_pct:.1f} % of sun is curtailed needlessly")


def _add_step(figures: Figures, trace: Trace, step_pct: float) -> None:
    """For a change of load or of sun, which pushes the meter this far toward the limit."""
    figures.add(
        limit_settling_after_load_step_s=trace.last_beyond_s(),
        excess_beyond_load_step_pct=max(trace.highest_pct(1) - step_pct, 0.0),
        excess_after_load_step_s=trace.last_beyond_s(lambda error: error),
        ripple_pct=trace.ripple_pct,
    )


def _export_limit(seed: int, figures: Figures) -> None:
    """Solar is started against a limit, beside batteries that are idle or discharge. Then come a cloud and a load."""
    plant = SolarPlant(seed)
    limit_w, room_w, sun_w = plant.part_w(0, 0.5), plant.part_w(0.35, 0.7), plant.part_w(0.8, 1)
    cloudy_w, step_w, discharges = plant.part_w(0.05, 0.3), plant.part_w(0.1, 0.3), seed % 2
    plant.file["site"]["export_limit_w"] = limit_w
    plant.start(room_w - limit_w)
    plant.write_solar("run.stop")
    plant.watch(0.0, seconds=14)
    plant.shine(sun_w)
    if discharges:
        plant.write_all("charge_discharge", target_pct=100)
    plant.write_solar("run.start")
    trace = plant.watch(limit_w)
    figures.add(limit_settling_after_command_s=trace.last_beyond_s(), ripple_pct=trace.ripple_pct)
    figures.add(excess_after_command_pct=trace.highest_pct(1))
    plant.shine(cloudy_w)
    _add_step(figures, plant.watch(limit_w if discharges else limit_w - room_w + cloudy_w), 0.0)
    plant.check_solar(cloudy_w)
    plant.shine(sun_w)
    _add_step(figures, plant.watch(limit_w), 100 * (sun_w - cloudy_w) / plant.rating_w)
    plant.check_solar(room_w)
    plant.meter.load_w -= step_w
    _add_step(figures, plant.watch(limit_w), 100 * step_w / plant.rating_w)


def _grid_target(seed: int, figures: Figures) -> None:
    """The batteries may charge at 30 % only. The sun comes out, the load falls and rises, and a cloud comes."""
    plant = SolarPlant(seed)
    target_w, use_w, sun_w = plant.part_w(-0.2, 0.2), plant.part_w(0.25, 0.35), plant.part_w(0.8, 1)
    step_w, cloudy_w = plant.part_w(0.1, 0.25), plant.part_w(0.1, 0.4)
    plant.start(use_w - target_w)
    plant.write_all("power_limit", charge_pct=30, meter=0)
    plant.write_all("grid_target", export_w=target_w)
    plant.watch(target_w, seconds=20)
    plant.shine(sun_w)
    trace = plant.watch(target_w)  # the sun comes at the inverter's pace, so the meter's turns are no reversals
    figures.add(settling_s=trace.last_beyond_s(), overshoot_pct=trace.highest_pct(-1), ripple_pct=trace.ripple_pct)
    for change_w in (-step_w, step_w):
        plant.meter.load_w += change_w
        figures.add_following(plant.watch(target_w), change_w)
    plant.check_solar(use_w + 0.95 * 0.3 * plant.rating_w)
    plant.shine(cloudy_w)
    figures.add_following(plant.watch(target_w), 1.0)
    plant.check_solar(cloudy_w)


def _self_use(seed: int, figures: Figures) -> None:
    """With a target at the export limit and room in the batteries, they take each change of the sun."""
    plant = SolarPlant(seed)
    limit_w, before_w = plant.part_w(0, 0.2), 0.0
    plant.file["site"]["export_limit_w"] = limit_w
    plant.start(plant.part_w(0.2, 0.4) - limit_w)
    plant.write_all("grid_target", export_w=limit_w)
    plant.watch(limit_w, seconds=30)
    for sun_w in (plant.part_w(0.6, 1), plant.part_w(0.1, 0.5)):
        plant.shine(sun_w)
        _add_step(figures, plant.watch(limit_w), max(100 * (sun_w - before_w) / plant.rating_w, 0.0))
        plant.check_solar(before_w := sun_w)


TRIALS: dict[str, Trial] = {"export_limit": _export_limit, "grid_target": _grid_target, "self_use": _self_use}
KNOWN_MISSES = {
    "grid_target": {"overshoot_pct": 9.5},
    "self_use": {"limit_settling_after_load_step_s": 50.0, "excess_beyond_load_step_pct": 3.3},
}


def run(folder: Path, count: int, seed: int) -> str:
    return plants.run(folder, count, seed, TRIALS, KNOWN_MISSES)
