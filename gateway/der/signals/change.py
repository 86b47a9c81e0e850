"""What a watcher of a unit is told."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from gateway.der.signals.signal import Quality


class Change(NamedTuple):
    """The signals of one unit that one pass changed, as `Unit.read` gave them then. It is safe to queue.

    A setting that was written is included even if its value is the same as before.
    """

    unit: str
    names: tuple[str, ...]
    values: tuple[Any, ...]
    qualities: tuple[Quality, ...]
    utc_s: float

    def signals(self) -> Iterator[tuple[str, Any, Quality]]:
        """Each name with its value and quality."""
        return zip(self.names, self.values, self.qualities, strict=True)


Watcher = Callable[[Change], None]
"""It is called during the pass, so it must not block or do I/O."""
