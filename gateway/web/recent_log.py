"""The last lines of the log, for the support bundle."""

import logging
from collections import deque
from functools import cache

LOG_LINES = 1000
LOG_LINE_CHARS = 2000
_START_UP_LINES = 100


class RecentLog(logging.Handler):
    """Keeps the first lines too, since they say how the gateway came up."""

    def __init__(self) -> None:
        super().__init__()
        self._first: list[str] = []
        self._last: deque[str] = deque(maxlen=LOG_LINES - _START_UP_LINES)
        self._count = 0
        self.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(name)s: %(message)s"))

    @property
    def lines(self) -> list[str]:
        gap = [f"({self._count - LOG_LINES} lines left out)"] if self._count > LOG_LINES else []
        return [*self._first, *gap, *self._last]

    def emit(self, record: logging.LogRecord) -> None:
        self._count += 1
        (self._first if self._count <= _START_UP_LINES else self._last).append(self.format(record)[:LOG_LINE_CHARS])


@cache
def recent_log() -> RecentLog:
    """One for the process. It keeps what is logged from the first call on."""
    logging.getLogger().addHandler(handler := RecentLog())
    return handler
