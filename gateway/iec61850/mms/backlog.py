"""The buffer of a buffered report block: entries with rising ids, and a mark at the next one to send."""

from gateway.iec61850.data.content import Content

_ENTRY_OVERHEAD_BYTES = 200  # what Python needs to hold one
_IDS_IN_A_MS = 1 << 21


class Backlog:
    __slots__ = ("_bytes", "_entries", "_first_id", "_next_id", "_overflowed")

    def __init__(self, started_s: float) -> None:
        # Ids start from the time, so that one from before a restart is not mistaken for a new entry.
        self._first_id = self._next_id = int(started_s * 1000) * _IDS_IN_A_MS + 1
        self._entries: list[Content] = []
        self._bytes = 0
        self._overflowed = False

    def append(self, content: Content, limit_bytes: int) -> None:
        entries, held_bytes = self._entries, self._bytes + len(content[1]) + _ENTRY_OVERHEAD_BYTES
        while held_bytes > limit_bytes and entries:
            held_bytes -= len(entries.pop(0)[1]) + _ENTRY_OVERHEAD_BYTES
            self._first_id += 1
        entries.append(content)
        self._bytes = held_bytes

    @property
    def has_unsent(self) -> bool:
        return bool(self._entries) and self._next_id < self._first_id + len(self._entries)

    def take(self) -> tuple[Content, int, bool]:
        """The next entry to send, its id, and whether entries were lost before it."""
        entry_id = max(self._next_id, self._first_id)
        overflowed = self._overflowed or self._next_id < entry_id
        self._next_id, self._overflowed = entry_id + 1, False
        return self._entries[entry_id - self._first_id], entry_id, overflowed

    @property
    def newest(self) -> tuple[int, float]:
        """The id and time of the last entry, or zeros."""
        return (self._first_id + len(self._entries) - 1, self._entries[-1][2]) if self._entries else (0, 0.0)

    def resume_after(self, entry_id: int) -> bool:
        """Zero means from the oldest. So does an id that is not here, which also shows as an overflow."""
        if self._first_id - 1 <= entry_id < self._first_id + len(self._entries):
            self._next_id, self._overflowed = entry_id + 1, False
            return True
        self._overflowed |= bool(entry_id) or self._next_id < self._first_id
        self._next_id = self._first_id
        return not entry_id

    def purge(self) -> None:
        # One id is skipped, so that a client cannot resume across the gap unawares.
        self._first_id = self._next_id = self._first_id + len(self._entries) + 1
        self._entries, self._bytes, self._overflowed = [], 0, False
