"""Times as text."""

from datetime import UTC, datetime


def utc_text(utc_s: float, timespec: str = "seconds") -> str:
    """RFC 3339, ending in Z."""
    return datetime.fromtimestamp(utc_s, UTC).isoformat(timespec=timespec).replace("+00:00", "Z")
