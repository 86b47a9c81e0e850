"""A battery's signals, each with its names on the protocols."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import NamedTuple

from gateway.der.plant import Plant
from gateway.der.signals.signal import Kind, Signal
from gateway.web.ports import Point, ProtocolFace, Retest
from gateway.web.section import digest_of


class PointRow(NamedTuple):
    unit: str
    signal: str
    points: dict[str, list[Point]]
    """By protocol."""
    basis: str
    declared: Signal

    @property
    def addresses(self) -> list[str]:
        return [point.address for points in self.points.values() for point in points]

    @property
    def fingerprint(self) -> str:
        """Changes whenever the point has to be checked again."""
        wire = sorted(f"{point.address} {point.detail}" for points in self.points.values() for point in points)
        return digest_of("\n".join((self.basis, *wire)))[:16]


def _stand_in(name: str, points: Mapping[str, list[Point]]) -> Signal:
    """For a point without a signal. It can be signed off, but not read or forced."""
    return Signal(name=name, description=next(iter(points.values()))[0].title, kind=Kind.INTERNAL)


class PointTable:
    def __init__(self, plant: Plant, faces: Mapping[str, ProtocolFace], basis: Callable[[str], str]) -> None:
        self._plant, self._faces = plant, faces
        self.basis = cache(basis)

    def rows(self, battery: str) -> dict[tuple[str, str], PointRow]:
        """By unit and signal: those on a protocol, a site meter's among them, and then the battery's others."""
        found: dict[tuple[str, str], dict[str, list[Point]]] = {}
        for protocol, face in self._faces.items():
            for point in face.points(battery):
                found.setdefault((point.unit, point.signal), {}).setdefault(protocol, []).append(point)
        for name in self._plant.ders[battery].signal_names():
            found.setdefault((battery, name), {})
        return {
            (unit, name): PointRow(
                unit=unit,
                signal=name,
                points=points,
                basis=self._basis_of(unit, name),
                declared=self._plant.unit(unit).signals.get(name) or _stand_in(name, points),
            )
            for (unit, name), points in found.items()
        }

    def changed_since(self, earlier: "PointTable", battery: str) -> list[Retest]:
        before, after = earlier.rows(battery), self.rows(battery)
        changes = []
        for unit, signal in after | before:
            old, new = before.get((unit, signal)), after.get((unit, signal))
            name = signal if unit == battery else f"{unit}: {signal}"
            if new is None or not new.points:
                changes += [Retest(name, old.addresses, "no longer served")] if old and old.points else []
            elif old is None or not old.points:
                changes.append(Retest(name, new.addresses, "newly served"))
            elif old.basis != new.basis:
                changes.append(Retest(name, new.addresses, "its meter changed"))
            elif old.fingerprint != new.fingerprint:
                changes.append(Retest(name, new.addresses, "its address, scale or class changed"))
        return changes

    def _basis_of(self, unit: str, signal: str) -> str:
        meters = self._plant.meters
        may_use_first_meter = meters and unit in self._plant.ders and signal.startswith("meter.")
        return self.basis(unit) + (self.basis(meters[0].name) if may_use_first_meter else "")
