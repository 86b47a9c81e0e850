"""The further messages between a fleet's head-end and its sites. The rules of `messages` hold here too."""

from pydantic import Field

from gateway.net.messages import (
    ByBattery,
    Count,
    Description,
    Message,
    ReportedState,
    Signed,
    Text,
    Word,
)

MAX_READINGS_PER_BATCH = 500


class Beacon(Message):
    """The head-end's clock. A site dates its reports by it, so that a delay on the way shows as age."""

    head_end: Word
    clock_s: Signed
    send_catalog: bool = False


class Catalog(Message):
    """The batteries that a site offers. It is sent when it changes, and when the head-end asks."""

    revision: Word
    batteries: ByBattery[Description]


class SiteReport(Message):
    gateway: Word
    clock_s: Signed
    head_end: Word
    head_end_clock_s: Signed
    """The head-end's clock when this was made, or earlier."""
    period_s: float = Field(gt=0, le=3600)
    revision: Word
    batteries: ByBattery[ReportedState]
    delivered_wh: dict[Word, Signed] = Field(default={}, max_length=100, fail_fast=True)
    """The energy of each dispatch, since the site's gateway started."""
    urgent: bool = False
    """A setting has changed, such as a reserve."""


class HistoryBatch(Message):
    number: Count
    after: Text
    cursor: Text
    """The site's own marks for where the batch starts and ends."""
    readings: list[dict[Word, Signed | Text | None]] = Field(max_length=MAX_READINGS_PER_BATCH)


class Resend(Message):
    """The broker lost a batch. The site goes back to the last one that arrived in order."""

    number: Count
    cursor: Text
