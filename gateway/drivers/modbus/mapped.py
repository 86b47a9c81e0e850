"""A device read and written by the point names of its profile. It knows nothing of batteries or meters."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

from gateway.drivers.errors import DeviceError, DeviceRefused
from gateway.drivers.hardware import RawValue
from gateway.drivers.modbus import registers
from gateway.drivers.modbus.profile import Point, Profile
from gateway.drivers.modbus.unit import BlockReader, ModbusUnit, Words

MAX_EXPONENT = 10


class MappedDevice:
    def __init__(self, profile: Profile, unit: ModbusUnit, parameters: Mapping[str, float]) -> None:
        """`parameters` override the profile's parameters and factors of the same names."""
        self.profile = profile
        self.unit = unit
        self._parameters = {**profile.parameters, **parameters}
        self._words: Words = {}
        self._scales: dict[tuple[str, ...], float] = {}  # each product of factors, until the next read
        self._written: dict[str, tuple[int, ...]] = {}
        self._readable = [name for name, point in profile.points.items() if point.read_back]
        self._fixed = self._reader(name for name in self._readable if profile.points[name].once)
        self._live = self._reader(name for name in self._readable if not profile.points[name].once)

    async def open(self) -> None:
        self._written.clear()
        self._words = await self._fixed.read()
        self._scales.clear()

    async def close(self) -> None:
        await self.unit.close()

    async def refresh(self, *, everything: bool = False) -> None:
        """Read every point that is not read just `once`, or with `everything` those too."""
        if everything:
            self._words |= await self._fixed.read()
        self._words |= await self._live.read()
        self._scales.clear()

    def parameter(self, value: float | str) -> float:
        return self._parameters[value] if isinstance(value, str) else value

    def number(self, name: str) -> float | None:
        """As last read, in engineering units. None if the profile has no such point, or its value is unknown."""
        point = self.profile.points.get(name)
        if point is None or (words := self._words.get(point.span)) is None:
            return None
        return self._decode(point, words)

    def value(self, name: str) -> float | str | None:
        point = self.profile.points[name]
        if point.type == "text" and point.span in self._words:
            return registers.decode_text(self._words[point.span])
        return self.number(name)

    async def write(self, name: str, value: float, *, keeps: bool = True) -> None:
        """`keeps` is False for a value that the device need not hold, such as a heartbeat."""
        point = self.profile.points[name]
        assert point.type != "text"
        if point.factors and not self._words.keys() >= {self.profile.points[each].span for each in self._readable}:
            await self.refresh()
        try:
            words = registers.encode_number(point.type, (value - point.offset) / self._scale(point))
        except (OverflowError, ZeroDivisionError):
            raise DeviceRefused(f"{value:g} does not fit in `{name}` ({point.type}); check its scale") from None
        words = self._ordered(point, (int(any(words)),) if point.table == "coil" else words)
        await self.unit.write(point.span, words, single=self.profile.write_function == 6)
        if keeps and point.read_back:
            self._written[name] = words

    async def confirm(self, names: Iterable[str]) -> None:
        """Read these points back, and raise unless they hold what was written."""
        written = [name for name in names if name in self._written]
        self._words |= await self._reader(written).read()
        self._scales.clear()
        for name in self.lost(written):
            point = self.profile.points[name]
            wanted, found = (self._decode(point, words) for words in (self._written[name], self._words[point.span]))
            raise DeviceRefused(f"{self.unit} acknowledged {name} = {wanted}, but holds {found}")

    def forget(self, name: str) -> None:
        """Stop expecting a point to hold what was written to it."""
        self._written.pop(name, None)

    def lost(self, names: Iterable[str] | None = None) -> list[str]:
        """The written points that, as last read, hold something else."""
        return [
            name
            for name in (self._written if names is None else names)
            if self._words.get(self.profile.points[name].span) != self._written[name]
        ]

    def raw_values(self) -> Iterator[RawValue]:
        for name, point in self.profile.points.items():
            if (words := self._words.get(point.span)) is None:
                continue
            try:
                value, swapped = self.value(name), self._decode(point, words[::-1]) if len(words) > 1 else None
            except DeviceError:
                value = swapped = None
            yield RawValue(
                name=name, address=str(point.span), raw=registers.as_hex(words), value=value, swapped=swapped
            )

    def _reader(self, names: Iterable[str]) -> BlockReader:
        spans = (self.profile.points[name].span for name in names)
        return BlockReader(self.unit, spans, self.profile.max_gap, self.profile.max_block)

    def _ordered(self, point: Point, words: Sequence[int]) -> tuple[int, ...]:
        return tuple(words if (point.word_order or self.profile.word_order) == "high_first" else reversed(words))

    def _decode(self, point: Point, words: Sequence[int]) -> float | None:
        if point.type == "text":
            return None
        raw = registers.decode_number(point.type, self._ordered(point, words))
        if raw is None or (point.valid is not None and raw not in point.valid):
            return None
        # A signed point's mark for "unknown" is usually quoted unsigned, as 0x8000.
        if point.unknown is not None and point.unknown in (raw, raw % (1 << 16 * len(words))):
            return None
        return float(f"{raw * self._scale(point) + point.offset:.12g}")

    def _scale(self, point: Point) -> float:
        factors = tuple(point.factors)
        if factors not in self._scales:
            self._scales[factors] = math.prod(map(self._factor, factors))
        return point.scale * self._scales[factors]

    def _factor(self, name: str) -> float:
        if name in self._parameters:
            return self._parameters[name]

        def term(source: str | float, *, zero: bool = False, size: float = math.inf) -> float:
            value = self.number(source) if isinstance(source, str) else source
            if value is None or not (value or zero) or abs(value) > size:
                raise DeviceError(
                    f"{name} cannot be worked out from the device's setting `{source}`; "
                    f"add `parameters: {{{name}: NUMBER}}` to its entry in the site file"
                )
            return value

        factor = self.profile.factors[name]
        if any(term(point, zero=True) != wanted for point, wanted in factor.when.items()):
            return 1.0
        exponent = term(factor.exponent, zero=True, size=MAX_EXPONENT) if factor.exponent else 0
        return math.prod(map(term, factor.multiply)) / math.prod(map(term, factor.divide)) * math.pow(10, exponent)
