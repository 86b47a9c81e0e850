"""Walks up from a battery, to the aggregates and partitions that are made of it."""

from gateway.bal.battery import Battery
from gateway.bal.partition import Splitter


def with_all_above(battery: Battery) -> list[Battery]:
    """This battery, and each that it is a part of."""
    found, waiting = {battery: None}, [battery]
    while waiting:
        owner = waiting.pop().owner
        for above in owner.partitions if isinstance(owner, Splitter) else [owner]:
            if isinstance(above, Battery) and above not in found:
                found[above] = None
                waiting.append(above)
    return list(found)
