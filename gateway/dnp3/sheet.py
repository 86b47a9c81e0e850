"""A point list as a utility saves it: CSV or xlsx, with its own headings and its own words for types and classes."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from gateway.base.errors import BadInput
from gateway.base.tables import MAX_TABLE_LINES, Row, Table
from gateway.base.text import decode_text
from gateway.base.workbook import is_workbook, sheets_of

Headings = Mapping[str, Sequence[str]]
"""Each column that is read, with the headings that utilities give it."""

HEADINGS: Headings = {
    "point": ("point", "point_id", "dnp3_point", "dnp_point"),
    "index": ("index", "point_index", "dnp3_index", "dnp_index", "point_number", "point_no", "idx", "dnp_address"),
    "type": ("type", "point_type", "object_type", "dnp3_type", "dnp_type"),
    "group": ("group", "object_group", "dnp3_group", "dnp_group", "object"),
    "name": ("name", "point_name", "description"),
    "unit": ("unit", "units", "engineering_units", "eng_units", "uom"),
    "multiplier": ("multiplier", "scale", "scaling", "scale_factor", "scaling_factor"),
    "positive_is": ("positive_is", "positive", "sign", "sign_convention"),
    "class": ("class", "event_class", "dnp3_class", "dnp_class"),
    "deadband": ("deadband", "dead_band"),
}
_KINDS = {
    "BI": ("bi", "di", "binaryinput", "digitalinput", "binaryin", "status"),
    "DBI": ("dbi", "doublebit", "doublebitinput", "doublebitbinary", "doublebitbinaryinput", "doublepoint"),
    "BO": ("bo", "do", "binaryoutput", "digitaloutput", "binaryout", "crob", "binaryoutputstatus"),
    "AI": ("ai", "analoginput", "analogueinput", "analogin"),
    "AO": ("ao", "analogoutput", "analogueoutput", "analogout", "analogoutputstatus"),
    "CTR": ("ctr", "cnt", "counter", "binarycounter", "accumulator"),
    "FCTR": ("fctr", "frozencounter"),
}
_KIND_OF = {spelling: kind for kind, spellings in _KINDS.items() for spelling in spellings}
_GROUPS = {
    "BI": (1, 2),
    "DBI": (3, 4),
    "BO": (10, 11, 12),
    "CTR": (20, 22),
    "FCTR": (21, 23),
    "AI": (30, 32),
    "AO": (40, 41, 42),
}
_KIND_OF_GROUP = {group: kind for kind, groups in _GROUPS.items() for group in groups}
_GROUP = re.compile(r"(?:g|group|obj|object)? ?([0-9]{1,3})(?:[.,]0+| ?(?:v|var|variation|/|:) ?([0-9]{1,2}))?")
_NOT_GIVEN = {"-", "\u2013", "\u2014", "n/a", "na", "#n/a", "tbd"}
_DIRECTIONS = {
    "out": ("discharge", "discharging", "export", "exporting", "generation", "injection", "injecting"),
    "in": ("charge", "charging", "import", "importing", "consumption", "absorption", "absorbing"),
}
DIRECTION_OF = {word: direction for direction, words in _DIRECTIONS.items() for word in words}


class Sheet:
    """One table of points. Its methods take a column by our name for it, and raise BadInput with the line."""

    def __init__(self, table: Table, headings: Headings, title: str = "") -> None:
        """A workbook may give each type of point a sheet, and name the type only in its `title`."""
        self.table, self.title, self._own_kind = table, title, _kind_named(title)
        written = {folded(heading): heading for heading in reversed(table.columns)}
        self.columns = {
            column: written[found]
            for column, spellings in headings.items()
            if (found := next((each for each in map(folded, spellings) if each in written), None))
        }
        self.ignored = [heading for heading in table.columns if heading not in self.columns.values()]
        if not (self._own_kind or {"point", "type", "group"} & self.columns.keys()):
            raise table.error("an index needs its type; add a column `type` with BI, BO, AI, AO or CTR")

    def text(self, row: Row, column: str) -> str:
        text = row.text(self.columns.get(column, ""))
        return "" if text.lower() in _NOT_GIVEN else text

    def number(self, row: Row, column: str) -> float | None:
        return row.number(self.columns[column]) if self.text(row, column) else None

    def event_class(self, row: Row) -> float | None:
        text = self.text(row, "class").lower()
        if found := re.fullmatch(r"(?:class ?)?([0-3])( \(.*\))?", text):
            return int(found[1])
        return 0 if text in ("none", "static") else self.number(row, "class")

    def group(self, row: Row) -> tuple[int | None, int | None]:
        """The DNP3 group and variation, as far as the row gives them in the place of a type."""
        for column in ("type", "group"):
            if found := _GROUP.fullmatch(self.text(row, column).lower()):
                return int(found[1]), int(found[2]) if found[2] else None
        return None, None

    def point(self, row: Row) -> tuple[str, int]:
        """The kind and the index. Where a row has both forms, they must agree."""
        points = set()
        text, index_column = self.text(row, "point"), "index" if self.text(row, "index") else None
        found = re.fullmatch(r"([a-z]+)([0-9]{1,5})", folded(text))
        if found and (kind := _kind_named(found[1])):
            points.add((kind, _index(row, int(found[2]))))
        elif index_column is None:
            if not (text[:1].isdigit() and self._type(row)):
                raise row.error(f"'{text}' is not a point; write its type and index, as in AO93")
            index_column = "point"
        if index_column is not None and (self.text(row, "type") or not points):
            points.add((self._kind(row), _index(row, row.number(self.columns[index_column]))))
        if len(points) > 1:
            names = sorted(f"{kind}{index}" for kind, index in points)
            raise row.error(f"the row names both {' and '.join(names)}; correct one")
        return points.pop()

    def _type(self, row: Row) -> str:
        return self.text(row, "type") or self.text(row, "group") or self._own_kind or ""

    def _kind(self, row: Row) -> str:
        text = self._type(row)
        found = _GROUP.fullmatch(text.lower())
        if (kind := _KIND_OF_GROUP.get(int(found[1])) if found else _kind_named(text)) is None:
            raise row.error(f"'{text}' is not a type of point; write BI, BO, AI, AO or CTR, or a group such as 30")
        return kind


def texts_of(data: bytes, file: Path) -> dict[str, str]:
    """The CSV text of each sheet, by its title. A CSV file is one sheet without a title."""
    return sheets_of(data, file) if is_workbook(data) else {"": decode_text(data, file)}


def read_sheets(
    texts: Mapping[str, str], file: Path, headings: Headings, keys: Sequence[str], max_rows: int = MAX_TABLE_LINES
) -> Iterator[Sheet]:
    """The sheets whose header has one of the headings in `keys`. Any other, such as a cover, is passed over."""
    every_heading = [heading for spellings in headings.values() for heading in spellings]
    for title, text in texts.items():
        place = f"{file}, sheet {title}" if len(texts) > 1 else file
        for key in keys:
            try:
                table = Table(text, place, [key], every_heading, others=True, max_rows=max_rows)
            except BadInput as error:
                if not error.problem.startswith("has no header"):
                    raise
            else:
                yield Sheet(table, headings, title)
                break


def folded(text: str) -> str:
    return re.sub(r"[^\w%]|_", "", _plain(text))


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).lower()


def _kind_named(text: str) -> str | None:
    name = folded(text)
    return _KIND_OF.get(name) or _KIND_OF.get(name.removesuffix("s"))


def _index(row: Row, index: float) -> int:
    if not (index == int(index) and 0 <= index <= 0xFFFF):
        raise row.error(f"{index:g} is not an index; write a whole number from 0 to 65535")
    return int(index)
