"""One entry of `dnp3.point_lists` that has a file: its rows, its heartbeat, and what `check` says of it."""

from collections.abc import Iterator, Mapping, Sequence

from gateway.base.errors import BadInput
from gateway.der.commands.request import Write
from gateway.der.plant import Plant
from gateway.dnp3.lists.heartbeat import HeartbeatWatch, Memory
from gateway.dnp3.lists.names import Names
from gateway.dnp3.lists.points import ListPoints, units_of
from gateway.dnp3.lists.review import review, write_problems
from gateway.dnp3.lists.rows import HEARTBEAT, ListFile
from gateway.dnp3.profile import OUTPUT_KINDS
from gateway.dnp3.section import MasterSection, PointListSection
from gateway.dnp3.sources import Heartbeat, SignalSource


class ServedList:
    def __init__(
        self,
        name: str,
        entry: PointListSection,
        plant: Plant,
        *,
        names: Names,
        masters: Sequence[MasterSection],
        memory: Memory,
    ) -> None:
        """Raises BadInput, which has no file where the fault is in the site file's entry."""
        assert entry.file is not None
        self.name, self._plant = name, plant
        file = ListFile(entry.content, entry.file, names, plant.units)
        self._rows = list(file.rows.values())
        try:
            self._on_loss = _on_loss(entry, names)
        except BadInput as error:
            raise BadInput(f"on_loss: {error.problem}") from None
        self.warnings = [*file.warnings, *review(self._rows, plant), *self._check_heartbeat(entry)]
        self.warnings += (BadInput(f"on_loss: {problem}") for problem in write_problems(self._on_loss, plant))
        for old, new in names.renamed.items():
            self.warnings.append(BadInput(f"it names {old}, which is now {new}; change that before `formerly` goes"))
        outputs = (row.point for row in self._rows if row.point.kind in OUTPUT_KINDS)
        self.heartbeat = HeartbeatWatch(
            name,
            plant,
            timeout_s=entry.heartbeat_timeout_s,
            on_loss=self._on_loss,
            masters=masters,
            commanded={unit for point in outputs for unit in units_of(point)},
            memory=memory,
        )

    def points(self) -> ListPoints:
        """With the units that the site has now."""
        return ListPoints(self.name, (row.point for row in self._rows), self._plant)

    def effects_of(self, owners: Mapping[str, str | None]) -> Iterator[str]:
        """What the masters would notice of a topology with these batteries, each with its owner.

        Raises BadInput if it lacks one that the list names.
        """
        for name, der in self._plant.ders.items():
            if name not in owners:
                users = [row.point.name for row in self._rows if name in units_of(row.point)]
                if users := users + ["on_loss"] * any(write.unit == name for write in self._on_loss):
                    raise BadInput(f"the point list {self.name} still needs {name} at {users[0]}, so change that first")
            elif owners[name] and not der.battery.owner:
                lost = {
                    where: None for where, write in self._writes() if write.unit == name and self._gives_target(write)
                }
                if lost:
                    yield f"{', '.join(lost)} of the point list {self.name} can no longer give {name} a target"

    def _writes(self) -> Iterator[tuple[str, Write]]:
        for row in self._rows:
            if row.point.kind in OUTPUT_KINDS and isinstance(source := row.point.source, SignalSource):
                yield from ((row.point.name, each) for each in (Write(source.unit, source.signal, None), *source.also))
        yield from (("on_loss", write) for write in self._on_loss)

    def _gives_target(self, write: Write) -> bool:
        return self._plant.units[write.unit].signals[write.signal].gives_target and write.value is not False

    def _check_heartbeat(self, entry: PointListSection) -> list[BadInput]:
        """Returns the warnings."""
        rows = [row for row in self._rows if isinstance(row.point.source, Heartbeat)]
        outputs = [row for row in rows if row.point.kind in OUTPUT_KINDS]
        if not outputs:
            if rows:
                raise rows[0].error(f"it has nothing to echo; add an output with the signal {HEARTBEAT}")
            if entry.heartbeat_timeout_s is not None:
                raise BadInput(
                    f"heartbeat_timeout_s needs a heartbeat; give an output of the list the signal {HEARTBEAT}"
                )
            return []
        first = outputs[0].point
        if len(outputs) > 1:
            raise outputs[1].error(f"{first.name} is the heartbeat already; a list has one")
        for row in rows:
            if row.point.kind[0] != first.kind[0]:
                raise row.error(f"it cannot echo {first.name}; use {first.kind[0]}I")
        if entry.heartbeat_timeout_s is None:
            return [outputs[0].error("nothing happens when the heartbeat stops; give the list a `heartbeat_timeout_s`")]
        return []


def _on_loss(entry: PointListSection, names: Names) -> list[Write]:
    written = entry.on_loss
    if isinstance(written, dict):
        return [names.write(name, value) for name, value in written.items()]
    return [write for text in ([written] if isinstance(written, str) else written) for write in names.writes(text)]
