"""What curves and schedules share: up to 100 pairs of numbers, written one number at a time and in any order."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

MAX_PAIRS = 100
INT32_MAX = 2**31 - 1

Pairs = tuple[tuple[float, float], ...]


def number_at(pairs: Pairs, position: int) -> float:
    """Positions count through the pairs from 0: first X, first Y, second X. One never written is zero."""
    index, half = divmod(position, 2)
    return pairs[index][half] if index < len(pairs) else 0


def with_number(pairs: Pairs, position: int, number: float) -> Pairs:
    index, half = divmod(position, 2)
    grown = list(padded(pairs, max(index + 1, len(pairs))))
    grown[index] = (grown[index][0], number) if half else (number, grown[index][1])
    return tuple(grown)


def padded(pairs: Pairs, count: int) -> Pairs:
    return pairs[:count] + ((0, 0),) * (count - len(pairs))


def parse_pairs(name: str, given: Iterable[Any]) -> Pairs:
    pairs = list(given)
    if len(pairs) > MAX_PAIRS:
        raise ValueError(f"there are {len(pairs)} {name}, and {MAX_PAIRS} is the most")
    if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        raise TypeError(f"each of the {name} is a pair of numbers")
    return tuple((_number(name, first), _number(name, second)) for first, second in pairs)


def parse_whole(name: str, given: Any, maximum: int = INT32_MAX) -> int:
    number = _number(name, given)
    if not isinstance(number, int) or not 0 <= number <= maximum:
        raise ValueError(f"{name} is a whole number from 0 to {maximum}, not {number}")
    return number


def parse_fields(given: Any, known: tuple[str, ...]) -> Mapping[str, Any]:
    if not isinstance(given, Mapping):
        raise TypeError(f"it takes an object with {', '.join(known)}")
    for name in given:
        if name not in known:
            raise ValueError(f"it has no field {str(name)[:40]!r}; the fields are {', '.join(known)}")
    return given


def _number(name: str, given: Any) -> float:
    if isinstance(given, bool) or not isinstance(given, int | float) or not math.isfinite(given):
        raise TypeError(f"{name} must be given as finite numbers")
    if not -INT32_MAX - 1 <= given <= INT32_MAX:
        raise ValueError(f"{given:.10g} in {name} does not fit in 32 bits")
    return int(given) if given == int(given) else given
