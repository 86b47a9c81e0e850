"""The sheets of an xlsx workbook as CSV text, so that one reader of tables serves both."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gateway.base.errors import BadInput

MAX_UNPACKED_BYTES = 32 * 2**20
MAX_ROWS, MAX_COLUMNS = 20_000, 100
_LAST_ROW_OF_XLSX = 1_048_576
"""Empty rows up to here are passed over. openpyxl would make up every row before any later one."""
_LIKE_THOUSANDS = re.compile(r"-?[0-9]{1,3}\.[0-9]{3}")


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def sheets_of(data: bytes, file: Path | str) -> dict[str, str]:
    """Each visible sheet, by its title. A line of the text is the row of the same number."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise BadInput(f"unpacks to more than {MAX_UNPACKED_BYTES // 2**20} MB; remove some sheets", file=file)
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            return dict(_sheets(data, file))
    except BadInput:
        raise
    except Exception:  # openpyxl passes on whatever a damaged part raises
        raise BadInput("is not an xlsx workbook, or is damaged; save it as xlsx or CSV", file=file) from None


def _sheets(data: bytes, file: Path | str) -> Iterator[tuple[str, str]]:
    from openpyxl import load_workbook

    # A formula that no spreadsheet has worked out has no result, and stands as it was typed.
    results, typed = (load_workbook(io.BytesIO(data), read_only=True, data_only=only) for only in (True, False))
    for sheet in results.worksheets:
        if sheet.sheet_state != "visible":
            continue
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        for number, (row, as_typed) in enumerate(zip(_rows(sheet), _rows(typed[sheet.title]), strict=True), 1):
            cells = [_text(cell, typed_cell) for cell, typed_cell in zip(row, as_typed, strict=True)]
            if number > MAX_ROWS:
                if any(cells) or number > _LAST_ROW_OF_XLSX:
                    raise BadInput(f"its sheet {sheet.title} has more than {MAX_ROWS:,} rows; split it", file=file)
                continue
            writer.writerow(cells)
        yield sheet.title, text.getvalue()


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs state a wrong size
    for row in sheet.iter_rows():
        yield row[:MAX_COLUMNS]


def _text(cell: Any, as_typed: Any) -> str:
    value = as_typed.value if cell.value is None and cell.data_type != "str" else cell.value
    if isinstance(value, float):
        text = f"{value:.15g}"
        return f"{text}0" if _LIKE_THOUSANDS.fullmatch(text) else text
    return "" if value is None else " ".join(str(value).split())
