"""Turns a request's token, cookie or certificate into an Origin."""

from typing import NamedTuple

from starlette.requests import HTTPConnection

from gateway.der.basics.roles import Origin, Role
from gateway.net.peers import in_networks
from gateway.web.access.accounts import Accounts
from gateway.web.access.logins import Logins
from gateway.web.access.throttle import MAX_TRACKED, Throttle
from gateway.web.contact import COMMAND_LINE
from gateway.web.context import Web
from gateway.web.errors import HttpError
from gateway.web.section import Grant, digest_of

FREE_TOKEN_GUESSES = 20
_PROXY_HEADERS = ("forwarded", "x-forwarded-for", "x-real-ip")


class Identity(NamedTuple):
    origin: Origin
    cookie: str | None = None
    """Only for a login."""
    expires_s: float | None = None


class Identifier:
    def __init__(self, web: Web) -> None:
        self._web, self._section = web, web.section
        self._accounts = Accounts(web.records)
        self._tokens = {token.digest: token for token in web.section.tokens}
        self._guesses = Throttle(web.plant.clock, FREE_TOKEN_GUESSES)
        self._proven: set[tuple[str, str]] = set()
        """A token that has worked from an address goes on working there while someone else guesses."""
        self._command_line_digest = digest_of(web.command_line_token)

    def check_address(self, request: HTTPConnection) -> None:
        allow, host = self._section.allow, host_of(request)
        if allow is not None and not in_networks(host, allow) and _bearer(request) != self._command_line_digest:
            raise HttpError(403, "not_authorized", f"{host} is not in this gateway's allow-list")

    def identify(self, request: HTTPConnection) -> Identity:
        if (digest := _bearer(request)) is not None:
            return Identity(self._token_origin(digest, request))
        cookie = request.cookies.get(cookie_name(request))
        if cookie and (found := self._web.part(Logins).find(cookie)):
            return Identity(self.origin(found[0], request), cookie, found[1].expires_s)
        names = request.scope.get("state", {}).get("certificate_names", ())
        for grant in self._section.certificates:
            if grant.name in names:
                return Identity(self.origin(grant, request))
        raise _unauthenticated("log in, or send `Authorization: Bearer TOKEN`")

    def origin(self, grant: Grant, request: HTTPConnection) -> Origin:
        proxied = any(header in request.headers for header in _PROXY_HEADERS)
        local = grant.local and not proxied and in_networks(host_of(request), self._section.local_networks)
        return Origin(grant.role, grant.name, "web", local, batteries=grant.batteries)

    def _token_origin(self, digest: str, request: HTTPConnection) -> Origin:
        if digest == self._command_line_digest:
            return COMMAND_LINE
        host = host_of(request)
        if (digest, host) not in self._proven:
            self._guesses.check(host)
        grant = self._tokens.get(digest) or self._accounts.token(digest)
        if grant is None:
            self._proven.discard((digest, host))
            self._guesses.failed(host)
            self._web.refuse(Origin(Role.GUEST, "unknown token", "web"), "login", f"wrong token from {host}")
            raise _unauthenticated("the token is not known here")
        if len(self._proven) < MAX_TRACKED:
            self._proven.add((digest, host))
        return self.origin(grant, request)


def host_of(request: HTTPConnection) -> str:
    return request.client.host if request.client else ""


def cookie_name(request: HTTPConnection) -> str:
    """Browsers share cookies between the ports of a host, and two gateways may share a host."""
    return f"bal_login_{(request.scope.get('server') or ('', 0))[1]}"


def _bearer(request: HTTPConnection) -> str | None:
    """The digest of the token."""
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "bearer":
        return None
    return digest_of(token.encode("latin-1").strip().decode(errors="replace"))


def _unauthenticated(message: str) -> HttpError:
    return HttpError(401, "unauthenticated", message, {"WWW-Authenticate": "Bearer"})
