"""The things that offers are made of. Times are seconds since 1970 UTC, and positive power is discharge."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from gateway.base.utc import utc_text

MAX_FRACTIONS = 100
SITE = "(site)"
"""The location that holds every local battery, and carries the site's own import and export limits."""


def iso(time_s: float) -> str:
    return utc_text(time_s, "auto")


@dataclass(frozen=True, slots=True)
class Span:
    start_s: float
    end_s: float

    @property
    def hours(self) -> float:
        return (self.end_s - self.start_s) / 3600

    def overlaps(self, other: "Span") -> bool:
        return self.start_s < other.end_s and other.start_s < self.end_s


@dataclass(frozen=True, slots=True)
class Row:
    """One step of one location's request. It bounds the sum of the location's batteries, and may ask for power."""

    location: str
    span: Span
    import_limit_kw: float
    export_limit_kw: float
    asked_kw: float = 0.0
    line: int = 0

    @property
    def allowed_kw(self) -> float:
        """As much of what is asked as the row's own limits allow."""
        return min(max(self.asked_kw, -self.import_limit_kw), self.export_limit_kw)


@dataclass(frozen=True, slots=True)
class Asset:
    """A battery as the optimisation sees it: the paper's Table 2. Power is on the grid side, energy in the cells."""

    name: str
    locations: frozenset[str]
    max_charge_kw: float
    max_discharge_kw: float
    stored_kwh: float
    """What can be taken before the bottom of the charge window."""
    room_kwh: float
    """What can be added before the top of it."""
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    wear_per_kwh: float = 0.0
    """The price of a kilowatt-hour into or out of the cells."""
    unavailable: str | None = None
    """Why the battery cannot be offered, where it cannot."""
    busy: tuple[Span, ...] = ()
    """When someone else's schedule has it."""
    local: bool = True
    """Whether the site's own limits apply to it."""

    def is_in(self, location: str) -> bool:
        return self.local if location == SITE else location in self.locations

    def gained_kwh(self, power_kw: float, hours: float) -> float:
        """Equations 3 and 4: what the cells gain at this power."""
        return -power_kw * hours * (self.charge_efficiency if power_kw < 0 else 1 / self.discharge_efficiency)


@dataclass(frozen=True, slots=True)
class Offer:
    """A plan for each battery, and what it adds up to at each location whose request it answers."""

    steps: tuple[Span, ...]
    asked_kw: Mapping[str, tuple[float, ...]]
    totals_kw: Mapping[str, tuple[float, ...]]
    plans_kw: Mapping[str, tuple[float, ...]]
    price: float
    limits: tuple[Row, ...] = field(repr=False)
    """The rows of the request that bind these batteries, which go on binding once the offer is accepted."""

    @property
    def location(self) -> str:
        return "+".join(self.asked_kw)

    @property
    def energy_kwh(self) -> float:
        return sum(
            abs(total) * step.hours
            for location, asked_kw in self.asked_kw.items()
            for step, asked, total in zip(self.steps, asked_kw, self.totals_kw[location], strict=True)
            if asked
        )

    @property
    def asked_kwh(self) -> float:
        return sum(
            abs(asked) * step.hours
            for asked_kw in self.asked_kw.values()
            for step, asked in zip(self.steps, asked_kw, strict=True)
        )

    @property
    def cover_pct(self) -> float:
        return 100 * self.energy_kwh / self.asked_kwh

    def hold(self, battery: str) -> Span | None:
        """From the battery's first move to the end of its last."""
        moves = [step for step, power in zip(self.steps, self.plans_kw.get(battery, ()), strict=False) if power]
        return Span(moves[0].start_s, moves[-1].end_s) if moves else None


@dataclass(frozen=True, slots=True)
class Options:
    fractions: int = 10
    """Into how many equal parts each request is divided."""
    joint: bool = False
    """Also answer the requests of dependent locations together."""
    prepare: bool = True
    """Whether batteries may move in steps that ask for nothing, to gain charge or room for the others."""


@dataclass(frozen=True, slots=True)
class Tender:
    offers: Sequence[Offer]
    notes: Sequence[str]
    """What was left out or fell short, and why."""
