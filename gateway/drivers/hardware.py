"""What a hardware driver implements. `polling` does the rest: timing, reconnecting, rewriting and stopping."""

import math
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Iterable, Mapping
from typing import Generic, NamedTuple, TypeVar

from gateway.bal.device import Reading, Setpoint
from gateway.bal.meter import MeterReading
from gateway.bal.status import Ratings

UNKNOWN = math.nan
"""For the state of charge of a `Reading`, where the device does not give it."""

STEP_LIMIT_S = 60.0

OwnerSettings = Mapping[str, float]
"""What a device held before the gateway took it over, by names that its driver chooses."""

AnyReading = TypeVar("AnyReading")


def is_rated(ratings: Ratings) -> bool:
    return bool(ratings.capacity_wh and (ratings.max_charge_w or ratings.max_discharge_w))


async def stop_by_every_means(
    setpoint: Setpoint, halt: Callable[[], Awaitable[None]], disconnect: Callable[[], Awaitable[None]]
) -> None:
    """Halt and disconnect, as far as the setpoint asks. Call it in a `finally`, so that no refusal keeps a stop out."""
    try:
        if setpoint.stopped:
            await halt()
    finally:
        if not setpoint.connected:
            await disconnect()


class RawValue(NamedTuple):
    """One line of `bal-gateway probe`: what was on the wire, beside what it was taken to mean."""

    name: str
    address: str
    raw: str
    value: float | str | None
    swapped: float | None = None
    """The value if its words were in the other order."""
    code: float | None = None
    """The number behind a `value` that is the name of a state."""


class Hardware(ABC, Generic[AnyReading]):
    """Its methods are called one at a time, and raise `DeviceError`. Making one does no I/O."""

    can_reset_faults: bool = False
    """Set it, in `open` at the latest, for a battery, an inverter or a BMS that has `reset_faults`."""
    step_limit_s: float = STEP_LIMIT_S
    """The longest that `open` and one read or write may take together. Raise it for a very slow link."""

    @abstractmethod
    async def open(self) -> None:
        """Connect, and learn what does not change. Write nothing."""

    @abstractmethod
    async def read(self, at_s: float) -> AnyReading:
        """Read the device. `at_s` is the time to put in the reading."""

    @abstractmethod
    async def close(self) -> None:
        """Called after every failure too, even a failed `open`."""

    async def reset_faults(self) -> None:
        """Ask the device to clear its latched faults. Called once for each `run.reset_faults`."""
        raise NotImplementedError

    async def inspect(self) -> Iterable[RawValue]:
        """What lay behind the last reading."""
        return ()

    def hints(self) -> Iterable[str]:
        """What someone who commissions the device should know of the last reading."""
        return ()


MeterHardware = Hardware[MeterReading]


class BatteryHardware(Hardware[Reading]):
    ratings: Ratings
    """`open` or `read` may replace them."""
    watchdog_s: float | None = None
    """How long the device follows a setpoint that is not written again. None: for ever."""
    rewrite_s: float = 30.0
    """The longest time between writes. A third of the watchdog's time holds if that is less."""
    disturbed: bool = False
    """Set by `read` when the device no longer holds what was written, to have it written again at once."""
    wants_dc_limits: bool = False
    """For an inverter with a separate BMS: have each setpoint carry `dc_limits`, and be written when they change."""
    can_hand_back: bool = False
    """Set it, in `open` at the latest, for a device that has logic of its own and `hand_back`."""

    @abstractmethod
    async def write(self, setpoint: Setpoint) -> None:
        """Write and read back. The first write after `open` or `hand_back` also takes the device over.

        Zero means that it is held at zero.
        """

    async def renew(self, setpoint: Setpoint) -> None:
        """The setpoint that was written last is due again. Write no more than the device needs to go on with it."""
        await self.write(setpoint)

    async def read_owner_settings(self) -> OwnerSettings:
        """Read what a write may change and `hand_back` must put back. They are stored before the first write."""
        return {}

    async def hand_back(self, owner_settings: OwnerSettings) -> None:
        """Put those back, and leave the device to its own logic.

        After a crash this may be the first write, or a repeat. Settings that could not be read are missing.
        """
        raise NotImplementedError

    async def leave(self, zero: Setpoint, owner_settings: OwnerSettings | None) -> bool:
        """The gateway is stopping in order. Returns whether the device was handed back."""
        await self.release(zero)
        if owner_settings is None or zero.stopped or zero.limited or not self.can_hand_back:
            return False
        await self.hand_back(owner_settings)
        return True

    async def release(self, zero: Setpoint) -> None:
        """The last write before the gateway lets go of the device."""
        await self.write(zero)


class BmsHardware(Hardware[Reading]):
    """A separate BMS. Its readings give `power_w=None`, and its limits as `dc_limits` or in DC watts."""

    ratings: Ratings
    """From `BmsSection.ratings`. `open` or `read` may replace them."""
    has_contactor: bool = False
    """Whether it has `set_contactor`. Its readings must then give the position, as `connected`."""
    heartbeat_s: float | None = None
    """How often it needs `heartbeat`."""

    async def set_contactor(self, closed: bool) -> None:
        """Send the command, and do not wait for it to move. It is repeated while the readings show otherwise."""
        raise NotImplementedError

    async def heartbeat(self) -> None:
        raise NotImplementedError


def unused_vars(ratings: Ratings, written_max_var: float | None) -> list[str]:
    """A hint for `probe`. What a battery supports is fixed before first contact, so a var rating must be written."""
    if ratings.max_var and written_max_var is None:
        return [f"it can give vars; to offer them, add `max_var: {ratings.max_var:.0f}` to its entry"]
    return []
