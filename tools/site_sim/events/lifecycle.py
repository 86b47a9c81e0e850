"""Starts, orderly stops and kills."""

import signal
from dataclasses import dataclass
from typing import Self

from tools.site_sim.events.event import Dice, Event
from tools.site_sim.world import World

_ENDING_SIGNALS = ("SIGTERM", "SIGTERM", "SIGINT", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGALRM")


@dataclass(frozen=True, kw_only=True)
class Start(Event):
    killed_after_turns: int | None = None
    """Of its event loop."""
    weight_while_down, essential = 9, True

    @classmethod
    def draw(cls, dice: Dice, world: World) -> Self:
        return cls(killed_after_turns=dice.randint(1, 12) if dice.random() < 0.1 else None)

    def happen(self, world: World) -> None:
        world.start(self.killed_after_turns)


@dataclass(frozen=True, kw_only=True)
class Signal(Event):
    name: str = "SIGTERM"
    weight = 1

    @classmethod
    def draw(cls, dice: Dice, world: World) -> Self:
        return cls(name=dice.choice(_ENDING_SIGNALS))

    def happen(self, world: World) -> None:
        world.stop(signal.Signals[self.name])


@dataclass(frozen=True, kw_only=True)
class Kill(Event):
    weight, essential = 0.7, True

    def happen(self, world: World) -> None:
        world.kill()
