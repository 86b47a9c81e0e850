"""Calls a master that listens, and calls again whenever the connection ends."""

import asyncio
import random
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from gateway.base.section import Address
from gateway.dnp3.connection import Connection
from gateway.dnp3.traffic import Traffic

if TYPE_CHECKING:
    import ssl

FIRST_WAIT_S, LONGEST_WAIT_S = 1.0, 60.0
CONNECT_WITHIN_S = 20.0


def waits_s() -> Iterator[float]:
    """Each is up to a quarter shorter, so that the sites that lost one master do not all call it at the same moment."""
    wait_s = FIRST_WAIT_S
    while True:
        yield wait_s * random.uniform(0.75, 1)
        wait_s = min(2 * wait_s, LONGEST_WAIT_S)


async def keep_dialling(
    address: Address,
    new_connection: Callable[[], Connection],
    traffic: Traffic,
    tls: "ssl.SSLContext | None",
    certificate_name: str | None,
) -> None:
    """Until it is cancelled. The master's certificate must hold `certificate_name`, or else the host's name."""
    loop, waits = asyncio.get_running_loop(), waits_s()
    name = None if tls is None else certificate_name or address.host
    while True:
        try:
            async with asyncio.timeout(CONNECT_WITHIN_S):
                _, connection = await loop.create_connection(new_connection, *address, ssl=tls, server_hostname=name)
        except (OSError, UnicodeError) as error:  # the second, for a host name that cannot be looked up
            why = str(error) or "it does not answer"
            traffic.note(str(address), None, f"the master at {address} cannot be reached ({why}); trying again")
        else:
            await connection.ended.wait()
            if connection.addresses is not None:  # one that only hangs up is called ever more rarely
                waits = waits_s()
        await asyncio.sleep(next(waits))
