"""The life of a driver that does I/O."""

from typing import Protocol, runtime_checkable


@runtime_checkable
class Runnable(Protocol):
    async def first_contact(self) -> None:
        """Try once to read the device, writing no setpoint. Returns in bounded time, whether it answered or not."""

    async def run(self) -> None:
        """Poll and write until cancelled."""

    async def shut_down(self) -> None:
        """After `run` was cancelled: command zero, unless the setpoint is passive, and close. Bounded in time."""
