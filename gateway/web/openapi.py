"""The OpenAPI document: FastAPI's, with what the guard and the error handler add to every route."""

from collections.abc import Sequence
from typing import Any

from fastapi.openapi.utils import get_openapi
from fastapi.routing import APIRoute
from starlette.routing import BaseRoute

from gateway.web.access.guard import is_open
from gateway.web.context import API
from gateway.web.errors import Failure

_DESCRIPTION = "Positive power is discharge. Names carry their units, and `_s` times are seconds since 1970 in UTC."
_REFUSED = {
    "description": "Refused, with the cause",
    "content": {"application/json": {"schema": {"$ref": "#/components/schemas/Failure"}}},
}


def describe(api_routes: Sequence[BaseRoute], root_routes: Sequence[BaseRoute]) -> dict[str, Any]:
    routes = [route for route in (*api_routes, *root_routes) if isinstance(route, APIRoute)]
    document = get_openapi(title="bal-gateway", version="1", description=_DESCRIPTION, routes=routes)
    names = {route.unique_id: route.name for route in routes}
    at_root = {route.path for route in root_routes if isinstance(route, APIRoute)}
    document["paths"] = {path if path in at_root else API + path: item for path, item in document["paths"].items()}
    for path, item in document["paths"].items():
        for method, operation in item.items():
            operation["operationId"] = names[operation["operationId"]]
            operation["security"] = [] if is_open(method.upper(), path) else [{"token": []}]
            operation["responses"].pop("422", None)
            operation["responses"]["4XX"] = _REFUSED
    components = document["components"]
    components["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    components["schemas"]["Failure"] = Failure.model_json_schema()
    for unused in ("HTTPValidationError", "ValidationError"):
        components["schemas"].pop(unused, None)
    return document
