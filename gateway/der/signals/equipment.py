"""Units that store no energy, such as a site meter."""

from abc import ABC, abstractmethod
from typing import ClassVar

from gateway.der.basics.moment import Moment
from gateway.der.signals.signal import Scope
from gateway.der.signals.unit import Unit


class Equipment(Unit, ABC):
    """`Plant.add_equipment` puts it into every pass. Like any unit, it takes commands, publishes and has alarms.

    It is in the site's state, so a lockout of the site refuses its commands.
    """

    scope: ClassVar[Scope] = Scope.EQUIPMENT

    @abstractmethod
    def sample(self, now_s: float) -> None:
        """Take up the device's newest reading, before any battery decides. `now_s` is on the monotonic clock.

        The pass goes on if this raises, so the last reading must not be left looking fresh.
        """

    def act(self, now: Moment) -> None:
        """Give the device what its settings ask for, after the batteries have their setpoints."""
