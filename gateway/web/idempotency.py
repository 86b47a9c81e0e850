"""Remembers the commands that carried an idempotency key, so that a retry is answered and not carried out again."""

from contextlib import suppress

from gateway.der.basics.roles import Origin
from gateway.der.commands.ports import StorageError
from gateway.web.context import Web
from gateway.web.errors import HttpError
from gateway.web.section import digest_of

MAX_KEYS = 10_000
KEY_LASTS_S = 86_400
_DIGEST_CHARS = 32


class AcceptedCommands:
    def __init__(self, web: Web) -> None:
        self._clock, self._records = web.plant.clock, web.records("idempotency")
        stored = sorted(self._records.all().items(), key=lambda item: item[1][1])
        self._accepted: dict[str, tuple[str, float]] = {key: (content, at_s) for key, (content, at_s) in stored}

    def accepted_at_s(self, origin: Origin, key: str, content: str) -> float | None:
        earlier_content, at_s = self._accepted.get(_short(f"{origin.name}\n{key}"), ("", 0.0))
        if not earlier_content or self._clock.utc_s() - at_s > KEY_LASTS_S:
            return None
        if earlier_content != _short(content):
            raise HttpError(409, "key_reused", "this Idempotency-Key came with another command; use a new key")
        return at_s

    def remember(self, origin: Origin, key: str, content: str, at_s: float) -> None:
        own_key = _short(f"{origin.name}\n{key}")
        self._accepted.pop(own_key, None)
        self._accepted[own_key] = (_short(content), at_s)
        oldest = next(iter(self._accepted)) if len(self._accepted) > MAX_KEYS else None
        with suppress(StorageError):  # the command has acted, and the plant raises the alarm
            if oldest is not None:
                del self._accepted[oldest]
                self._records.delete(oldest)
            self._records.put(own_key, self._accepted[own_key])


def _short(text: str) -> str:
    return digest_of(text)[:_DIGEST_CHARS]
