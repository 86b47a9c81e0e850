"""Which batteries a running gateway serves, and what each is made of."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple


class Unit(NamedTuple):
    number: int
    rating_w: float
    formerly: str | None


class Topology:
    def __init__(
        self,
        units: Mapping[str, Unit],
        members: Mapping[str, Sequence[str]],
        shares_pct: Mapping[str, Mapping[str, float]],
    ) -> None:
        """`units` are the physical batteries, `members` is by aggregate, and `shares_pct` is by source."""
        self.units, self.members, self.shares_pct = units, members, shares_pct
        self.sources = {name: source for source, shares in shares_pct.items() for name in shares}
        self.names = [*units, *members, *self.sources]
        self.owners: dict[str, list[str]] = {name: list(shares_pct.get(name, ())) for name in self.names}
        """Its aggregate, or its partitions."""
        for aggregate, names in members.items():
            for name in names:
                self.owners[name].append(aggregate)
        self.below = {name: self._below(name) for name in self.names}
        self.ratings_w = {name: self._rating_w(name) for name in self.names}

    def _below(self, name: str) -> list[str]:
        parts = [self.sources[name]] if name in self.sources else self.members.get(name, [])
        return [each for part in parts for each in (part, *self._below(part))]

    def _rating_w(self, name: str) -> float:
        if source := self.sources.get(name):
            return self._rating_w(source) * self.shares_pct[source][name] / 100
        return self.units[name].rating_w if name in self.units else sum(map(self._rating_w, self.members[name]))
