"""What the site knows of its market: the imbalance price and volume, and a dispatcher's schedule."""

from typing import NamedTuple

from gateway.der.basics.settlement import PERIOD_S


class Imbalance(NamedTuple):
    """The two figures of one settlement period."""

    price_per_mwh: float
    niv_mwh: float

    @property
    def short(self) -> bool:
        return self.niv_mwh > 0


class DispatchStep(NamedTuple):
    start_s: float
    end_s: float
    """UTC. The end is not part of the step."""
    action: str


class Series:
    """One figure, by the start of its settlement period."""

    def __init__(self) -> None:
        self.manual: float | None = None
        """Set by hand. It stands for every period until it is changed."""
        self.by_period: dict[float, float] = {}

    def newest(self, period_start_s: float) -> float | None:
        if self.manual is not None:
            return self.manual
        return self.by_period.get(period_start_s, self.by_period.get(period_start_s - PERIOD_S))


class Market:
    """A feed files its figures by period, and they expire when the next period ends. One set by hand stays."""

    def __init__(self) -> None:
        self.prices, self.volumes = Series(), Series()
        self.dispatch: tuple[DispatchStep, ...] = ()
        self.period_start_s = 0.0
        """Of the period that `advance` last saw."""

    @property
    def price_per_mwh(self) -> float | None:
        """The newest system price. None if it is unknown or has expired."""
        return self.prices.newest(self.period_start_s)

    @price_per_mwh.setter
    def price_per_mwh(self, price_per_mwh: float | None) -> None:
        self.prices.manual = price_per_mwh

    @property
    def niv_mwh(self) -> float | None:
        """The newest net imbalance volume, positive when the system is short. None if unknown or expired."""
        return self.volumes.newest(self.period_start_s)

    @niv_mwh.setter
    def niv_mwh(self, niv_mwh: float | None) -> None:
        self.volumes.manual = niv_mwh

    def advance(self, utc_s: float) -> None:
        """Each pass calls this with the time, and so does a feed before it files figures."""
        start_s = utc_s - utc_s % PERIOD_S  # London's offset is whole hours, so its periods align with UTC
        for series in (self.prices, self.volumes):
            if start_s != self.period_start_s:
                series.by_period = {at_s: v for at_s, v in series.by_period.items() if at_s >= start_s - PERIOD_S}
            if series.manual is not None:
                series.by_period[start_s] = series.manual
        self.period_start_s = start_s

    def action_at(self, utc_s: float) -> str | None:
        """Of the first step that covers this time."""
        for start_s, end_s, action in self.dispatch:
            if start_s <= utc_s < end_s:
                return action
        return None

    def imbalance(self, periods_ago: int = 0) -> Imbalance | None:
        """None unless both figures of that period are known."""
        start_s = self.period_start_s - periods_ago * PERIOD_S
        price, volume = self.prices.by_period.get(start_s), self.volumes.by_period.get(start_s)
        return None if price is None or volume is None else Imbalance(price, volume)
