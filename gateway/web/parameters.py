"""What routes declare their parameters with."""

from typing import Annotated, Any, get_type_hints

from fastapi import Depends, Query, Request
from pydantic import BaseModel, ConfigDict
from typing_extensions import TypedDict

from gateway.der.basics.roles import Origin
from gateway.web.context import Web


class Body(BaseModel):
    """A request's JSON. A misspelt key is an error, never ignored."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


def object_of(name: str, row: type, **differing: Any) -> Any:
    """For the OpenAPI document: a named tuple as the JSON object that `_asdict` makes of it."""
    make: Any = TypedDict
    return make(name, get_type_hints(row) | differing)


async def _web(request: Request) -> Web:
    web: Web = request.app.state.web
    return web


async def _caller(request: Request) -> Origin:
    origin: Origin = request.state.caller.origin
    return origin


Face = Annotated[Web, Depends(_web)]
Caller = Annotated[Origin, Depends(_caller)]
UtcQuery = Annotated[float | None, Query(ge=0, le=1e11, description="Seconds since 1970, UTC")]
