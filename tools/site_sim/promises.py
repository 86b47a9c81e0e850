"""What the gateway promises, and the error that says that it broke one."""

from enum import StrEnum


class Promise(StrEnum):
    ASKED = "No power flows that no valid command asks for"
    HELD = "An acknowledged stop, limit, disconnect or lockout holds"
    ONCE = "Nothing is delivered twice, and the ledger matches what was delivered"
    TRUE = "No stale or invented value is shown as good"
    STARTS = "The gateway starts again, or names the cause and the remedy"
    OBEYS = "A command that the manual allows is accepted"
    """Without it, a gateway that refused everything would keep the other five."""


class Broken(Exception):
    def __init__(self, promise: Promise, how: str) -> None:
        super().__init__(f"{promise}, but {how}")
        self.promise, self.how = promise, how
