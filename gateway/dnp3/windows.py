"""The curve and schedule windows: one field of the selected curve or schedule at a time."""

from typing import Any

SELECTOR = "@"
"""The mark of a row that selects what its window shows."""
SLOTS = {"curve": 20, "schedule": 20}


def window_of(template: str) -> str | None:
    """The window whose selector completes a signal name such as `curve.{curve}`."""
    return next((window for window in SLOTS if f"{{{window}}}" in template), None)


def field_of(field: str, number: int, value: Any) -> Any:
    return getattr(value, field)


def with_field(field: str, number: int, value: Any, new: int) -> Any:
    return value._replace(**{field: new})
