"""What modes, leases and strategies ask for, and what the arbiter makes of it."""

import math
from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from typing import NamedTuple

from gateway.der.basics.roles import Origin


class Tier(IntEnum):
    """Lower wins. Above them all stand stops, and the limits of the device, the charge and the site."""

    EMERGENCY = 2
    MODE = 3
    LEASE = 4
    STRATEGY = 5


class Rule(Enum):
    """How a MESA mode's demand combines with those of the other modes."""

    REPLACES = auto()
    """It stands alone: the best priority wins."""
    ADDS = auto()
    """It adds to the others that add."""
    CAPS = auto()
    """Its upper bound holds the emergency modes too."""


@dataclass(slots=True)
class Demand:
    """In watts, or in vars if `reactive`. Positive is discharge, and vars injected."""

    source: str
    """As `decided_by` shows it."""
    tier: Tier
    priority: int = 0
    order: int = 0
    """Breaks a tie in priority."""
    target: float | None = None
    adjustment: float = 0.0
    lower: float = -math.inf
    upper: float = math.inf
    reactive: bool = False
    origin: Origin | None = None
    rule: Rule = Rule.REPLACES
    answers_meter: int = 0
    """The number of the site meter whose load it follows, if any."""


class Decision(NamedTuple):
    power_w: float = 0.0
    reactive_var: float = 0.0
    requested_w: float = 0.0
    """Before any bound or limit."""
    decided_by: str = "idle"
    """The demand or the limit that set `power_w`."""
    tier: Tier | None = None
    """Of the demand that asked for the power. None where nothing asks for anything."""
    origin: Origin | None = None


IDLE = Decision()
