"""Alarms, in MESA's three priorities."""

from enum import IntEnum
from typing import NamedTuple


class Priority(IntEnum):
    URGENT = 1
    """Power may be wrong, or cannot be controlled."""
    WARNING = 2
    """It works, but with less than it should have."""
    NOTICE = 3


class Alarm(NamedTuple):
    name: str
    priority: Priority
    message: str
    since_s: float
    """UTC."""
