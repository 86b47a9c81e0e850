"""Takes the secrets out of a site file, and out of any text that may repeat them."""

import json
import os
import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any
from urllib.parse import quote

import yaml

from gateway.base.yaml_file import Document
from gateway.config.site_file import SiteFile

REMOVED = "REMOVED"
_SECRET_KEY = re.compile(r"token|pass(word|phrase)|secret|credential|authorization|seed|jwt|key$", re.IGNORECASE)
_VARIABLE = re.compile(r"\$\{\w+\}")
_URL_LOGIN = re.compile(r"(?<=://)[^\s/\"]+(?=@)")
_URL_QUERY = re.compile(r"(://[^\s?\"]{1,500}\?)[^\s\"\\]+")
_SHORTEST_SOUGHT = 4
"""A shorter secret would be found in every other word."""
_SHORTEST_DISTINCTIVE = 8
"""A shorter word or number is sought only where it stands alone."""
_ANY_SPACE = r"(?:\s|\\{1,4}[nrt])*"


def redacted_text(config: SiteFile) -> str:
    """The site file without its secrets, and without comments, since people keep old passwords in them."""
    redacted = _redacted(Document(config.text, config.path).data, secrets_of(config))
    return yaml.safe_dump(redacted, sort_keys=False, allow_unicode=True)


def secrets_of(config: SiteFile) -> set[str]:
    return set(_secrets(Document(config.text, config.path, os.environ).data))


def scrubbed(text: str, secrets: Iterable[str]) -> str:
    for secret in sorted((each.strip() for each in secrets), key=len, reverse=True):
        if len(secret) >= _SHORTEST_SOUGHT:
            text = _pattern(secret).sub(REMOVED, text)
    return _URL_QUERY.sub(rf"\1{REMOVED}", _URL_LOGIN.sub(REMOVED, text))


@lru_cache(maxsize=256)
def _pattern(secret: str) -> re.Pattern[str]:
    """Finds the secret however its white space is folded, and as JSON or a log line would escape it."""
    body = _ANY_SPACE.join("".join(map(_spellings, word)) for word in secret.split())
    if len(secret) >= _SHORTEST_DISTINCTIVE:
        return re.compile(body)
    if secret.isdecimal():  # 1234 is not in 12345, nor in 0.1234
        return re.compile(rf"(?<!\d)(?<!\d\.){body}(?!\.?\d)")
    return re.compile(rf"(?<![A-Za-z]){body}(?![A-Za-z])" if secret.isalpha() else body)


def _spellings(letter: str) -> str:
    if letter.isascii() and letter.isalnum():
        return letter
    escaped = {json.dumps(letter)[1:-1], ascii(letter)[1:-1], quote(letter, safe="", errors="replace")}
    spellings = (re.escape(each).replace(r"\\", r"\\{1,4}") for each in sorted(escaped, key=len, reverse=True))
    return rf"(?:{'|'.join(spellings)}|\\{{0,3}}{re.escape(letter)})"


def _redacted(data: Any, secrets: set[str], key: str = "") -> Any:
    if isinstance(data, dict):
        return {name: _redacted(value, secrets, str(name)) for name, value in data.items()}
    if isinstance(data, list):
        return [_redacted(value, secrets, key) for value in data]
    if data is not None and _SECRET_KEY.search(key) and not _VARIABLE.fullmatch(str(data)):
        return REMOVED
    return scrubbed(data, secrets) if isinstance(data, str) else data


def _secrets(data: Any, key: str = "") -> Iterator[str]:
    if isinstance(data, dict):
        for name, value in data.items():
            yield from _secrets(value, str(name))
    elif isinstance(data, list):
        for value in data:
            yield from _secrets(value, key)
    elif data is not None and _SECRET_KEY.search(key):
        yield str(data)
    elif isinstance(data, str):
        yield from (login.rpartition(":")[2] for login in _URL_LOGIN.findall(data))
