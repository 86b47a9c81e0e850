"""Says what is wrong with a request's fields, in words that the console can show to a person."""

from collections.abc import Mapping, Sequence
from typing import Any

_MAX_LISTED_FAULTS = 5
_MAX_NAME_CHARS = 100
_PHRASES = {
    "missing": "is missing",
    "extra_forbidden": "is not known here",
    "string_too_short": "must not be empty",
    "string_too_long": "may have at most {max_length} characters",
    "string_pattern_mismatch": "holds characters that are not allowed",
    "too_short": "must not be empty",
    "too_long": "may have at most {max_length} entries",
    "greater_than": "must be more than {gt:g}",
    "greater_than_equal": "must be at least {ge:g}",
    "less_than": "must be less than {lt:g}",
    "less_than_equal": "must be at most {le:g}",
    "literal_error": "must be {expected}",
    "enum": "must be {expected}",
    "string_type": "must be text",
    "timezone_aware": "must name its timezone, as in 2030-01-01T12:00:00Z",
    "json_invalid": "is not valid JSON",
    **dict.fromkeys(("float_type", "float_parsing", "finite_number"), "must be a number"),
    **dict.fromkeys(("int_type", "int_parsing", "int_from_float"), "must be a whole number"),
    **dict.fromkeys(("bool_type", "bool_parsing"), "must be true or false"),
    **dict.fromkeys(("datetime_type", "datetime_parsing", "datetime_from_date_parsing"), "must be a date and time"),
}
"""By pydantic's type of error."""


def explain_faults(faults: Sequence[Mapping[str, Any]]) -> str:
    return "; ".join(map(_explain, faults[:_MAX_LISTED_FAULTS]))


def _explain(fault: Mapping[str, Any]) -> str:
    path = () if fault["type"] == "json_invalid" else fault["loc"][1:]  # the first part is "body", "query" or "path"
    parts = [f"number {part + 1}," if isinstance(part, int) else part for part in path]
    name = " ".join(parts).removesuffix(",")[:_MAX_NAME_CHARS] or "the request"
    if (phrase := _PHRASES.get(fault["type"])) is None:
        return f"{name}: {fault['msg'].removeprefix('Value error, ')}"
    return f"{name} {phrase.format_map(fault.get('ctx', {}))}"
