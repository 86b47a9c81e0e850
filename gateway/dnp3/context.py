"""What all outstations share."""

from typing import NamedTuple

from gateway.dnp3.feed import Feed
from gateway.dnp3.section import Dnp3Section
from gateway.dnp3.time_sync import TimeSync
from gateway.dnp3.traffic import Traffic
from gateway.dnp3.turns import Turns


class Context(NamedTuple):
    section: Dnp3Section
    feed: Feed
    traffic: Traffic
    time: TimeSync
    changes: Turns
    """Runs the jobs that show queued changes."""
    reports: Turns
    """Runs the jobs that send unsolicited responses, after the hold time."""
