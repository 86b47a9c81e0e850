"""Reads a flexibility request: the paper's Table 3, with a row for each location and step."""

from datetime import UTC, tzinfo
from itertools import pairwise
from pathlib import Path

from gateway.base import tables
from gateway.base.errors import BadInput
from gateway.base.text import read_text
from gateway.offers.model import SITE, Row, Span, iso

COLUMNS = ("location", "from", "to", "import_limit_kw", "export_limit_kw", "up_kw", "down_kw")
MAX_REQUEST_BYTES = 4 * 2**20
MAX_ROWS = 20_000
MAX_KW = 1e8


def read_requests(path: Path, zone: tzinfo = UTC) -> list[Row]:
    return parse_requests(read_text(path, MAX_REQUEST_BYTES), path, zone)


def parse_requests(text: str, file: Path | str, zone: tzinfo = UTC) -> list[Row]:
    """The rows in order of time. A time without an offset is in `zone`."""
    table = tables.Table(text, file, COLUMNS, others=True, max_rows=MAX_ROWS)
    rows = sorted((_row(row, zone) for row in table.rows), key=lambda row: (row.span.start_s, row.line))
    if not any(row.asked_kw for row in rows):
        raise table.error("no row asks for anything; give up_kw or down_kw in at least one")
    for earlier, later in pairwise(sorted(rows, key=lambda row: row.location)):
        if earlier.location == later.location and earlier.span.overlaps(later.span):
            problem = f"this row and line {earlier.line} overlap at {iso(later.span.start_s)} for {later.location}"
            raise BadInput(f"{problem}; give each time one row", file=file, line=later.line)
    return rows


def _row(row: tables.Row, zone: tzinfo) -> Row:
    location = row.text("location")
    if not location or location == SITE:
        raise row.error("column location: name the commercial location in every row")
    span = Span(*(row.time(column, zone, series="location").timestamp() for column in ("from", "to")))
    if span.end_s <= span.start_s:
        raise row.error(f"'to' ({iso(span.end_s)}) is not after 'from' ({iso(span.start_s)}); correct one of them")
    if span.start_s < 0 or span.start_s % 1 or span.end_s % 1:
        raise row.error("a schedule cannot hold this time; give whole seconds, in 1970 or later")
    up_kw, down_kw = _size(row, "up_kw", 0.0), _size(row, "down_kw", 0.0)
    if up_kw and down_kw:
        raise row.error("up_kw and down_kw contradict each other: both are asked for at once; set one of them to 0")
    return Row(
        location=location,
        span=span,
        import_limit_kw=_size(row, "import_limit_kw"),
        export_limit_kw=_size(row, "export_limit_kw"),
        asked_kw=down_kw - up_kw,
        line=row.line,
    )


def _size(row: tables.Row, column: str, default: float | None = None) -> float:
    size = row.number(column, default)
    if size < 0:
        raise row.error(f"column {column}: {size:g} is negative; give a size, as the column names the direction")
    if size > MAX_KW:
        raise row.error(f"column {column}: {size:g} is above {MAX_KW:g}; give it in kilowatts")
    return size
