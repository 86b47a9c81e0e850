"""Writes wire values to named points. It needs no socket, so `simulate` uses it too."""

import struct
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, Protocol

from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.basics.roles import Origin
from gateway.der.commands.request import Acknowledge, Request, Write
from gateway.der.schedules.in_utc import for_master
from gateway.der.signals.unit import SITE
from gateway.dnp3 import windows
from gateway.dnp3.binding import codes_of
from gateway.dnp3.controls import WireWrite
from gateway.dnp3.profile import FLOAT32_MAX, OUTPUT_KINDS, Point
from gateway.dnp3.sources import Heartbeat, Selector, SignalSource
from gateway.dnp3.station_points import StationPoints

_FLOAT32 = struct.Struct("<f")


class Supervision(Protocol):
    """Follows the writes to an outstation that has a heartbeat."""

    def check_beat(self, origin: Origin) -> None:
        """Raises Refusal unless this master may write the heartbeat."""

    def written(self, origin: Origin, beats: Sequence[float]) -> None:
        """Told of accepted writes ahead of their pass, with the heartbeat's values among them."""


class PointWriter:
    """One master's way of writing to one outstation, with that master's own curve and schedule selectors.

    writer = PointWriter(BatteryPoints(der), origin)
    writer.write("AO93", 500)
    """

    __slots__ = ("_origin", "_points", "_supervision", "selectors")

    def __init__(self, points: StationPoints, origin: Origin, supervision: Supervision | None = None) -> None:
        self._points, self._origin, self._supervision = points, origin, supervision
        self.selectors = dict.fromkeys(windows.SLOTS, 1)

    def output(self, name: str) -> Point:
        """Raises Refusal unless the outstation has this output."""
        point = self._points.map.points.get(name)
        if point is None or point.kind not in OUTPUT_KINDS:
            raise Refusal(Cause.UNKNOWN, f"{self._points.name} has no output {name}; see `export points`")
        return point

    def write(self, name: str, value: float) -> None:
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
        if (der := self._points.der) is None:
            raise Refusal(Cause.NOT_SUPPORTED, f"{self._points.name} has no frozen counters")
        der.door.apply([Write(der.name, "energy.freeze_and_clear" if clear else "energy.freeze", True)], self._origin)

    def check_beat(self) -> None:
        """Raises Refusal."""
        if self._supervision is None:
            raise Refusal(Cause.NOT_SUPPORTED, f"{self._points.name} has no heartbeat")
        self._supervision.check_beat(self._origin)

    def note_written(self, beats: Sequence[float]) -> None:
        if self._supervision is not None:
            self._supervision.written(self._origin, beats)

    def _stage(self, writes: Sequence[WireWrite], barred: dict[str, Refusal]) -> "Batch":
        return Batch(self, self._points, self._points.door.begin(self._origin), writes, barred)


def _split_at_reversals(writes: Sequence[WireWrite]) -> Iterator[Sequence[WireWrite]]:
    """In one commit, an enable and a disable of the same output would cancel out, and leave no event."""
    start, states = 0, dict[str, float]()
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
        points: StationPoints,
        request: Request,
        writes: Sequence[WireWrite],
        barred: dict[str, Refusal],
    ) -> None:
        """`barred` has the windows whose selector has been refused, and is added to."""
        self._writer, self._points, self._request = writer, points, request
        self._selectors = dict(writer.selectors)
        self._barred = barred
        self._beats: list[float] = []
        self.outcomes: list[Refusal | None] = []
        for window, run in groupby(writes, self._window_of_entry):
            entries = list(run)
            if window is not None and len(entries) > 1 and self._add_entries(entries):
                self.outcomes += [None] * len(entries)
            else:
                self.outcomes += [self._add(*write) for write in entries]

    def commit(self, acknowledge: Acknowledge | None = None) -> list[Refusal | None]:
        """Returns the final outcomes: a full disk may yet refuse what was accepted."""
        if None in self.outcomes:
            self._writer.note_written(self._beats)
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

    def _add(self, name: str, value: float | Refusal) -> Refusal | None:
        try:
            writes = self._translate(name, value)
        except Refusal as refusal:
            der = self._points.der
            unit, shown = (SITE, f"{self._points.name} {name}") if der is None else (der.name, name)
            self._request.refuse(Write(unit, shown, None if refusal is value else value), refusal)
            point = self._points.map.points.get(name)
            if point is not None and isinstance(point.source, Selector):
                # What follows was meant for another slot than the one that is still selected.
                self._barred[point.source.window] = Refusal(refusal.cause, f"its selector, {name}, was refused")
            return refusal
        try:
            self._request.add(writes)
        except Refusal as refusal:
            return refusal
        return None

    def _add_entries(self, writes: Sequence[WireWrite]) -> bool:
        """Many points of one curve or schedule as one write, and so as one line of the audit trail."""
        merged: list[Write] = []
        try:
            for name, value in writes:
                merged = self._translate(name, value, merged[0].value if merged else None)
            self._request.add(merged)
        except Refusal:
            return False
        return True

    def _translate(self, name: str, value: float | Refusal, staged: Any = None) -> list[Write]:
        """Empty for a selector or a heartbeat, which change no signal."""
        point = self._writer.output(name)
        if isinstance(value, Refusal):
            raise value
        if isinstance(value, float):
            if not self._points.takes_floats:  # 50.0 could mean 50 % or 50 tenths of one
                raise Refusal(Cause.NOT_SUPPORTED, "send a scaled integer (g41v1 or g41v2), not a float")
            value = _as_typed(value)
        match point.source:
            case SignalSource() as source:
                self._check(point, windows.window_of(source.signal), value, point.low, point.high)
                return [self._signal_write(point, source, value, staged), *source.also]
            case Selector(window):
                self._check(point, window, value, 1, windows.SLOTS[window])
                self._selectors[window] = _whole(point, value)
            case Heartbeat():
                self._writer.check_beat()
                self._check(point, None, value, point.low, point.high)
                self._beats.append(value)
            case _:
                raise Refusal(Cause.NOT_SUPPORTED, f"{name} ({point.title}) is not supported")
        return []

    def _check(self, point: Point, window: str | None, value: float, low: float, high: float) -> None:
        if window in self._barred:
            raise self._barred[window]
        if not low <= value <= high:
            problem = f"{point.name} ({point.title}) takes {low:.12g} to {high:.12g}, not {value}"
            raise Refusal(Cause.OUT_OF_RANGE, problem)

    def _signal_write(self, point: Point, source: SignalSource, value: float, staged: Any) -> Write:
        holder = self._points.unit_of(point)
        unit, signal = holder.name, source.signal.format_map(self._selectors)
        if source.field:
            present = self._request.staged(unit, signal) if staged is None else staged
            if windows.sets_times(source.field):
                present = for_master(present, self._points.context.now.utc_s)
            return Write(unit, signal, windows.with_field(source.field, point.number, present, _whole(point, value)))
        if source.inverted:
            return Write(unit, signal, not value)
        if point.values and holder.signals[signal].type is str:
            return Write(unit, signal, {code: text for text, code in codes_of(point).items()}.get(_whole(point, value)))
        value = -value if source.negated else value
        if point.multiplier != 1:
            value = float(f"{value * point.multiplier:.15g}") + 0.0  # so that 3 tenths are 0.3, and no zero is negative
        return Write(unit, signal, value)


def _whole(point: Point, value: float) -> int:
    if value != int(value):
        raise Refusal(Cause.OUT_OF_RANGE, f"{point.name} ({point.title}) takes a whole number, not {value}")
    return int(value)


def _as_typed(value: float) -> float:
    """A 32-bit float carries 0.95 as 0.949999988. This gives 0.95 back, so that the ends of a range can be written."""
    if not abs(value) <= FLOAT32_MAX:
        return value
    short = float(f"{value:.7g}")
    return short if abs(short) <= FLOAT32_MAX and _FLOAT32.unpack(_FLOAT32.pack(short))[0] == value else value
