"""One entry of `dnp3.point_lists` that has a profile."""

from collections.abc import Iterator, Mapping

from gateway.der.plant import Plant
from gateway.dnp3.ieee.file import read_profile
from gateway.dnp3.ieee.points import ProfilePoints
from gateway.dnp3.section import PointListSection


class ServedProfile:
    def __init__(self, name: str, entry: PointListSection, plant: Plant, *, omit_unsupported: bool) -> None:
        """Raises BadInput."""
        assert entry.battery is not None
        self._name, self._entry, self._battery = name, entry, entry.battery
        self._plant, self._omit_unsupported = plant, omit_unsupported
        self._file = read_profile(entry.content, entry.path)

    def points(self) -> ProfilePoints | None:
        """With the members that the battery has now. None while it is not there."""
        der = self._plant.ders.get(self._battery)
        return None if der is None else ProfilePoints(self._name, der, self._file, self._entry, self._omit_unsupported)

    def notes(self) -> list[str]:
        if (points := self.points()) is None:
            return [f"a live change of the topology has removed {self._battery}, so the outstation does not answer"]
        return list(points.notes())

    def effects_of(self, owners: Mapping[str, str | None]) -> Iterator[str]:
        """What its masters would notice of a topology with these batteries, each with its owner."""
        if (der := self._plant.ders.get(self._battery)) is None:
            return
        if der.name not in owners:
            yield f"the outstation {self._name} stops answering, as {der.name} goes"
        elif owners[der.name] and not der.battery.owner:
            yield f"the outstation {self._name} loses its targets, as {der.name} takes them from {owners[der.name]}"
