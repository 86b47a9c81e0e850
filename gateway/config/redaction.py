"""Takes the secrets out of a site file, and out of any text that may repeat them."""

import os
import re
from collections.abc import Iterable, Iterator
from typing import Any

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


def redacted_text(config: SiteFile) -> str:
    """Comments go too, since people keep old passwords in them."""
    return yaml.safe_dump(_redacted(Document(config.text, config.path).data), sort_keys=False, allow_unicode=True)


def secrets_of(config: SiteFile) -> set[str]:
    return set(_secrets(Document(config.text, config.path, os.environ).data))


def scrubbed(text: str, secrets: Iterable[str]) -> str:
    for secret in sorted(secrets, key=len, reverse=True):
        if len(secret) >= _SHORTEST_SOUGHT:
            text = text.replace(secret, REMOVED)
    return _URL_QUERY.sub(rf"\1{REMOVED}", _URL_LOGIN.sub(REMOVED, text))


def _redacted(data: Any, key: str = "") -> Any:
    if isinstance(data, dict):
        return {name: _redacted(value, str(name)) for name, value in data.items()}
    if isinstance(data, list):
        return [_redacted(value, key) for value in data]
    if data is not None and _SECRET_KEY.search(key) and not _VARIABLE.fullmatch(str(data)):
        return REMOVED
    return scrubbed(data, ()) if isinstance(data, str) else data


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
