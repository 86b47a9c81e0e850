"""Energy as a table, for the command and the API alike."""

from collections.abc import Iterable, Iterator
from datetime import tzinfo

from gateway.base.utc import utc_text
from gateway.der.basics.settlement import period_at
from gateway.store.history.schema import Energy

ENERGY_COLUMNS = ("settlement_date", "settlement_period", "start", *Energy._fields[1:])


def energy_rows(periods: Iterable[Energy], zone: tzinfo) -> Iterator[tuple[object, ...]]:
    for energy in periods:
        period, figures = period_at(energy.start_s, zone), (round(figure, 3) + 0.0 for figure in energy[2:])
        yield period.day, period.number, utc_text(energy.start_s), energy.name, *figures
