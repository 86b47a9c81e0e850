"""One measured result."""

from typing import NamedTuple


class Figure(NamedTuple):
    name: str
    value: float
    unit: str
    """Such as "ms", "MB", or "x opendnp3" for a ratio."""
    at_most: float | None = None
    at_least: float | None = None
    """The target, where there is one."""

    @property
    def met(self) -> bool:
        return (self.at_most is None or self.value <= self.at_most) and (
            self.at_least is None or self.value >= self.at_least
        )
