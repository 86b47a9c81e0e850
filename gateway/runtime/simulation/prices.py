"""A file of past imbalance prices, and its replay in virtual time."""

from collections.abc import Mapping
from pathlib import Path
from typing import TextIO
from zoneinfo import ZoneInfo

from gateway.base.tables import read_table, write_table
from gateway.der.basics.market import Imbalance
from gateway.der.basics.moment import Moment
from gateway.der.basics.settlement import MARKET_ZONE, Period, numbered_period
from gateway.der.plant import Plant

COLUMNS = DAY, NUMBER, PRICE, VOLUME = "settlement_date", "settlement_period", "system_price_gbp_per_mwh", "niv_mwh"
Prices = Mapping[Period, Imbalance]


def write_prices(out: TextIO, prices: Prices) -> None:
    write_table(out, COLUMNS, ((period.day, period.number, *imbalance) for period, imbalance in prices.items()))


def read_prices(path: Path) -> Prices:
    table, zone, prices = read_table(path, COLUMNS, others=True), ZoneInfo(MARKET_ZONE), dict[Period, Imbalance]()
    for row in table.rows:
        day, number = row.time(DAY, zone).astimezone(zone).date(), row.number(NUMBER)
        imbalance = Imbalance(row.number(PRICE), row.number(VOLUME))
        if not number.is_integer():
            raise row.error(f"column {NUMBER}: {number:g} is not a period; write a whole number")
        try:
            period = numbered_period(day, int(number), zone)
        except (ValueError, OverflowError) as error:
            raise row.error(str(error)) from None
        if prices.setdefault(period, imbalance) != imbalance:
            raise row.error(f"period {period.number} of {day} appears twice, with different figures; remove one")
    if not prices:
        raise table.error("there is no row below the header; add one for each settlement period")
    return prices


def replay(plant: Plant, prices: Prices) -> None:
    """Publish each period's final figures from its start, as a perfect live feed would."""
    by_start, market = {period.start_s: imbalance for period, imbalance in prices.items()}, plant.market

    def publish(now: Moment) -> None:
        market.advance(now.utc_s)
        if (imbalance := by_start.get(start_s := market.period_start_s)) is not None:
            market.prices.by_period[start_s], market.volumes.by_period[start_s] = imbalance

    plant.tick_hooks.append(publish)
