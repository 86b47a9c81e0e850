"""Writes wire values to named points. It needs no socket, so `simulate` uses it too."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.basics.roles import Origin
from gateway.der.commands.request import Acknowledge, Request, Write
from gateway.der.schedules.in_utc import for_master
from gateway.dnp3 import windows
from gateway.dnp3.point_map import BatteryPoints
from gateway.dnp3.profile import OUTPUT_KINDS, Point

WireWrite = tuple[str, int | Refusal]
"""A point's name, with the value or with what is wrong with the control that should have carried one."""


class PointWriter:
    """One master's way of writing to one battery, with that master's own curve and schedule selectors.

    writer = PointWriter(BatteryPoints(der), origin)
    writer.write("AO93", 500)
    """

    __slots__ = ("_origin", "_points", "selectors")

    def __init__(self, points: BatteryPoints, origin: Origin) -> None:
        self._points, self._origin = points, origin
        self.selectors = dict.fromkeys(windows.SLOTS, 1)

    def output(self, name: str) -> Point:
        """Raises Refusal unless the battery has this output."""
        point = self._points.map.points.get(name)
        if point is None or point.kind not in OUTPUT_KINDS:
            raise Refusal(Cause.UNKNOWN, f"{self._points.der.name} has no output {name}; see `export points`")
        return point

    def write(self, name: str, value: int) -> None:
        """Raises Refusal."""
        if (refusal := self.write_each([(name, value)])[0]) is not None:
            raise refusal

    def write_each(self, writes: Sequence[WireWrite], acknowledge: Acknowledge | None = None) -> list[Refusal | None]:
        """In order, each with its own outcome. They share one commit and one pass, unless a binary is switched back."""
        barred: dict[str, Refusal] = {}
        *earlier, last = _split_at_reversals(writes)
        outcomes = [outcome for part in earlier for outcome in self._stage(part, barred).commit()]
        return outcomes + self._stage(last, barred).commit(acknowledge)

    def check(self, writes: Sequence[WireWrite]) -> list[Refusal | None]:
        """The outcome that each would have. Nothing changes."""
        return self._stage(writes, {}).outcomes

    def freeze(self, clear: bool) -> None:
        """Raises Refusal."""
        der = self._points.der
        der.door.apply([Write(der.name, "energy.freeze_and_clear" if clear else "energy.freeze", True)], self._origin)

    def _stage(self, writes: Sequence[WireWrite], barred: dict[str, Refusal]) -> "Batch":
        return Batch(self, self._points, self._points.der.door.begin(self._origin), writes, barred)


def _split_at_reversals(writes: Sequence[WireWrite]) -> Iterator[Sequence[WireWrite]]:
    """In one commit, an enable and a disable of the same output would cancel out, and leave no event."""
    start, states = 0, dict[str, int]()
    for position, (name, value) in enumerate(writes):
        if name.startswith("BO") and not isinstance(value, Refusal) and states.setdefault(name, value) != value:
            yield writes[start:position]
            start, states = position, {name: value}
    yield writes[start:]


class Batch:
    """Controls that are staged in one request to the plant."""

    def __init__(
        self,
        writer: PointWriter,
        points: BatteryPoints,
        request: Request,
        writes: Sequence[WireWrite],
        barred: dict[str, Refusal],
    ) -> None:
        """`barred` has the windows whose selector has been refused, and is added to."""
        self._writer, self._points, self._request = writer, points, request
        self._selectors = dict(writer.selectors)
        self._barred = barred
        self.outcomes: list[Refusal | None] = []
        for window, run in groupby(writes, self._window_of_entry):
            entries = list(run)
            if window is not None and len(entries) > 1 and self._add_entries(entries):
                self.outcomes += [None] * len(entries)
            else:
                self.outcomes += [self._add(*write) for write in entries]

    def commit(self, acknowledge: Acknowledge | None = None) -> list[Refusal | None]:
        """Returns the final outcomes: a full disk may yet refuse what was accepted."""
        try:
            self._request.commit(acknowledge)
        except Refusal as refusal:
            return [outcome or refusal for outcome in self.outcomes]
        self._writer.selectors.update(self._selectors)
        return self.outcomes

    def _window_of_entry(self, write: WireWrite) -> str | None:
        """The window, if this writes to a curve's points or a schedule's entries."""
        point = self._points.map.points.get(write[0])
        return windows.window_of(point.signal) if point is not None and point.number else None

    def _add(self, name: str, value: int | Refusal) -> Refusal | None:
        try:
            write = self._translate(name, value)
        except Refusal as refusal:
            self._request.refuse(Write(self._points.der.name, name, None if refusal is value else value), refusal)
            point = self._points.map.points.get(name)
            if point is not None and point.signal.startswith(windows.SELECTOR):
                # What follows was meant for another slot than the one that is still selected.
                self._barred[point.signal[1:]] = Refusal(refusal.cause, f"its selector, {name}, was refused")
            return refusal
        try:
            self._request.add([write] if write else [])
        except Refusal as refusal:
            return refusal
        return None

    def _add_entries(self, writes: Sequence[WireWrite]) -> bool:
        """Many points of one curve or schedule as one write, and so as one line of the audit trail."""
        merged: Write | None = None
        try:
            for name, value in writes:
                merged = self._translate(name, value, merged and merged.value)
            self._request.add([merged] if merged else [])
        except Refusal:
            return False
        return True

    def _translate(self, name: str, value: int | Refusal, staged: Any = None) -> Write | None:
        """None for a selector, which changes nothing but this master's own view."""
        point = self._writer.output(name)
        if isinstance(value, Refusal):
            raise value
        if not point.signal or point.signal.startswith("="):
            raise Refusal(Cause.NOT_SUPPORTED, f"{name} ({point.title}) is not supported")
        is_selector = point.signal.startswith(windows.SELECTOR)
        window = point.signal[1:] if is_selector else windows.window_of(point.signal)
        if window in self._barred:
            raise self._barred[window]
        low, high = (1, windows.SLOTS[point.signal[1:]]) if is_selector else (point.low, point.high)
        if not low <= value <= high:
            raise Refusal(Cause.OUT_OF_RANGE, f"{name} ({point.title}) takes {low} to {high}, not {value}")
        if is_selector:
            self._selectors[point.signal[1:]] = value
            return None
        template, _, field = point.signal.partition(":")
        unit, signal = self._points.unit_of(point).name, template.format_map(self._selectors)
        if field:
            present = self._request.staged(unit, signal) if staged is None else staged
            if windows.sets_times(field):
                present = for_master(present, self._points.der.context.now.utc_s)
            return Write(unit, signal, windows.with_field(field, point.number, present, value))
        return Write(unit, signal, value if point.multiplier == 1 else value / round(1 / point.multiplier))
