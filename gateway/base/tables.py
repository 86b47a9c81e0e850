"""CSV as people really save it, and CSV that a spreadsheet opens safely."""

import csv
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import IO

from gateway.base import cells, clock_changes
from gateway.base.errors import BadInput, nearest
from gateway.base.text import read_text

MAX_TABLE_BYTES = 64 * 2**20
MAX_TABLE_LINES = 4_000_000
MAX_COLUMNS = 100_000
MAX_TITLE_LINES = 29
_MAX_SOUGHT_CHARS = 200
_DELIMITERS = ",;\t|"
_NOTES = re.compile(r"(note|comment|remark)s?", re.IGNORECASE)
_ERROR_CELL = re.compile(r"#+|#N/A|#[A-Z/0]+[!?]")


@dataclass(frozen=True, slots=True)
class Row:
    """One row of data. Each reader raises BadInput with the file, the line and the column."""

    table: "Table"
    line: int
    cells: dict[str, str]

    def error(self, problem: str) -> BadInput:
        return BadInput(problem, file=self.table.file, line=self.line)

    def text(self, column: str) -> str:
        """Empty where the cell is empty or the column is absent."""
        return self.cells.get(column, "")

    def number(self, column: str, default: float | None = None) -> float:
        """An empty cell gives the default, and is an error without one."""
        if default is not None and not self.text(column):
            return default
        try:
            return cells.parse_number(self._filled(column), lambda: self.table.decimal_mark)
        except cells.CellError as error:
            raise self.error(f"column {column}: {error}") from None

    def flag(self, column: str) -> bool:
        try:
            return cells.parse_flag(self._filled(column))
        except cells.CellError as error:
            raise self.error(f"column {column}: {error}") from None

    def time(self, column: str, zone: tzinfo = UTC, series: str = "") -> datetime:
        """A time without an offset is taken in `zone`, and the order of the rows settles an hour that comes twice.

        `series` is a column that divides the rows into sets, each with an order of its own.
        """
        table = self.table
        try:
            return cells.parse_time(
                self._filled(column),
                zone,
                lambda: table.day_first,
                lambda: table.passes(column, zone, series).get(self.line),
            )
        except cells.CellError as error:
            raise self.error(f"column {column}: {error}") from None

    def _filled(self, column: str) -> str:
        if not (text := self.text(column)):
            raise cells.CellError("the cell is empty; fill it in")
        return text


class Table:
    """A header and its rows.

    The header is the first line that names a `required` column, so titles above it are passed over.
    Headings match `required` and `optional` whatever their case and spacing. Other headings are kept as
    written if `others` is set, and are an error if not. A column of notes is passed over.
    """

    def __init__(
        self,
        text: str,
        file: Path | str,
        required: Sequence[str],
        optional: Collection[str] = (),
        others: bool = False,
        max_rows: int = MAX_TABLE_LINES,
    ) -> None:
        self.file = file
        self._passes: dict[tuple[str, tzinfo, str], dict[int, int]] = {}
        lines = self._lines(text)
        known = {_fold(name): name for name in (*required, *optional)}
        start, self.delimiter = self._find_header(lines, required)
        self.header_line = start + 1
        records = self._records(lines, start)
        headings = [known.get(_fold(cell), cell) for cell in next(records)[1]]
        self.columns = [name for name in headings if name and (name in known.values() or not _NOTES.fullmatch(name))]
        self._check_columns(required, None if others else known.values())
        rows = (self._row(line, headings, record) for line, record in records if _is_data(record, headings, known))
        self.rows = list(islice(rows, max_rows))
        if extra := next(rows, None):
            raise extra.error(f"the file may hold at most {max_rows:,} rows; split it")

    def error(self, problem: str) -> BadInput:
        """An error in the header."""
        return BadInput(problem, file=self.file, line=self.header_line)

    @cached_property
    def decimal_mark(self) -> str | None:
        """What the file's own numbers show, for cells such as 1,234 that do not show it themselves."""
        shown = self._shown(cells.decimal_mark_of)
        if not shown and self.delimiter == ",":
            return "."
        return shown.pop() if len(shown) == 1 else None

    @cached_property
    def day_first(self) -> bool | None:
        """What the file's own dates show, for cells such as 01/02/2027."""
        shown = self._shown(cells.date_order_of)
        return shown.pop() == "day" if len(shown) == 1 else None

    def passes(self, column: str, zone: tzinfo, series: str) -> dict[int, int]:
        """By line, whether a time in a repeated hour is in its first pass (0) or its second (1)."""
        if (key := (column, zone, series)) not in self._passes:
            written: dict[str, dict[int, datetime]] = {}
            for row in self.rows:
                with suppress(cells.CellError):  # reported when that row is read
                    moment = cells.parse_written_time(row.text(column), zone, lambda: self.day_first)
                    written.setdefault(row.text(series), {})[row.line] = moment
            found = self._passes[key] = {}
            for by_line in written.values():
                lines = list(by_line)
                found |= {lines[at]: fold for at, fold in clock_changes.passes(list(by_line.values()), zone).items()}
        return self._passes[key]

    def _shown(self, evidence: Callable[[str], str | None]) -> set[str]:
        columns = set(self.columns)  # not the notes
        written = {cell for row in self.rows for column, cell in row.cells.items() if column in columns}
        return {found for cell in written if (found := evidence(cell))}

    def _lines(self, text: str) -> list[str]:
        """The limits come first, since a short cell takes a hundred times its length in memory."""
        if text.count("\n") > MAX_TABLE_LINES:
            raise BadInput(f"has more than {MAX_TABLE_LINES:,} lines; split it", file=self.file)
        lines = text.split("\n")
        for number, line in enumerate(lines, 1):
            if len(line) >= MAX_COLUMNS and max(map(line.count, _DELIMITERS)) >= MAX_COLUMNS:
                raise BadInput(f"has more than {MAX_COLUMNS:,} columns; remove some", file=self.file, line=number)
        return lines

    def _find_header(self, lines: list[str], required: Sequence[str]) -> tuple[int, str]:
        wanted = {_fold(name) for name in required}
        best, best_score = (0, ","), (0, 0)
        for number, line in enumerate(lines[: MAX_TITLE_LINES + 1]):
            for delimiter in _DELIMITERS:
                headings = [_fold(cell.strip('" ')[:_MAX_SOUGHT_CHARS]) for cell in line.split(delimiter)]
                score = (len(wanted.intersection(headings)), sum(map(bool, headings)))
                if score[0] and score > best_score:
                    best, best_score = (number, delimiter), score
            if best_score[0] == len(wanted) and best_score[1] > 1:
                break
        if not best_score[0]:
            raise BadInput(f"has no header; start with a row that names {', '.join(required)}", file=self.file, line=1)
        return best

    def _records(self, lines: list[str], start: int) -> Iterator[tuple[int, list[str]]]:
        """Each with the line on which it starts."""
        first = start + 1

        def source() -> Iterator[str]:
            yield from (f"{line}\n" for line in islice(lines, start, None))
            # The csv module would take the rest of the file for one cell, and its strict mode refuses `"a" ,b`.
            if first <= len(lines):
                raise csv.Error("a quote opens here and is never closed")

        reader = csv.reader(source(), delimiter=self.delimiter, skipinitialspace=True)
        try:
            for record in reader:
                yield first, [cells.clean(cell) for cell in record]
                first = start + reader.line_num + 1
        except csv.Error as error:
            raise BadInput(f"{error}; check the quotes", file=self.file, line=first) from None

    def _check_columns(self, required: Sequence[str], allowed: Collection[str] | None) -> None:
        seen: set[str] = set()
        for name in self.columns:
            if name in seen:
                raise self.error(f"column '{name}' appears twice; remove one")
            if allowed is not None and name not in allowed:
                raise self.error(f"unknown column '{name}'; {nearest(name, allowed)}")
            seen.add(name)
        if missing := [name for name in required if name not in seen]:
            raise self.error(f"no column {', '.join(missing)}; add it to the header")

    def _row(self, line: int, headings: list[str], record: list[str]) -> Row:
        for position, cell in enumerate(record):
            if cell and (position >= len(headings) or not headings[position]):
                problem = f"'{cell}' is under no heading; remove it, or quote a value that holds '{self.delimiter}'"
                raise BadInput(problem, file=self.file, line=line)
        return Row(self, line, {name: cell for name, cell in zip(headings, record, strict=False) if cell})


def read_table(
    path: Path,
    required: Sequence[str],
    optional: Collection[str] = (),
    others: bool = False,
    max_rows: int = MAX_TABLE_LINES,
) -> Table:
    return Table(read_text(path, MAX_TABLE_BYTES), path, required, optional, others, max_rows)


def write_table(out: IO[str], header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write CSV in which no text can run as a spreadsheet formula. None is an empty cell."""
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(_as_text, header))
    writer.writerows(map(_as_text, row) for row in rows)


def _as_text(cell: object) -> object:
    risky = isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "\n"))
    return f"'{cell}" if risky and not cells.PLAIN_NUMBER.fullmatch(str(cell)) else cell


def _fold(heading: str) -> str:
    return re.sub(r"[\s_-]+", "_", cells.clean(heading).lower())


def _is_data(record: list[str], headings: list[str], known: dict[str, str]) -> bool:
    """Not blank, a comment, or the header again where two files were joined."""
    if not any(record) or (record[0].startswith("#") and not (any(record[1:]) and _ERROR_CELL.fullmatch(record[0]))):
        return False
    return record[0].lower() != headings[0].lower() or [known.get(_fold(cell), cell) for cell in record] != headings
