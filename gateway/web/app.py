"""Builds the application from the modules in `routes/`."""

import importlib
import mimetypes
import pkgutil
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from fastapi import Depends, FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.security import HTTPBearer
from starlette.exceptions import HTTPException
from starlette.responses import Response
from starlette.staticfiles import StaticFiles

from gateway.base.errors import GatewayError
from gateway.web import routes
from gateway.web.access.guard import Guard
from gateway.web.context import API, Web
from gateway.web.encoding import Json
from gateway.web.errors import Failure, response_for

STATIC = Path(__file__).with_name("static")
_DESCRIPTION = "Positive power is discharge. Names carry their units, and `_s` times are seconds since 1970 in UTC."
_FAILURES: dict[int | str, dict[str, Any]] = {
    "4XX": {"description": "Refused", "content": {"application/json": {"schema": Failure.model_json_schema()}}}
}


def _route_modules() -> Iterator[ModuleType]:
    for module in pkgutil.iter_modules(routes.__path__):
        yield importlib.import_module(f"{routes.__name__}.{module.name}")


def build_app(web: Web) -> FastAPI:
    app = FastAPI(
        title="bal-gateway",
        version="1",
        description=_DESCRIPTION,
        openapi_url=f"{API}/openapi.json",
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        default_response_class=Json,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.web = web
    documented_token = Depends(HTTPBearer(auto_error=False))  # the guard checks it
    for module in _route_modules():
        if hasattr(module, "router"):
            app.include_router(module.router, prefix=API, dependencies=[documented_token], responses=_FAILURES)
        if hasattr(module, "root_router"):
            app.include_router(module.root_router)
        if hasattr(module, "start"):
            module.start(web)
    mimetypes.add_type("text/javascript", ".js")  # Windows may know better, and browsers then refuse the modules
    app.mount("/static", StaticFiles(directory=STATIC))
    for kind in (GatewayError, RequestValidationError, HTTPException):
        app.add_exception_handler(kind, _explain)
    app.add_middleware(Guard, web=web)
    return app


async def _explain(request: Request, error: Exception) -> Response:
    return response_for(error)
