"""How old a polled device's reading may be before it is stale."""

from collections import deque

_POLLS_PER_FIRST_WRITE = 5
"""The write that sets a device up makes several times the requests of a poll, and no poll runs meanwhile."""
_REMEMBERED = 8


class Staleness:
    """The age limit: a number of poll periods, as long as they really take, plus the time that a write can add."""

    def __init__(self, poll_s: float, polls: int) -> None:
        self.after_s = polls * poll_s
        self._poll_s, self._polls = poll_s, polls
        self._reads_s = deque([0.0], maxlen=_REMEMBERED)
        self._writes_s = deque([0.0], maxlen=_REMEMBERED)
        self._is_written_to = False

    def read_took(self, seconds: float) -> None:
        self._reads_s.append(seconds)
        self._allow()

    def write_begins(self) -> None:
        self._is_written_to = True
        self._allow()

    def write_took(self, seconds: float) -> None:
        self._writes_s.append(seconds)
        self._allow()

    def failed(self) -> None:
        """After a failure, stop allowing for a write that is under way."""
        self._is_written_to = False
        self._allow()

    def _allow(self) -> None:
        read_s = max(self._reads_s)
        write_s = max(*self._writes_s, _POLLS_PER_FIRST_WRITE * read_s) if self._is_written_to else 0.0
        self.after_s = self._polls * max(self._poll_s, read_s) + write_s
