"""The signals that would end the process, and so must end it in order."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager

_ALWAYS = (signal.SIGTERM, signal.SIGINT)
# Not SEGV, BUS, FPE or ILL: after a handler, the faulty instruction would only run again. Python ignores PIPE and XFSZ.
_NAMES = (
    "HUP",
    "QUIT",
    "USR1",
    "USR2",
    "ALRM",
    "VTALRM",
    "PROF",
    "XCPU",
    "POLL",
    "PWR",
    "STKFLT",
    "ABRT",
    "SYS",
    "TRAP",
)


def ending_signals() -> list[int]:
    """The signals that stop the gateway. One that its parent set to be ignored, as `nohup` does, is left out."""
    known = signal.Signals.__members__
    numbers: list[int] = [known[f"SIG{name}"] for name in (*_NAMES, "BREAK") if f"SIG{name}" in known]
    if "SIGRTMIN" in known:
        numbers += range(known["SIGRTMIN"], known["SIGRTMAX"] + 1)
    return [*_ALWAYS, *(number for number in numbers if signal.getsignal(number) != signal.SIG_IGN)]


@contextmanager
def noting_signals() -> Iterator[list[int]]:
    """Collect these signals in a list, until an event loop can handle them."""
    received: list[int] = []
    before = {number: signal.signal(number, lambda got, _: received.append(got)) for number in ending_signals()}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
