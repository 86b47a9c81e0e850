"""History, for charts and for spreadsheets."""

import asyncio
from typing import Annotated, Any

from fastapi import APIRouter, Query

from gateway.base.errors import BadInput
from gateway.store.history.chart import Point, joined
from gateway.store.history.energy_table import ENERGY_COLUMNS, energy_rows
from gateway.store.history.reader import History
from gateway.store.history.schema import Energy, ReadingRow
from gateway.web.context import Web
from gateway.web.encoding import Csv, Json, csv_download, iso_time, json_list
from gateway.web.parameters import Face, UtcQuery, object_of

router = APIRouter(tags=["history"])
DEFAULT_SPAN_S = 86_400
Units = Annotated[list[str] | None, Query(max_length=1000, description="Default: all")]


Step: Any = object_of("Step", Point)


def _span(web: Web, from_s: float | None, to_s: float | None) -> tuple[float, float]:
    to_s = web.plant.clock.utc_s() if to_s is None else to_s
    from_s = to_s - DEFAULT_SPAN_S if from_s is None else from_s
    if from_s >= to_s:
        raise BadInput("`from_s` must be earlier than `to_s`")
    return from_s, to_s


@router.get("/units/{unit}/history", response_model=list[Step])
async def read_history(
    unit: str,
    web: Face,
    from_s: UtcQuery = None,
    to_s: UtcQuery = None,
    steps: Annotated[int, Query(ge=1, le=5000)] = 500,
    join: Annotated[bool, Query(description="Give neighbours with the same means as one longer step")] = False,
) -> Json:
    """Means over time in equal steps, by default for the last day. A step with nothing recorded is left out."""
    name = web.plant.unit(unit).name
    points = await asyncio.to_thread(History(web.state_dir).chart, name, *_span(web, from_s, to_s), steps)
    return await json_list(point._asdict() for point in (joined(points) if join else points))


@router.get("/history.csv", response_class=Csv, status_code=200)
async def download_history(web: Face, unit: Units = None, from_s: UtcQuery = None, to_s: UtcQuery = None) -> Csv:
    """Every stored reading."""
    rows = ((iso_time(row.utc_s), *row[1:]) for row in History(web.state_dir).readings(*_span(web, from_s, to_s), unit))
    return await csv_download("history.csv", ("time", *ReadingRow._fields[1:]), rows)


@router.get("/energy.csv", response_class=Csv, status_code=200)
async def download_energy(
    web: Face,
    unit: Units = None,
    from_s: UtcQuery = None,
    to_s: UtcQuery = None,
    settlement: Annotated[bool, Query(description="Begin each row with its settlement date and period")] = False,
) -> Csv:
    """Energy for each settlement period that the span touches. Members and sources are there only if named."""
    periods = History(web.state_dir).energy(*_span(web, from_s, to_s), unit)
    if settlement:
        return await csv_download("energy.csv", ENERGY_COLUMNS, energy_rows(periods, web.plant.rules.zone))
    rows = ((iso_time(period.start_s), *period[1:]) for period in periods)
    return await csv_download("energy.csv", ("start", *Energy._fields[1:]), rows)
