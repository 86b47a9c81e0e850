"""Finds out whether a driver has one of the optional protocols, such as `TracksUnreadPower`."""

from collections.abc import Callable
from typing import Any, TypeGuard, TypeVar

Capability = TypeVar("Capability")
_answers: dict[tuple[type, Any], bool] = {}


def has_capability(driver: object, protocol: Callable[..., Capability]) -> TypeGuard[Capability]:
    """`isinstance`, asked once for each class of driver: on a protocol it takes longer than a battery's whole pass.

    `protocol` is typed as a callable because mypy refuses a protocol for `type[...]`.
    """
    key: tuple[type, Any] = type(driver), protocol
    if key not in _answers:
        _answers[key] = isinstance(driver, key[1])
    return _answers[key]
