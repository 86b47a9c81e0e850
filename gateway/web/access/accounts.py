"""Users and stored tokens. Only hashes are kept.

They are records in settings.db, so a backup holds them, and a running gateway sees a change at once.
"""

import secrets
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from gateway.base.errors import BadInput, nearest
from gateway.der.basics.roles import Role
from gateway.der.commands.ports import StorageError
from gateway.store.folder import SETTINGS_FILE
from gateway.store.settings import Records, SettingsDatabase
from gateway.web.section import Grant, digest_of

if TYPE_CHECKING:
    from argon2 import PasswordHasher

MIN_PASSWORD_CHARS = 10
MAX_PASSWORD_CHARS = 256


class Account(Grant):
    secret_hash: str

    @property
    def kind(self) -> str:
        return "user" if self.secret_hash.startswith("$") else "token"


class Accounts:
    def __init__(self, records: Callable[[str], Records]) -> None:
        self._users, self._tokens = records("users"), records("tokens")

    def user(self, name: str) -> Account | None:
        stored = self._users.get(name)
        return None if stored is None else Account.model_validate(stored)

    def token(self, digest: str) -> Account | None:
        stored = self._tokens.get(digest)
        return None if stored is None else Account.model_validate(stored)

    def all(self) -> list[Account]:
        stored = [*self._users.all().values(), *self._tokens.all().values()]
        return sorted(map(Account.model_validate, stored), key=lambda account: account.name)

    def named(self, name: str) -> Account:
        accounts = {account.name: account for account in self.all()}
        if name not in accounts:
            raise BadInput(f"there is no user or token '{name}'; {nearest(name, accounts)}")
        return accounts[name]

    def check_free(self, name: str) -> None:
        if any(account.name == name for account in self.all()):
            raise BadInput(f"'{name}' exists already; choose another name, or remove it first")

    def put(self, grant: Grant, secret_hash: str) -> None:
        account = Account(**grant.model_dump(exclude={"secret_hash"}), secret_hash=secret_hash)
        records, key = self._place(account)
        records.put(key, account.model_dump(mode="json"))

    def add_token(self, grant: Grant) -> str:
        token = f"bal_{secrets.token_urlsafe(32)}"
        self.put(grant, digest_of(token))
        return token

    def remove(self, account: Account) -> None:
        records, key = self._place(account)
        records.delete(key)

    def _place(self, account: Account) -> tuple[Records, str]:
        return (self._users, account.name) if account.kind == "user" else (self._tokens, account.secret_hash)


@cache
def _hasher() -> "PasswordHasher":
    """Argon2id with 46 MiB. glibc gives a block of that size back after use, and would keep one under 32 MiB."""
    from argon2 import PasswordHasher

    return PasswordHasher(time_cost=1, memory_cost=46 * 1024, parallelism=1)


def _normal(password: str) -> bytes:
    """A terminal and a browser may spell one accent in two ways."""
    return unicodedata.normalize("NFKC", password).encode(errors="backslashreplace")


def hash_password(password: str) -> str:
    if not MIN_PASSWORD_CHARS <= len(password) <= MAX_PASSWORD_CHARS:
        raise BadInput(f"a password has {MIN_PASSWORD_CHARS} to {MAX_PASSWORD_CHARS} characters; choose another")
    return _hasher().hash(_normal(password))


def password_matches(account: Account | None, password: str) -> bool:
    """An unknown name takes as long as a wrong password."""
    from argon2.exceptions import InvalidHashError, VerificationError

    if account is None:
        _hasher().hash(_normal(password))
        return False
    try:
        return _hasher().verify(account.secret_hash, _normal(password))
    except (VerificationError, InvalidHashError):
        return False


@contextmanager
def settings_database(state_dir: Path) -> Iterator[SettingsDatabase]:
    """For another process than the gateway, whether or not that runs."""
    try:
        state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise StorageError(f"the state folder {state_dir} cannot be made ({error.strerror})") from None
    with closing(SettingsDatabase(state_dir / SETTINGS_FILE)) as database:
        yield database


def create_login(state_dir: Path, name: str, role: Role = Role.FACILITY_OPERATOR) -> str:
    """Make or replace a local user, and return its random password."""
    password = "-".join(secrets.token_hex(3) for _ in range(3))
    with settings_database(state_dir) as database:
        Accounts(database.records).put(Grant(name=name, role=role, local=True), hash_password(password))
    return password
