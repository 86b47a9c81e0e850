"""Turns the plant's passes into rows of history. It runs on the loop, and only fills buffers."""

import math
from collections.abc import Sequence
from itertools import islice
from operator import add
from typing import Any, NamedTuple

from gateway.bal.ledger import VirtualMeter
from gateway.bal.partition import Partition
from gateway.der.demand import Moment
from gateway.der.der import Der
from gateway.der.plant import Plant
from gateway.der.settlement import Period, period_at
from gateway.der.site_meter import SiteMeter
from gateway.store.history.schema import Reading

THINNED_STEP_S = 900
MAX_CHANGES_PER_SAMPLE = 60
"""For one battery, so that a flood of commands cannot push out the rest of the history."""
MAX_WAITING_ROWS = 50_000


class Opening(NamedTuple):
    """A partition's virtual meter at the start, which shows what a crash kept from being written."""

    name: str
    meter: VirtualMeter
    plausible_wh: float


class Batch:
    def __init__(self) -> None:
        self.readings: list[tuple[bool, Reading]] = []
        """Each with whether it outlasts thinning."""
        self.energy: dict[tuple[float, str], list[float]] = {}
        """To be added, by period and battery: the four energies, and the seconds measured."""
        self.meters: dict[str, tuple[float, VirtualMeter]] = {}
        """Each partition's period and virtual meter, once that energy is added."""
        self.openings: list[Opening] = []

    def __bool__(self) -> bool:
        return bool(self.readings or self.energy or self.openings)

    def add_energy(self, start_s: float, name: str, figures: Sequence[float]) -> None:
        sums = self.energy.setdefault((start_s, name), [0.0] * len(figures))
        sums[:] = map(add, sums, figures)

    def followed_by(self, later: "Batch") -> "Batch":
        """Join a batch that could not be written to the next. Past the cap, the oldest rows go."""
        self.readings = (self.readings + later.readings)[-MAX_WAITING_ROWS:]
        for (start_s, name), figures in later.energy.items():
            self.add_energy(start_s, name, figures)
        self.energy = dict(islice(self.energy.items(), max(len(self.energy) - MAX_WAITING_ROWS, 0), None))
        self.meters |= later.meters
        self.openings += later.openings
        return self


class _Track:
    """What the last pass and the last row showed of one battery."""

    def __init__(self, der: Der, now: Moment, period: Period) -> None:
        self.der, self.period, self.at_s = der, period, now.monotonic_s
        self.power_w: float | None = None
        self.meter = der.battery.virtual_meter if isinstance(der.battery, Partition) else None
        self.unbooked = [0.0] * 5
        self.sampled_s = -math.inf
        self.changes = 0
        self.shown: tuple[str, bool] = ("", False)
        self.requested_w = 0.0
        self.settings: dict[str, Any] = {}


class Recorder:
    def __init__(self, plant: Plant, sample_s: float) -> None:
        self._plant, self._sample_s, self._zone = plant, sample_s, plant.rules.zone
        self._tracks: dict[Der, _Track] = {}
        self._meters_sampled_s = -math.inf
        self._period = period_at(plant.now.utc_s, self._zone)
        self._batch = Batch()
        plant.pass_hooks.append(self._after_pass)
        plant.topology_listeners.append(self._forget_the_gone)

    def take(self, final: bool = False) -> Batch:
        for track in self._tracks.values() if final else ():
            self._book(track)
        batch, self._batch = self._batch, Batch()
        return batch

    def _after_pass(self, der: Der, now: Moment) -> None:
        utc_s, status, decision = now.utc_s, der.battery.status, der.decision
        if not self._period.start_s <= utc_s < self._period.end_s:
            self._period = period_at(utc_s, self._zone)
        track = self._tracks.get(der) or self._open(der, now)
        if track.meter is not None or der.battery.owner is None:
            self._count_energy(track, now)
        track.at_s = now.monotonic_s
        track.power_w = status.power_w if status.power_measured and not status.stale else None
        shown = decision.decided_by, status.stale
        changed = shown != track.shown or (decision.requested_w != track.requested_w and der.settings != track.settings)
        if utc_s // self._sample_s != track.sampled_s // self._sample_s:
            lasting = changed or _starts_thinned_step(utc_s, track.sampled_s)
            track.sampled_s, track.changes = utc_s, 0
            self._book(track)
            self._sample_meters(utc_s)
        elif changed and track.changes < MAX_CHANGES_PER_SAMPLE:
            lasting, track.changes = True, track.changes + 1
        else:
            return
        track.shown, track.requested_w, track.settings = shown, decision.requested_w, dict(der.settings)
        self._add(lasting, _battery_reading(der, utc_s))

    def _open(self, der: Der, now: Moment) -> _Track:
        track = self._tracks[der] = _Track(der, now, self._period)
        if track.meter is not None:
            rated = der.battery.status.expected
            plausible_wh = max(rated.max_charge_w, rated.max_discharge_w) * (self._sample_s + 60) / 3600
            self._batch.openings.append(Opening(der.name, track.meter, plausible_wh))
        return track

    def _count_energy(self, track: _Track, now: Moment) -> None:
        elapsed_s, power_w, battery = now.monotonic_s - track.at_s, track.power_w, track.der.battery
        if track.meter is None and track.period is self._period:  # the common case, in every pass of every battery
            if power_w is not None:
                track.unbooked[power_w > 0] += abs(power_w) * elapsed_s / 3600
                track.unbooked[-1] += elapsed_s
            return
        moved = [0.0, 0.0, 0.0, 0.0, 0.0 if power_w is None else elapsed_s]
        if track.meter is not None and isinstance(battery, Partition):
            moved[:4] = [after - before for after, before in zip(battery.virtual_meter, track.meter, strict=True)]
            track.meter = battery.virtual_meter
        elif power_w:
            moved[power_w > 0] = abs(power_w) * elapsed_s / 3600
        if track.period is not self._period:
            late = min((now.utc_s - self._period.start_s) / elapsed_s, 1.0) if elapsed_s else 1.0
            track.unbooked = [total + part * (1 - late) for total, part in zip(track.unbooked, moved, strict=True)]
            self._book(track)
            track.period, track.unbooked = self._period, [part * late for part in moved]
            self._book(track)
        else:
            track.unbooked = list(map(add, track.unbooked, moved))

    def _book(self, track: _Track) -> None:
        if any(track.unbooked):
            self._batch.add_energy(track.period.start_s, track.der.name, track.unbooked)
            track.unbooked = [0.0] * 5
        if track.meter is not None:
            self._batch.meters[track.der.name] = track.period.start_s, track.meter

    def _sample_meters(self, utc_s: float) -> None:
        if utc_s // self._sample_s != self._meters_sampled_s // self._sample_s:
            for meter in self._plant.meters:
                self._add(_starts_thinned_step(utc_s, self._meters_sampled_s), _meter_reading(meter, utc_s))
            self._meters_sampled_s = utc_s

    def _add(self, lasting: bool, reading: Reading) -> None:
        if len(self._batch.readings) < MAX_WAITING_ROWS:
            self._batch.readings.append((lasting, reading))

    def _forget_the_gone(self) -> None:
        for der in [der for der in self._tracks if self._plant.ders.get(der.name) is not der]:
            self._book(self._tracks.pop(der))


def _starts_thinned_step(utc_s: float, last_s: float) -> bool:
    return utc_s // THINNED_STEP_S != last_s // THINNED_STEP_S


def _battery_reading(der: Der, utc_s: float) -> Reading:
    status, decision = der.battery.status, der.decision
    control = decision.requested_w, decision.power_w, decision.decided_by
    if status.stale:
        return Reading(utc_s, der.name, "stale", None, None, None, None, None, None, *control)
    measured = status.power_measured
    return Reading(
        utc_s,
        der.name,
        "estimated" if status.estimated and measured else "good",
        status.power_w if measured else None,
        status.reactive_var,
        status.voltage_v if status.dc_measured else None,
        None,
        status.current_a if measured else None,
        status.soc_pct,
        *control,
    )


def _meter_reading(meter: SiteMeter, utc_s: float) -> Reading:
    if (fresh := meter.fresh) is None:
        return Reading(utc_s, meter.name, "stale")
    return Reading(utc_s, meter.name, "good", fresh.power_w, fresh.reactive_var, fresh.voltage_v, fresh.frequency_hz)
