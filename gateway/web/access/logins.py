"""Logins with a password. They outlive a restart, and end when their time is up or the password changes."""

import asyncio
import secrets
from contextlib import suppress
from typing import NamedTuple

from gateway.der.basics.roles import Origin, Role
from gateway.der.commands.ports import StorageError
from gateway.web.access.accounts import Account, Accounts, password_matches
from gateway.web.access.throttle import Throttle
from gateway.web.context import Web
from gateway.web.errors import HttpError
from gateway.web.section import digest_of

MAX_LOGINS_PER_USER = 50
MAX_WAITING_LOGINS = 32
FREE_GUESSES_PER_NAME = 5
FREE_GUESSES_PER_ADDRESS = 20


class Login(NamedTuple):
    name: str
    password_digest: str
    expires_s: float


class Logins:
    def __init__(self, web: Web) -> None:
        self._web, self._clock = web, web.plant.clock
        self._accounts = Accounts(web.records)
        self._records = web.records("logins")
        self._open = {key: Login(*stored) for key, stored in self._records.all().items()}
        # Keyed with the address, so that a stranger's guesses cannot lock an operator out.
        self._by_name = Throttle(self._clock, FREE_GUESSES_PER_NAME)
        self._by_address = Throttle(self._clock, FREE_GUESSES_PER_ADDRESS)
        self._hashing = asyncio.Lock()
        self._waiting = 0

    async def verify(self, name: str, password: str, host: str) -> Account:
        if self._waiting >= MAX_WAITING_LOGINS:
            raise HttpError(429, "too_many_attempts", "too many logins at once; try again", {"Retry-After": "1"})
        self._waiting += 1
        try:
            async with self._hashing:  # one at a time, so that parallel guesses are counted too
                return await self._verify(name, password, host)
        finally:
            self._waiting -= 1

    async def _verify(self, name: str, password: str, host: str) -> Account:
        self._by_name.check((name, host))
        self._by_address.check(host)
        account = self._accounts.user(name)
        if await asyncio.to_thread(password_matches, account, password) and account is not None:
            self._by_name.succeeded((name, host))
            return account
        self._by_name.failed((name, host))
        self._by_address.failed(host)
        who = "unknown user" if account is None else name  # an unknown name may be a password in the wrong box
        self._web.refuse(Origin(Role.GUEST, who, "web"), "login", f"wrong name or password from {host}")
        raise HttpError(401, "unauthenticated", "the name or the password is wrong")

    def open(self, account: Account) -> str:
        """Return the cookie's value."""
        now_s = self._clock.utc_s()
        own = sorted((login.expires_s, key) for key, login in self._open.items() if login.name == account.name)
        ended = [key for key, login in self._open.items() if login.expires_s <= now_s]
        for key in {*ended, *(key for _, key in own[: 1 - MAX_LOGINS_PER_USER])}:
            self._forget(key)
        cookie = secrets.token_urlsafe(32)
        login = Login(account.name, digest_of(account.secret_hash), now_s + self._web.section.session_s)
        self._open[digest_of(cookie)] = login
        with suppress(StorageError):  # with a full disk an operator must still get in, to stop a battery
            self._records.put(digest_of(cookie), login)
        return cookie

    def find(self, cookie: str) -> tuple[Account, Login] | None:
        login = self._open.get(digest_of(cookie))
        if login is None or self._clock.utc_s() >= login.expires_s:
            return None
        account = self._accounts.user(login.name)
        return (account, login) if account and digest_of(account.secret_hash) == login.password_digest else None

    def close(self, cookie: str) -> None:
        self._forget(digest_of(cookie))

    def _forget(self, key: str) -> None:
        self._open.pop(key, None)
        with suppress(StorageError):
            self._records.delete(key)


def csrf_token(cookie: str) -> str:
    return digest_of(f"csrf:{cookie}")
