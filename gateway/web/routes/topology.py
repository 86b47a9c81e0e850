"""Making, changing and removing aggregates and partitions while the gateway runs."""

from typing import Annotated, Any, NamedTuple

from fastapi import APIRouter, Depends, Query
from pydantic import Field
from typing_extensions import TypedDict

from gateway.bal.aggregate import Dispatch
from gateway.bal.sharing import Policy
from gateway.der.basics.roles import Origin
from gateway.web.context import Web
from gateway.web.parameters import Body, Caller, Face
from gateway.web.ports import Key
from gateway.web.revisions import NOTHING, Replaces, check_unchanged, revision_of

router = APIRouter(tags=["topology"])
Confirm = Annotated[bool, Query(description="Go ahead although a served name or index moves, or a battery stops")]
DryRun = Annotated[bool, Query(description="Only check, and list the effects")]
Label = Annotated[str, Field(max_length=200, pattern=r"^[^\x00-\x1f]*$")]
MAX_PARTS = 10_000


class AggregateEntry(Body):
    """As in the site file."""

    aggregate: list[Label] = Field(max_length=MAX_PARTS, description="Its members")
    dispatch: Dispatch = Dispatch.BALANCED
    voltage_v: float | None = Field(default=None, ge=0.1, le=1e7)
    tags: list[Label] = Field(default=[], max_length=100)
    connection_point: Label | None = None
    locations: list[Label] = Field(default=[], max_length=100)
    cost: float | None = None
    lifetime_cycles: float | None = None


class PartitionsEntry(Body):
    """As in the site file."""

    policy: Policy = Policy.PROPORTIONAL
    shares_pct: dict[Label, float] = Field(max_length=MAX_PARTS, fail_fast=True, description="Top first")


class Outcome(TypedDict):
    done: bool
    effects: list[str]


class Options(NamedTuple):
    confirm: bool
    dry_run: bool
    replaces: str | None


async def _options(confirm: Confirm = False, dry_run: DryRun = False, replaces: Replaces = None) -> Options:
    return Options(confirm, dry_run, replaces)


Asked = Annotated[Options, Depends(_options)]


def _revisions(described: dict[str, Any]) -> dict[str, str]:
    entries = {"batteries": described["aggregates"], "partitions": described["partitions"]}
    return {f"{key}.{name}": revision_of(entry) for key, named in entries.items() for name, entry in named.items()}


def _change(web: Web, key: Key, name: str, entry: Body | None, caller: Origin, asked: Options) -> Outcome:
    if asked.replaces is not None:
        what = name[:60] if key == "batteries" else f"the partitions of {name[:60]}"
        check_unchanged(asked.replaces, _revisions(web.topology.describe()).get(f"{key}.{name}", NOTHING), what)
    data = None if entry is None else entry.model_dump(mode="json", exclude_defaults=True)
    effects = web.topology.change(key, name, data, caller, asked.confirm, asked.dry_run)
    return {"done": not asked.dry_run, "effects": effects}


@router.get("/topology/entries")
async def read_topology_entries(web: Face) -> dict[str, Any]:
    """The aggregates and partitions in force, each battery's owner, and which entries differ from the site file."""
    described = web.topology.describe()
    return described | {"revisions": _revisions(described)}


@router.put("/aggregates/{name}")
async def put_aggregate(name: str, entry: AggregateEntry, web: Face, caller: Caller, asked: Asked) -> Outcome:
    return _change(web, "batteries", name, entry, caller, asked)


@router.delete("/aggregates/{name}")
async def remove_aggregate(name: str, web: Face, caller: Caller, asked: Asked) -> Outcome:
    return _change(web, "batteries", name, None, caller, asked)


@router.put("/partitions/{source}")
async def put_partitions(source: str, entry: PartitionsEntry, web: Face, caller: Caller, asked: Asked) -> Outcome:
    """All the partitions of one battery."""
    return _change(web, "partitions", source, entry, caller, asked)


@router.delete("/partitions/{source}")
async def remove_partitions(source: str, web: Face, caller: Caller, asked: Asked) -> Outcome:
    return _change(web, "partitions", source, None, caller, asked)
