"""What every event has."""

from dataclasses import dataclass
from random import Random
from typing import ClassVar, Self

from tools.site_sim.world import World


class Dice(Random):
    """A run's randomness, with the callers that take part in that run."""

    callers: list[str]


@dataclass(frozen=True, kw_only=True)
class Event:
    """Its fields are plain data, and say all that it does, so that a story can be replayed and shortened."""

    weight: ClassVar[float] = 0.0
    """How often it is drawn while the gateway runs. Zero is never, as for a base class."""
    weight_while_down: ClassVar[float] = 0.0
    essential: ClassVar[bool] = False
    """Each run leaves out about half of the other kinds, so that the rest meet more often."""

    @classmethod
    def draw(cls, dice: Dice, world: World) -> Self:
        return cls()

    def is_possible(self, world: World) -> bool:
        """In a shortened story, what it needs may be gone. It is then left out."""
        return bool(self.weight_while_down if world.process is None else self.weight)

    def happen(self, world: World) -> None:
        """Act on the gateway or its surroundings, and tell the model. The checks follow."""
        raise NotImplementedError
