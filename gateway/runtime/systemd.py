"""Readiness and the watchdog, as sd_notify(3) describes them. Outside systemd this does nothing."""

import asyncio
import logging
import os
import socket

log = logging.getLogger(__name__)


def notify(state: str) -> None:
    if not (address := os.environ.get("NOTIFY_SOCKET")):
        return
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as manager:
            manager.sendto(state.encode(), "\0" + address[1:] if address.startswith("@") else address)
    except OSError as error:
        log.warning("systemd could not be told %s: %s", state, error)


async def feed_watchdog() -> None:
    """It runs on the control loop, so a loop that hangs gets the gateway restarted."""
    period_us = os.environ.get("WATCHDOG_USEC", "")
    while period_us.isdigit():
        notify("WATCHDOG=1")
        await asyncio.sleep(int(period_us) / 3e6)
