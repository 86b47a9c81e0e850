"""Enumerations that sum up several signals."""

from typing import Any

from gateway.der.signals.signal import Quality
from gateway.iec61850.bindings.binding import QUALITY_BITS, Binding, Subject, Writes, view
from gateway.iec61850.model.datatypes import QualityBits

Rules = tuple[tuple[dict[str, bool], int], ...]


class Summary(Binding):
    """The ordinal of the first rule whose flags are all supported and as given, else `otherwise`."""

    rules: Rules
    otherwise: int
    quality_from = ""

    def __init__(self, _: str) -> None:
        self.signals = tuple(dict.fromkeys(signal for flags, _ in self.rules for signal in flags))
        self.signals += (self.quality_from,) if self.quality_from else ()

    @property
    def stands_for(self) -> tuple[str, ...]:
        return self.targets

    def shows_forced(self, signal: str) -> bool:
        return any(signal in flags for flags, _ in self.rules)

    def read(self, subject: Subject) -> tuple[Any, int]:
        der, read = subject.der, subject.der.read
        quality = QUALITY_BITS[read(self.quality_from)[1]] if self.quality_from else QualityBits.GOOD
        if der.forced and any(map(self.shows_forced, der.forced)):
            quality = QUALITY_BITS[Quality.FORCED]
        for flags, ordinal in self.rules:
            for signal, wanted in flags.items():
                if read(signal)[0] is not wanted or not der.supports(signal):
                    break
            else:
                return ordinal, quality
        return self.otherwise, quality


@view("health")
class Health(Summary):
    rules = (({"battery.stale": True}, 3), ({"alarms.priority_1": True}, 3), ({"alarms.priority_2": True}, 2))
    otherwise = 1


@view("operating_state")
class OperatingState(Summary):
    """DERStateKind. Its "blocked" and "maintenance" say "disconnected", so a battery that runs on is "running"."""

    rules = (
        ({"run.starting": True}, 2),
        ({"run.stopping": True}, 8),
        *(
            ({state: True} | halt, ordinal)
            for state, ordinal in (("state.maintenance", 10), ("state.lockout", 9))
            for halt in ({"run.stopped": True}, {"switch.closed": False})
        ),
        ({"run.stopped": True}, 3),
        ({"switch.closed": False}, 3),
    )
    otherwise = 6
    quality_from = "battery.full"  # any reading would do: nothing is known of a battery that does not answer


@view("transition")
class Transition(Summary):
    """DERStateTransitionKind. It reads as the command that explains the present state."""

    rules: Rules = (
        ({"state.maintenance": True}, 7),
        ({"state.lockout": True}, 5),
        ({"run.stopped": True}, 9),
        ({"run.stopping": True}, 9),
        ({"switch.close": False}, 3),
    )
    otherwise = 1
    commands: tuple[tuple[int, str, bool], ...] = (
        (1, "run.start", True),
        (2, "switch.close", True),
        (3, "switch.close", False),
        (5, "state.lockout", True),
        (6, "state.lockout", False),
        (7, "state.maintenance", True),
        (8, "state.maintenance", False),
        (9, "run.stop", True),
    )
    targets = tuple(dict.fromkeys(signal for _, signal, _ in commands))

    def writes(self, subject: Subject, value: Any) -> Writes:
        return [(signal, flag) for ordinal, signal, flag in self.commands if ordinal == value]


@view("cease_state")
class CeaseState(Summary):
    """CeasetoEnergizeStateKind."""

    rules = (
        ({"run.stopping": True}, 3),
        ({"run.starting": True}, 6),
        ({"run.stopped": True, "run.start_permitted": True}, 5),
        ({"run.stopped": True}, 4),
        ({"run.stop_permitted": True}, 2),
    )
    otherwise = 1


@view("cease_transition")
class CeaseTransition(Transition):
    """CeasetoEnergizeStateTransitionKind."""

    rules = (({"run.stopped": True}, 1), ({"run.stopping": True}, 1))
    otherwise = 2
    commands = ((1, "run.stop", True), (2, "run.start", True))
    targets = ("run.stop", "run.start")
