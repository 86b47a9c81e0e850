"""What a session needs from outside: its options, and the outstation that it speaks for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from py1815.application import ObjectHeader
from py1815.control import CommandStatus

from gateway.dnp3.controls import WireWrite


@dataclass(frozen=True, slots=True, kw_only=True)
class Options:
    outstation_address: int
    master_address: int
    select_timeout_s: float
    confirm_timeout_s: float
    analog_event_variation: int
    broadcast_controls: bool
    sets_time: bool
    unsolicited: bool
    unsolicited_timeout_s: float
    unsolicited_retries: int | None


class Owner(Protocol):
    """A method refuses a whole request by raising `UnknownObject` or `ParameterError`."""

    def catch_up(self) -> None:
        """Bring the values and the events up to date."""

    def indications(self) -> int:
        """The IIN bits for local control and device trouble."""

    def read_blocks(self, headers: Sequence[ObjectHeader]) -> list[bytes]:
        """All but events, in blocks that each fit a fragment."""

    def select(self, writes: Sequence[WireWrite]) -> list[CommandStatus]: ...

    def operate(self, writes: Sequence[WireWrite]) -> list[CommandStatus]: ...

    def freeze(self, headers: Sequence[ObjectHeader], *, clear: bool) -> None: ...

    def assign_classes(self, assignments: Sequence[tuple[int, ObjectHeader]]) -> None:
        """Each class, with the points that it is given to."""

    def write_deadbands(self, deadbands: Sequence[tuple[int, float]]) -> None:
        """Each analog input's index, with its deadband."""

    def set_time(self, utc_ms: int) -> None: ...

    def restart(self) -> None: ...

    def note(self, text: str) -> None:
        """Explain to the site's people why something was refused or dropped."""
