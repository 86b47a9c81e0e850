"""Logging in and out, and who may do what."""

import asyncio

from fastapi import APIRouter, Request, Response
from pydantic import Field
from typing_extensions import TypedDict

from gateway.der.basics.roles import Role
from gateway.der.basics.section import State
from gateway.web.abilities import Duty, abilities, duties
from gateway.web.access.accounts import MAX_PASSWORD_CHARS, Account, Accounts, hash_password
from gateway.web.access.identity import Identifier, Identity, cookie_name, host_of
from gateway.web.access.logins import Logins, csrf_token
from gateway.web.context import Web, is_administrator
from gateway.web.errors import HttpError
from gateway.web.parameters import Body, Caller, Face

router = APIRouter(tags=["access"])


class Credentials(Body):
    name: str = Field(max_length=64)
    password: str = Field(max_length=MAX_PASSWORD_CHARS)


class PasswordChange(Body):
    old: str = Field(max_length=MAX_PASSWORD_CHARS)
    new: str = Field(max_length=MAX_PASSWORD_CHARS)


class Holder(TypedDict):
    name: str
    role: Role
    local: bool
    batteries: list[str] | None


class Session(Holder):
    administrator: bool
    may: dict[State, list[str]]
    csrf_token: str | None
    expires_s: float | None


class ListedAccount(Holder):
    kind: str


def _session(web: Web, identity: Identity) -> Session:
    origin = identity.origin
    return {
        "name": origin.name,
        "role": origin.role,
        "local": origin.local,
        "batteries": None if origin.batteries is None else sorted(origin.batteries),
        "administrator": is_administrator(origin),
        "may": abilities(web.plant.permissions, origin),
        "csrf_token": identity.cookie and csrf_token(identity.cookie),
        "expires_s": identity.expires_s,
    }


def _open(web: Web, account: Account, request: Request, response: Response) -> Identity:
    cookie, lasts_s, secure = web.part(Logins).open(account), web.section.session_s, web.section.tls is not None
    response.set_cookie(cookie_name(request), cookie, int(lasts_s), secure=secure, httponly=True, samesite="strict")
    return Identity(web.part(Identifier).origin(account, request), cookie, web.plant.clock.utc_s() + lasts_s)


@router.post("/session")
async def log_in(credentials: Credentials, request: Request, response: Response, web: Face) -> Session:
    """Sets a cookie. With it, a request that changes anything must also send `X-CSRF-Token`."""
    account = await web.part(Logins).verify(credentials.name, credentials.password, host_of(request))
    identity = _open(web, account, request, response)
    web.record(identity.origin, "login", message=f"from {host_of(request)}")
    return _session(web, identity)


@router.get("/session")
async def read_session(request: Request, web: Face) -> Session:
    """Who the gateway takes the caller to be, and what they may do in each state."""
    return _session(web, request.state.caller)


@router.delete("/session", status_code=204)
async def log_out(request: Request, response: Response, web: Face, caller: Caller) -> None:
    if (cookie := request.state.caller.cookie) is not None:
        web.part(Logins).close(cookie)
        web.record(caller, "logout")
        response.delete_cookie(cookie_name(request))


@router.put("/session/password")
async def change_password(
    change: PasswordChange, request: Request, response: Response, web: Face, caller: Caller
) -> Session:
    """Ends the user's other logins."""
    if request.state.caller.cookie is None:
        raise HttpError(409, "not_supported", "a token or a certificate has no password")
    account = await web.part(Logins).verify(caller.name, change.old, host_of(request))
    secret_hash = await asyncio.to_thread(hash_password, change.new)
    accounts = Accounts(web.records)
    if accounts.user(account.name) != account:
        raise HttpError(409, "changed", "the account was changed meanwhile; log in again")
    accounts.put(account, secret_hash)
    web.record(caller, "user.password", new=account.name)
    return _session(web, _open(web, account.model_copy(update={"secret_hash": secret_hash}), request, response))


@router.get("/permissions")
async def read_permissions(web: Face) -> dict[str, dict[str, list[Role]]]:
    """The roles that may act, by state and kind of action."""
    return {state: {action: sorted(roles) for action, roles in row} for state, row in web.plant.permissions}


@router.get("/permissions/duties")
async def read_duties() -> list[Duty]:
    """Who may do what in every state, such as signing off a point or changing the site file."""
    return duties()


@router.get("/accounts")
async def list_accounts(web: Face, caller: Caller) -> list[ListedAccount]:
    """Every user, token and certificate that has a role."""
    web.require_administrator(caller, "accounts")
    grants = [
        *((account.kind, account) for account in Accounts(web.records).all()),
        *(("token", token) for token in web.section.tokens),
        *(("certificate", certificate) for certificate in web.section.certificates),
    ]
    return [
        {
            "name": grant.name,
            "kind": kind,
            "role": grant.role,
            "local": grant.local,
            "batteries": None if grant.batteries is None else sorted(grant.batteries),
        }
        for kind, grant in grants
    ]
