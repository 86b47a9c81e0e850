"""Stands in front of every route. What is not listed as open needs a caller, before its body is read."""

import asyncio
import hmac

from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from gateway.base.errors import GatewayError
from gateway.web.access.identity import Identifier
from gateway.web.access.logins import csrf_token
from gateway.web.context import API, Web
from gateway.web.errors import HttpError, response_for

MAX_BODY_BYTES = 2 * 2**20
MAX_OPEN_BODY_BYTES = 8192
BODY_TIMEOUT_S = 30
_READING = ("GET", "HEAD")
_HEADERS = [
    (
        b"content-security-policy",
        b"default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        b"base-uri 'none'; form-action 'self'; frame-ancestors 'none'; require-trusted-types-for 'script'",
    ),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"same-origin"),
    (b"cross-origin-resource-policy", b"same-origin"),
]


def is_open(method: str, path: str) -> bool:
    """The health check, logging in, and the console's own files, which hold nothing of the site."""
    if method in _READING:
        return path in ("/", "/healthz") or path.startswith("/static/")
    return (method, path) == ("POST", f"{API}/session")


class Guard:
    def __init__(self, app: ASGIApp, web: Web) -> None:
        self._app, self._identifier = app, web.part(Identifier)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        caching = b"no-cache" if scope["path"].startswith("/static/") else b"no-store"

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", ()), *_HEADERS, (b"cache-control", caching)]
            await send(message)

        needs_no_caller = is_open(scope["method"], scope["path"])
        try:
            self._admit(HTTPConnection(scope), needs_no_caller)
        except GatewayError as error:
            await response_for(error)(scope, receive, send_with_headers)
            return
        limit = MAX_OPEN_BODY_BYTES if needs_no_caller else MAX_BODY_BYTES
        await self._app(scope, _limited(receive, limit), send_with_headers)

    def _admit(self, request: HTTPConnection, needs_no_caller: bool) -> None:
        self._identifier.check_address(request)
        changes = request.scope["method"] not in _READING
        if changes and _from_another_site(request):
            raise HttpError(403, "csrf", "a page of another site may not send commands")
        if needs_no_caller:
            return
        caller = request.state.caller = self._identifier.identify(request)
        if changes and caller.cookie is not None:
            sent = request.headers.get("x-csrf-token", "")
            if not hmac.compare_digest(sent.encode(), csrf_token(caller.cookie).encode()):
                raise HttpError(403, "csrf", f"send the `csrf_token` of {API}/session as X-CSRF-Token")


def _from_another_site(request: HTTPConnection) -> bool:
    """Whether another site's page made the request. Certificates count too: a browser sends them unasked."""
    headers = request.headers
    if "sec-fetch-site" in headers:
        return headers["sec-fetch-site"] not in ("same-origin", "none")
    return "origin" in headers and headers["origin"].partition("://")[2] != headers.get("host")


def _limited(receive: Receive, max_bytes: int) -> Receive:
    received = 0
    deadline_s: float | None = asyncio.get_running_loop().time() + BODY_TIMEOUT_S

    async def receive_within_limits() -> Message:
        nonlocal received, deadline_s
        try:
            async with asyncio.timeout_at(deadline_s):
                message = await receive()
        except TimeoutError:
            raise HTTPException(408, f"the body took more than {BODY_TIMEOUT_S} s to arrive") from None
        received += len(message.get("body", b""))
        if received > max_bytes:
            raise HTTPException(413, f"the body is larger than the limit of {max_bytes // 1024} kB")
        if not message.get("more_body"):
            deadline_s = None
        return message

    return receive_within_limits
