"""Reads the rows of a list into points. What could give a wrong value is refused, with its line."""

import difflib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from gateway.base import cells
from gateway.base.errors import BadInput
from gateway.base.tables import Row
from gateway.base.workbook import MAX_ROWS
from gateway.der.signals.signal import Signal
from gateway.der.signals.unit import Unit
from gateway.dnp3 import sheet as sheets
from gateway.dnp3.lists.names import Names, Target
from gateway.dnp3.lists.scales import doubt_about_name, format_of, multiplier_of
from gateway.dnp3.lists.signals import kinds_for, opposite_counter, positive_is, values_of
from gateway.dnp3.profile import INT32_MAX, INT32_MIN, OUTPUT_KINDS, RANGE_OF, Point
from gateway.dnp3.sheet import DIRECTION_OF, Sheet, folded
from gateway.dnp3.sources import Constant, Heartbeat, SignalSource, Source, Spare
from gateway.dnp3.units import measure_of

MAX_POINTS = 10_000
_MAX_REPORTED_ROWS = 10
_MAX_REPORT_CHARS = 3500
HEARTBEAT = "@heartbeat"
BINARY_KINDS = ("BI", "DBI", "BO")
_HEADINGS = {
    **sheets.HEADINGS,
    "signal": ("gateway_signal", "signal", "binding", "mapping", "maps_to", "mapped_to", "signal_name", "source"),
    "name": (*sheets.HEADINGS["name"], "point_description", "tag", "tag_name", "label"),
    "deadband": (*sheets.HEADINGS["deadband"], "deadband_counts", "deadband_raw"),
    "format": ("format", "data_type", "data_format", "encoding"),
    "variation": ("variation", "var", "static_variation", "default_variation"),
    "also": ("also", "also_write", "also_writes"),
}
_CHANGES_VALUES = re.compile(r"scal|multipl|divi|gain|factor|offset|resolution|invert|polarity")
_UNDECIDED = ("tbd", "#n/a")
_DEFAULT_CLASS = {"BI": 1, "DBI": 1, "AI": 2, "CTR": 3}
_TITLES = {"BI": "a binary input", "DBI": "a double-bit input", "CTR": "a counter", "AI": "an analog input"}
_TITLES |= {"BO": "a binary output", "AO": "an analog output"}


class ListRow(NamedTuple):
    point: Point
    file: Path | str
    line: int

    def error(self, problem: str) -> BadInput:
        return BadInput(f"{self.point.name}: {problem}", file=self.file, line=self.line)


class ListFile:
    def __init__(self, content: bytes, path: Path, names: Names, units: Mapping[str, Unit]) -> None:
        """Raises BadInput."""
        self._names, self._units = names, units
        self.rows: dict[str, ListRow] = {}
        self.warnings: list[BadInput] = []
        texts = sheets.texts_of(content, path)
        found = list(sheets.read_sheets(texts, path, _HEADINGS, _HEADINGS["signal"], MAX_ROWS))
        if not found:
            problem = "has no column `signal`; add one that says what each point carries (see `export signals`)"
            raise BadInput(problem, file=path, line=1)
        if unread := [
            title for title, text in texts.items() if text.strip() and all(each.title != title for each in found)
        ]:
            self.warnings.append(
                BadInput(f"sheets without a column `signal` are not read: {', '.join(unread)}", file=path)
            )
        wrong: list[BadInput] = []
        for sheet in found:
            self._check_headings(sheet)
            for row in sheet.table.rows:
                try:
                    if len(wrong) < _MAX_REPORTED_ROWS and not _is_subheading(sheet, row):
                        self._add(sheet, row)
                except BadInput as error:
                    wrong.append(error)
                if len(self.rows) > MAX_POINTS:
                    raise _together([*wrong, row.error(f"a list may hold {MAX_POINTS:,} points; split it")])
        if wrong:
            raise _together(wrong)
        if not self.rows:
            raise found[0].table.error("lists no points; add a row for each")

    def _check_headings(self, sheet: Sheet) -> None:
        """A column that is passed over must not be one that was meant to change the values."""
        if not {"point", "index"} & sheet.columns.keys():
            raise sheet.table.error("has no column `point`; add it, or `type` and `index`")
        missing = [column for column in _HEADINGS if column not in sheet.columns]
        used = [heading for heading in sheet.ignored if any(row.text(heading) for row in sheet.table.rows)]
        for heading in used:
            if close := difflib.get_close_matches(folded(heading[:100]), missing, n=1, cutoff=0.8):
                raise sheet.table.error(f"unknown column '{heading}'; did you mean '{close[0]}'?")
            if _CHANGES_VALUES.search(heading.lower()):
                problem = f"the column '{heading}' would not be applied; put each scale and sign in `multiplier`"
                raise sheet.table.error(f"{problem}, and remove the other")
        if used:
            self.warnings.append(sheet.table.error(f"columns that are not read: {', '.join(used)}"))

    def _add(self, sheet: Sheet, row: Row) -> None:
        kind, index = sheet.point(row)
        name = f"{kind}{index}"
        if (first := self.rows.get(name)) is not None:
            place = f"line {first.line}" + ("" if first.file == sheet.table.file else f" of {first.file}")
            free = next(each for each in range(MAX_POINTS + 1) if f"{kind}{each}" not in self.rows)
            raise row.error(f"{name} is on {place} too; give each point its own index, such as {kind}{free}")
        try:
            point = self._point(sheet, row, kind, index)
        except BadInput as error:
            raise row.error(f"{name}: {error.problem}") from None
        self.rows[name] = ListRow(point, sheet.table.file, row.line)

    def _point(self, sheet: Sheet, row: Row, kind: str, index: int) -> Point:
        if kind not in _TITLES:
            raise BadInput("a list has no frozen counters; use a counter (CTR)")
        for column in ("signal", "multiplier", "unit", "format", "also"):
            if (cell := row.text(sheet.columns.get(column, ""))).lower() in _UNDECIDED:
                raise BadInput(f"its {column} is '{cell}'; fill that in, or empty it")
        text = _unescaped(sheet.text(row, "signal"))
        inverted = re.match(r"not\s+", text, re.IGNORECASE)
        text = text[inverted.end() :] if inverted else text
        target = self._target(kind, text)
        signal = target and target.signal
        if inverted and not (target and kind in BINARY_KINDS):
            raise BadInput("`not` goes before the signal of a binary point; to turn a sign, use a negative multiplier")
        group, variation = sheet.group(row)
        wire_format = format_of(
            kind, sheet.text(row, "format"), group, sheet.text(row, "variation") or str(variation or "")
        )
        multiplier = self._multiplier(sheet, row, text, signal)
        if target is not None:
            multiplier = self._signed(sheet, row, target, multiplier)
        also = self._names.writes(_unescaped(sheet.text(row, "also")))
        if also and not (target and kind in OUTPUT_KINDS):
            raise BadInput("`also` goes with an output that writes a signal; remove it")
        if target is not None and any(write[:2] == (target.unit, target.signal.name) for write in also):
            raise BadInput(f"`also` would overwrite the point's own {target}; remove it there")
        source: Source
        if target is not None:
            source = SignalSource(unit=target.unit, signal=target.signal.name, inverted=bool(inverted), also=also)
        elif _is_constant(text):
            source = _constant(row, kind, text, multiplier, RANGE_OF[wire_format], whole=wire_format != "float")
        else:
            source = Heartbeat() if text.lower() == HEARTBEAT else Spare()
        if isinstance(source, Heartbeat) and kind in ("CTR", "DBI"):
            raise BadInput("a heartbeat is an analog or a binary point")
        low, high = (0, 1) if kind in BINARY_KINDS else RANGE_OF[wire_format]
        if kind == "AO":  # it takes every variation, whatever it is read back in
            low, high = _output_range(signal, multiplier, (min(low, INT32_MIN), max(high, INT32_MAX)))
        return Point(
            kind=kind,
            position=index,
            title=sheet.text(row, "name") or (str(target) if target else text or "Spare"),
            level=0,
            function="",
            event_class=_event_class(sheet, row, kind),
            multiplier=multiplier,
            low=low,
            high=high,
            unit=signal.unit if signal else "",
            values=values_of(signal) if signal else "",
            readback="",
            source=source,
            deadband=_deadband(sheet, row, kind),
            deadband_share=0.0,
            format=wire_format,
        )

    def _target(self, kind: str, text: str) -> Target | None:
        if text.lower() in ("", "spare", HEARTBEAT) or _is_constant(text):
            return None
        target = self._names.target(text)
        signal, kinds = target.signal, kinds_for(target.signal)
        if kind in kinds:
            return target
        if kind in OUTPUT_KINDS and not signal.writable:
            raise BadInput(
                f"{target} is a measurement, so no output can write it; {self._names.nearest_output(target)}"
            )
        if not kinds:
            raise BadInput(f"{target} is no single number or flag, so no point can carry it; see `export signals`")
        raise BadInput(f"{_TITLES[kind]} cannot carry {target}; use {' or '.join(kinds)}")

    def _multiplier(self, sheet: Sheet, row: Row, text: str, signal: Signal | None) -> float:
        kind, index = sheet.point(row)
        name = f"{kind}{index}"
        written, unit = sheet.number(row, "multiplier"), sheet.text(row, "unit")
        if text.lower() in ("", "spare"):
            return 1.0
        is_state = kind in BINARY_KINDS or (signal is not None and signal.type in (bool, str))
        if is_state or text.lower() == HEARTBEAT:
            if written not in (None, 1):
                remedy = ", and to invert a binary, write `not` before its signal" if kind in BINARY_KINDS else ""
                raise BadInput(f"it takes no multiplier; remove that{remedy}")
            return 1.0
        multiplier = multiplier_of(written, unit, signal)
        if signal is not None and signal.unit and unit != signal.unit and measure_of(unit) is None:
            if written is None:
                raise BadInput(f"the unit '{unit}' is not known; give the multiplier, in {signal.unit}")
            self.warnings.append(
                row.error(f"{name}: the unit '{unit}' is not known; one count is {multiplier:g} {signal.unit}")
            )
        if signal is not None and (doubt := doubt_about_name(sheet.text(row, "name"), multiplier, signal)):
            self.warnings.append(row.error(f"{name}: {doubt}"))
        if kind == "CTR" and multiplier < 0:
            raise BadInput("a counter only rises; give it a positive multiplier")
        return multiplier

    def _signed(self, sheet: Sheet, row: Row, target: Target, multiplier: float) -> float:
        """The row's stated direction sets the sign where it has no multiplier, and must agree where it has one."""
        if (unit := self._units.get(target.unit)) is None:
            return multiplier
        stated, ours = sheet.text(row, "positive_is"), positive_is(unit, target.signal, multiplier)
        direction, name = DIRECTION_OF.get(folded(stated)), "{}{}".format(*sheet.point(row))
        if other := opposite_counter(target.signal):
            # To many utilities, "delivered" is what they deliver to the site. Here it is what the site delivers.
            ours = positive_is(unit, target.signal)
            meant = {direction} if direction else _directions_in(sheet.text(row, "name"))
            if meant and DIRECTION_OF[ours] not in meant:
                problem = f"{target} counts {ours}, and the row says the opposite; that is {target.unit}.{other}"
                self.warnings.append(row.error(f"{name}: {problem}"))
        elif stated and ours:
            if direction is None:
                raise BadInput(f"'{stated}' is not a direction; write export, import, discharge or charge")
            if direction != DIRECTION_OF[ours]:
                if sheet.number(row, "multiplier") is None:
                    return -multiplier
                raise BadInput(
                    f"the row says '{stated}', but positive would be {ours}; write the multiplier {-multiplier:g}"
                )
        elif direction and target.signal.unit in ("W", "var") and direction not in _directions_in(target.signal.name):
            problem = f"'{stated}' is neither applied nor checked for {target}; give the sign in the multiplier"
            self.warnings.append(row.error(f"{name}: {problem}"))
        return multiplier


def _directions_in(text: str) -> set[str]:
    """Those that its words name, as "Energy exported" does."""
    words = re.findall(r"[a-z]+", text.lower())
    stems = {stem for word in words for stem in (word, word.removesuffix("d"), word.removesuffix("ed"))}
    return {DIRECTION_OF[stem] for stem in stems if stem in DIRECTION_OF}


def _together(errors: list[BadInput]) -> BadInput:
    """A line for each wrong row, so that a list is not corrected one row for each `check`."""
    first, *others = errors
    problem = first.problem
    for error in others:
        if len(longer := f"{problem}\n{error}") <= _MAX_REPORT_CHARS:
            problem = longer
    return BadInput(problem, file=first.file, line=first.line)


def _is_subheading(sheet: Sheet, row: Row) -> bool:
    """A row such as "Analog inputs", which only divides the list."""
    texts = list(row.cells.values())
    return len(texts) == 1 and not sheet.text(row, "signal") and not re.search(r"[0-9]", texts[0])


def _unescaped(text: str) -> str:
    """An apostrophe keeps a spreadsheet from taking a cell for a formula. Without it, one adds an equals sign."""
    text = text.removeprefix("'")
    return text[1:] if text.startswith("=@") else text


def _is_constant(text: str) -> bool:
    """A spreadsheet saves =5 as 5."""
    return text.startswith("=") or re.fullmatch(r"[-+]?[0-9][0-9.,]*|true|false", text, re.IGNORECASE) is not None


def _constant(row: Row, kind: str, text: str, multiplier: float, limits: tuple[float, float], whole: bool) -> Constant:
    if kind in OUTPUT_KINDS:
        raise BadInput("an output cannot be a constant; leave its signal empty for a spare")
    written = text.removeprefix("=").strip()
    try:
        if kind == "BI":
            return Constant(int(cells.parse_flag(written)))
        wire = float(f"{cells.parse_number(written, lambda: row.table.decimal_mark) / multiplier:.12g}")
    except cells.CellError as error:
        raise BadInput(f"the constant {error}") from None
    low, high = (0, 3) if kind == "DBI" else (0, 2 * limits[1] + 1) if kind == "CTR" else limits
    if not low <= wire <= high or (whole and not wire.is_integer()):
        fits = f"{'whole ' * whole}numbers from {low:.10g} to {high:.10g}"
        raise BadInput(f"the constant would be {wire:g} on the wire, which holds {fits}")
    return Constant(int(wire) if whole else wire)


def _output_range(signal: Signal | None, multiplier: float, widest: tuple[float, float]) -> tuple[float, float]:
    if signal is None:
        return widest
    ends: tuple[float, float] = (0, 1) if signal.type is bool else (signal.minimum, signal.maximum)
    if signal.type is str and signal.choices:
        ends = (0, len(signal.choices) - 1)
    low, high = sorted(float(f"{end / multiplier:.12g}") + 0.0 for end in ends)
    return max(low, widest[0]), min(high, widest[1])


def _event_class(sheet: Sheet, row: Row, kind: str) -> int:
    written = sheet.event_class(row)
    if written not in (None, 0, 1, 2, 3):
        raise BadInput(f"{written:g} is not a class; write 1, 2 or 3, or 0 for no events")
    return 0 if kind in OUTPUT_KINDS else _DEFAULT_CLASS[kind] if written is None else int(written)


def _deadband(sheet: Sheet, row: Row, kind: str) -> float:
    deadband = sheet.number(row, "deadband") or 0
    if deadband < 0:
        raise BadInput("a deadband cannot be negative; write it in wire units, without a sign")
    if deadband and kind not in ("AI", "CTR"):
        raise BadInput("only an analog input or a counter has a deadband; remove it")
    return deadband
