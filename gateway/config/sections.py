"""The site file's sections. An optional one is imported only if the file has it."""

import importlib
from typing import Annotated, Self

from pydantic import Field, model_validator

from gateway.bal.aggregate import Dispatch
from gateway.bal.partition import check_shares
from gateway.bal.sharing import Policy
from gateway.base.section import Name, Positive, Section
from gateway.drivers.section import LogicalBatterySection

CORE_KEYS = ("site", "permissions", "meters", "batteries", "partitions")
OPTIONAL_SECTIONS = {
    "dnp3": "gateway.dnp3.section:Dnp3Section",
    "iec61850": "gateway.iec61850.section:Iec61850Section",
    "web": "gateway.web.section:WebSection",
    "controller": "gateway.der.strategies.section:ControllerSection",
    "feeds": "gateway.cloud.section:FeedsSection",
    "data_platform": "gateway.cloud.section:DataPlatformSection",
    "history": "gateway.store.section:HistorySection",
    "fleet": "gateway.fleet.section:FleetSection",
    "grid": "gateway.fleet.section:GridSection",
    "offers": "gateway.offers.section:OffersSection",
}


def optional_section(key: str) -> type[Section]:
    module, _, name = OPTIONAL_SECTIONS[key].partition(":")
    section: type[Section] = getattr(importlib.import_module(module), name)
    return section


class AggregateSection(LogicalBatterySection):
    aggregate: list[str] = Field(min_length=1, description="Its members")
    dispatch: Dispatch = Dispatch.BALANCED
    voltage_v: Positive | None = Field(default=None, description="The voltage at which its amps are reported")


class PartitionsSection(Section):
    policy: Policy = Policy.PROPORTIONAL
    shares_pct: dict[Name, Annotated[float, Field(gt=0, le=100)]] = Field(min_length=1, description="Top first")

    @model_validator(mode="after")
    def _check_total(self) -> Self:
        check_shares(list(self.shares_pct.items()))
        return self
